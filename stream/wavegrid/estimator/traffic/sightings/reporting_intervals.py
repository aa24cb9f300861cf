"""How often each source is heard from. A gap is a rhythm only once it has been repeated."""

import math

import numpy as np

from wavegrid.estimator.sorting import numbered, sort_by
from wavegrid.estimator.traffic.sightings.paths import LONGEST_WAIT_S
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Table, jit, jit_helper

# A new source is expected to behave like the median of the last few, once they can outvote one.
USUAL_OF, _USUAL_AT_LEAST = 15, 3
# Of each kind. It bounds the checkpoint. A road with more is seen everywhere without their paths.
_MAX_SOURCES = 2_000
_OVERDUE_SHARE, _OVERDUE_S = 1.3, 10.0  # Of the interval, and then so much longer
# A known source: its newest report, when that came, and how far each of two deliveries moved it on.
_KEY, _TIME, _POSITION, _SPEED, _ARRIVED, _BEFORE, _GAP, FIELDS = range(8)


@jit_helper
def _median(usual_s: Floats) -> float:
    order, count = np.arange(USUAL_OF), 0
    for gap_s in usual_s:
        count += gap_s < math.inf
    sort_by(usual_s, order)
    return float(usual_s[order[(count - 1) // 2]]) if count >= _USUAL_AT_LEAST else 0.0


@jit_helper
def _move_on(last: Floats, fix: Floats, usual_s: Floats, waited_s: float) -> float:
    """Returns the source's rhythm.

    A feed that is catching up moves on by more than the `waited_s` since its last delivery. That
    is not its rhythm, and would make old reports count as recent.
    """
    if fix[0] > last[_TIME]:
        last[_BEFORE], last[_GAP] = last[_GAP], min(fix[0] - last[_TIME], waited_s)
        for index in range(USUAL_OF - 1):
            usual_s[index] = usual_s[index + 1]
        usual_s[-1] = np.fmin(last[_GAP], last[_BEFORE])
    if not fix[0] <= last[_TIME]:
        last[_TIME], last[_POSITION], last[_SPEED] = fix[0], fix[1], fix[2]
    before_s = _median(usual_s) if math.isnan(last[_BEFORE]) else last[_BEFORE]
    return float(np.fmin(before_s, last[_GAP]))


@jit
def heard(
    known: Table,
    usual_s: Table,
    keys: Floats,
    newest: Table,
    now_s: float,
    tick_s: float,
    window_s: float,
    least_s: float,
) -> tuple[Table, Table]:
    """Takes each source's newest fix in a delivery. A detector's key is negative.

    It returns the sources known now, in order of arrival. Then for each of these its fix before,
    whether it has a path, and its rhythm. `usual_s` has the last gaps of vehicles and of detectors,
    which begin as infinity.
    """
    number, _ = numbered(np.concatenate((keys, known[:, _KEY])))
    last, count = np.full((len(keys), FIELDS), math.nan), 0
    kept = np.empty((len(known) + len(keys), FIELDS))
    newer, longest_s = np.zeros(2, np.intp), (LONGEST_WAIT_S, window_s)  # By kind
    for key in known[:, _KEY]:
        newer[int(key < 0)] += 1
    for row in range(len(known)):
        kind = int(known[row, _KEY] < 0)
        newer[kind] -= 1
        if newer[kind] < _MAX_SOURCES and now_s - known[row, _ARRIVED] <= longest_s[kind]:
            source = number[len(keys) + row]
            for field in range(FIELDS):
                if source < len(keys):
                    last[source, field] = known[row, field]
                else:
                    kept[count, field] = known[row, field]
            count += source >= len(keys)

    history = np.empty((len(keys), 5))
    for source, key in enumerate(keys):
        for quantity in range(3):
            history[source, quantity] = last[source, _TIME + quantity]
        rhythm_s = 0.0
        if key:
            waited_s = now_s - last[source, _ARRIVED] + tick_s  # Arrivals are known to a tick.
            rhythm_s = _move_on(last[source], newest[source], usual_s[int(key < 0)], waited_s)
            last[source, _KEY], last[source, _ARRIVED] = key, now_s
            for field in range(FIELDS):
                kept[count, field] = last[source, field]
            count += 1
        history[source, 3], history[source, 4] = key > 0, max(least_s, rhythm_s)
    return kept[:count], history


@jit
def newly_overdue(
    known: Table, usual_s: Floats, now_s: float, tick_s: float, delivered_s: float
) -> Table:
    """If the whole feed is silent, that counts as the loss of one vehicle: the last to be heard."""
    rows, count, usual_gap_s = np.empty((len(known), 4)), 0, _median(usual_s)
    for row, last in enumerate(known):
        gap_s = max(np.fmax(np.fmax(last[_GAP], last[_BEFORE]), usual_gap_s), 1.0)
        due_s = last[_ARRIVED] + gap_s
        overdue_s = last[_ARRIVED] + _OVERDUE_SHARE * gap_s + _OVERDUE_S
        own_fault = delivered_s >= due_s or row == len(known) - 1
        if last[_KEY] > 0 and now_s - tick_s < overdue_s <= now_s and own_fault:
            rows[count, 0], rows[count, 1] = last[_TIME], last[_POSITION]
            rows[count, 2] = last[_SPEED]
            rows[count, 3] = last[_POSITION] + gap_s * last[_SPEED] / KMH_PER_MPS
            count += 1
    return rows[:count]
