"""Decides which open reports have waited long enough, and hands on those that are believed."""

import math

import numpy as np

from wavegrid.estimator.screening.quality_flags import (
    BARRED,
    CONTRADICTED,
    DISBELIEVED,
    FAR_FROM_MAP,
    PARKED,
    UNSOUND,
    QualityFlags,
)
from wavegrid.estimator.screening.recent_reports import (
    ACCEPTED,
    CLOSED,
    FALSE,
    LONGEST_STEP_S,
    OPEN,
    RecentReports,
    last_in_every,
)
from wavegrid.estimator.screening.results import (
    CONFIRMED,
    FIXED,
    INTERVAL,
    MAX_PASSES,
    POSITION,
    SOURCE,
    SPEED,
    TIME,
    WEIGHT,
    Reports,
)
from wavegrid.estimator.screening.tracks import SLOW_KMH
from wavegrid.estimator.sorting import marked, sort_by
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask, jit, jit_helper

OPEN_S = 10.0
FULL_WEIGHT_S = 1.5  # A vehicle's reports over this long count as one pass through a cell.


@jit
def falling_due(
    recent: RecentReports, doubts: QualityFlags, moved_kmh: Floats, now_s: float, tick_s: float
) -> tuple[Mask, Indices]:
    """The open reports that are to be settled now. It notes what speed each is expected to have.

    Then the believed rows that have no others of their source to be judged by, if one is due.
    """
    time_s, arrived_s, fate, tracked = recent.time_s, recent.arrived_s, recent.fate, recent.tracked
    expected_kmh = recent.expected_kmh
    masks = np.zeros((2, len(doubts)), np.bool_)
    any_alone = False
    due, alone = masks[0], masks[1]
    for index, last in enumerate(recent.last):
        first = recent.first[index]
        unknown = first == last or not recent.source[first]
        seldom = not 0 < time_s[last] - time_s[max(last - 1, first)] <= OPEN_S
        for row in range(first, last + 1):
            seldom |= arrived_s[row] - time_s[row] > OPEN_S + tick_s
        for row in range(first, last + 1):
            if fate[row] != OPEN:
                continue
            # The newest reports of a vehicle that is heard from seldom, or late, await more.
            awaits = seldom and tracked[row] and time_s[row] > time_s[last] - OPEN_S - tick_s
            wait_s = LONGEST_STEP_S if awaits else OPEN_S
            # What a barred sensor said stays out, even if the sensor is cleared in the meantime.
            due[row] = now_s - arrived_s[row] >= wait_s or doubts[row] & BARRED > 0
            expected_kmh[row] = moved_kmh[row]
            if unknown and not doubts[row] & DISBELIEVED and not recent.detector[row]:
                alone[row], any_alone = True, any_alone or due[row]
    return due, marked(alone[: len(alone) * any_alone])


@jit_helper
def _weighed(recent: RecentReports, rows: Indices, confirmed: Mask, covers_s: Floats) -> Reports:
    time_s, position_m, speed_kmh, source = recent[:4]
    tracked, detector, interval_s = recent.tracked, recent.detector, recent.interval_s
    table = np.empty((INTERVAL + 1, len(rows)))
    for index, row in enumerate(rows):
        # A report with no vehicle behind it gets its weight in the window, by what shares its cell.
        weight = min(covers_s[row] / FULL_WEIGHT_S, 1.0) if tracked[row] else math.nan
        # A detector's speed is the mean of many vehicles.
        table[WEIGHT, index] = MAX_PASSES if detector[row] else weight
        table[TIME, index], table[POSITION, index] = time_s[row], position_m[row]
        table[SPEED, index], table[CONFIRMED, index] = speed_kmh[row], confirmed[row]
        table[SOURCE, index], table[FIXED, index] = source[row], detector[row]
        table[INTERVAL, index] = interval_s[row]
    return table


@jit
def settle(
    recent: RecentReports, doubts: QualityFlags, due: Mask, borne_out: Mask, covers_s: Floats
) -> tuple[Reports, Reports, Reports, Mask, Indices, Indices]:
    """Gives the due reports their fate.

    It returns the believed reports: those accepted, those still open, and those that have just
    come, by time and about one a second from each vehicle. Then the rows that will serve as
    witnesses, the rows that are false or, if open, look so, and the slow rows that are withdrawn.
    """
    fate, new, source = recent.fate, recent.new, recent.source
    masks = np.zeros((7, len(doubts)), np.bool_)
    accepted, provisional, withdrawn, witness = masks[0], masks[1], masks[2], masks[3]
    false, shown, named = masks[4], masks[5], masks[6]
    for row, doubt in enumerate(doubts):
        doubted = doubt & (CONTRADICTED | BARRED) == CONTRADICTED or doubt & FAR_FROM_MAP > 0
        believed = not (doubt & DISBELIEVED or (due[row] and doubted))
        withdrawn[row] = fate[row] == OPEN and not believed and recent.speed_kmh[row] <= SLOW_KMH
        if due[row]:
            accepted[row], witness[row] = believed, not (doubted or doubt & (UNSOUND | PARKED))
            fate[row] = ACCEPTED if believed else FALSE if doubted else CLOSED
        provisional[row] = believed and fate[row] == OPEN
        if doubt & BARRED and fate[row] == FALSE:
            fate[row] = CLOSED
        false[row] = fate[row] == FALSE or (doubted and fate[row] == OPEN)
        if believed and new[row]:
            shown[row], named[row] = source[row] == 0, source[row] != 0
    for row in last_in_every(recent, 1.0, named):
        shown[row] = True
    arrived = marked(shown)
    sort_by(recent.time_s, arrived)
    return (
        _weighed(recent, marked(accepted), borne_out, covers_s),
        _weighed(recent, marked(provisional), borne_out, covers_s),
        _weighed(recent, arrived, borne_out, covers_s),
        witness,
        marked(false),
        marked(withdrawn),
    )


def as_probes(reports: Reports, names: dict[int, str]) -> Probes:
    keys = reports[SOURCE].astype(np.int64)
    ids = np.fromiter(map(names.__getitem__, keys.tolist()), object, len(keys))
    unknown = np.full(len(keys), np.nan)
    columns = (reports[TIME], reports[POSITION], reports[SPEED])
    return Probes(*columns, ids, reports[FIXED] > 0, keys, unknown, reports[INTERVAL], unknown)
