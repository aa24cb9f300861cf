"""Decides which open reports have waited long enough, and returns those that are trusted."""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.screening.quality_flags import (
    CONTRADICTED,
    EXCLUDED,
    FAR_FROM_MAP,
    PARKED,
    UNRELIABLE,
    UNTRUSTED,
    QualityFlags,
)
from wavegrid.estimator.screening.recent_reports import (
    ACCEPTED,
    CLOSED,
    FALSE,
    LONGEST_STEP_S,
    OPEN,
    RecentReports,
    VehicleIds,
    last_in_every,
)
from wavegrid.estimator.screening.results import MAX_PASSES, Reports
from wavegrid.estimator.screening.tracks import SLOW_KMH
from wavegrid.estimator.sorting import marked, sort_by
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask, jit

OPEN_S = 10.0
FULL_WEIGHT_S = 1.5  # A vehicle's reports over this long count as one pass through a cell.
DETECTOR_PASSES = MAX_PASSES  # A detector's speed is the mean of many vehicles.


class Settled(NamedTuple):
    """Rows of the recent reports, by outcome."""

    accepted: Indices
    provisional: Indices
    """Trusted, and still open."""
    arrived: Indices
    """Trusted and new, by time, and about one a second from each vehicle."""
    reliable: Mask
    """Just settled, and usable to check other reports against."""
    false: Indices
    """Or open, and false so far."""
    withdrawn: Indices
    """Slow, and no longer trusted."""


@jit
def find_due(
    recent: RecentReports, flags: QualityFlags, moved_kmh: Floats, now_s: float, tick_s: float
) -> tuple[Mask, Indices]:
    """The open reports that are to be settled now. It notes what speed each is expected to have.

    Then the trusted rows that have no others of their source to be checked against, if one is due.
    """
    time_s, arrived_s, status, tracked = (
        recent.time_s,
        recent.arrived_s,
        recent.status,
        recent.tracked,
    )
    expected_kmh = recent.expected_kmh
    masks = np.zeros((2, len(flags)), np.bool_)
    any_alone = False
    due, alone = masks[0], masks[1]
    for index, last in enumerate(recent.last):
        first = recent.first[index]
        unknown = first == last or not recent.source[first]
        seldom = not 0 < time_s[last] - time_s[max(last - 1, first)] <= OPEN_S
        for row in range(first, last + 1):
            seldom |= arrived_s[row] - time_s[row] > OPEN_S + tick_s
        for row in range(first, last + 1):
            if status[row] != OPEN:
                continue
            # The newest reports of a vehicle that reports seldom, or late, await more.
            awaits = seldom and tracked[row] and time_s[row] > time_s[last] - OPEN_S - tick_s
            wait_s = LONGEST_STEP_S if awaits else OPEN_S
            # An excluded sensor's reports stay out, even if the sensor is cleared meanwhile.
            due[row] = now_s - arrived_s[row] >= wait_s or flags[row] & EXCLUDED > 0
            expected_kmh[row] = moved_kmh[row]
            if unknown and not flags[row] & UNTRUSTED and not recent.detector[row]:
                alone[row], any_alone = True, any_alone or due[row]
    return due, marked(alone[: len(alone) * any_alone])


@jit
def settle(recent: RecentReports, flags: QualityFlags, due: Mask) -> Settled:
    """Sets the status of the due reports."""
    status, new, source = recent.status, recent.new, recent.source
    masks = np.zeros((7, len(flags)), np.bool_)
    accepted, provisional, withdrawn, reliable = masks[0], masks[1], masks[2], masks[3]
    false, shown, named = masks[4], masks[5], masks[6]
    for row, flag in enumerate(flags):
        suspect = flag & (CONTRADICTED | EXCLUDED) == CONTRADICTED or flag & FAR_FROM_MAP > 0
        trusted = not (flag & UNTRUSTED or (due[row] and suspect))
        withdrawn[row] = status[row] == OPEN and not trusted and recent.speed_kmh[row] <= SLOW_KMH
        if due[row]:
            accepted[row], reliable[row] = trusted, not (suspect or flag & (UNRELIABLE | PARKED))
            status[row] = ACCEPTED if trusted else FALSE if suspect else CLOSED
        provisional[row] = trusted and status[row] == OPEN
        if flag & EXCLUDED and status[row] == FALSE:
            status[row] = CLOSED
        false[row] = status[row] == FALSE or (suspect and status[row] == OPEN)
        if trusted and new[row]:
            shown[row], named[row] = source[row] == 0, source[row] != 0
    for row in last_in_every(recent, 1.0, named):
        shown[row] = True
    arrived = marked(shown)
    sort_by(recent.time_s, arrived)
    rows = marked(accepted), marked(provisional), arrived
    return Settled(*rows, reliable, marked(false), marked(withdrawn))


def weighted(recent: RecentReports, confirmed: Mask, covers_s: Floats) -> Reports:
    report = recent.time_s, recent.position_m, recent.speed_kmh
    weight = _weights(recent.tracked, recent.detector, covers_s)
    return Reports(*report, weight, confirmed, recent.source, recent.detector, recent.interval_s)


@jit
def _weights(tracked: Mask, detector: Mask, covers_s: Floats) -> Floats:
    weights = np.empty(len(tracked))
    for row in range(len(weights)):
        # A report with no id gets its weight in the window, from what shares its cell.
        weight = min(covers_s[row] / FULL_WEIGHT_S, 1.0) if tracked[row] else math.nan
        weights[row] = DETECTOR_PASSES if detector[row] else weight
    return weights


def as_probes(recent: RecentReports, names: VehicleIds, rows: Indices) -> Probes:
    source, unknown = recent.source[rows], np.full(len(rows), np.nan)
    ids = np.fromiter(map(names.__getitem__, source.tolist()), object, len(rows))
    report = recent.time_s[rows], recent.position_m[rows], recent.speed_kmh[rows]
    detector, interval_s = recent.detector[rows], recent.interval_s[rows]
    return Probes(*report, ids, detector, source, unknown, interval_s, unknown)
