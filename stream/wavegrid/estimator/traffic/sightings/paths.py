"""The road that vehicles have driven between their reports."""

import math

import numpy as np

from wavegrid.estimator.sorting import by_source_and_time, numbered
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Indices, Mask, Table, jit, jit_helper

# A fleet reports or uploads at least every two minutes. A longer silence is a break in the trip,
# and a report that is this late says too little about now for its successor to be waited for.
LONGEST_WAIT_S = 180.0
# A vehicle that reports every second moves less than this, and needs no path.
_STEP_M = 40.0
# Two reports further apart than this speed allows are a jump, or two vehicles with one id.
_FASTEST_KMH = 250.0
# The time that a vehicle lost between two reports may all have gone in one short queue.
_SHORT_QUEUE_M = 200.0


@jit
def fixes_of(
    time_s: Floats,
    position_m: Floats,
    speed_kmh: Floats,
    interval_s: Floats,
    detector: Mask,
    keys: Floats,
) -> tuple[Table, Indices, Floats, Table, float]:
    """Times, positions and speeds as `[quantity, report]`, with a mean dated at its end.

    Then each report's source by number, each source's key and newest fix, and the time spanned.
    """
    source, firsts = numbered(keys)
    fixes, newest = np.empty((3, len(source))), np.full((len(firsts), 3), -math.inf)
    for row, own in enumerate(source):
        fix = time_s[row] + detector[row] * interval_s[row] / 2, position_m[row], speed_kmh[row]
        fixes[0, row], fixes[1, row], fixes[2, row] = fix
        if fix > (newest[own, 0], newest[own, 1], newest[own, 2]):
            newest[own, 0], newest[own, 1], newest[own, 2] = fix
    return fixes, source, keys[firsts], newest, max(fixes[0]) - min(fixes[0])


@jit_helper
def paths(fixes: Table, source: Indices, before: Table, quantities: int) -> tuple[Table, Indices]:
    """The fixes, then points between them, each with a low estimate of the speed there.

    `before` is each source's fix before these, or NaN, and then whether to follow it. The result
    has room for so many quantities. For each point it also returns a report's row.
    """
    reports, size = len(source), 0
    trips, first = np.empty((4, reports + len(before))), np.empty(len(before), np.intp)
    for row in range(reports + len(before) - 1, -1, -1):
        own = source[row] if row < reports else row - reports
        first[own] = row
        for quantity in range(3):
            trips[quantity, size] = fixes[quantity, row] if row < reports else before[own, quantity]
        trips[3, size] = 2 * own + 1
        size += before[own, 3] > 0 and not math.isnan(trips[0, size])
    order = by_source_and_time(trips[3, :size], trips[0, :size])

    points, count = np.zeros(size, np.intp), reports  # On the leg that ends at each
    for leg in range(1, size):
        start, end = order[leg - 1], order[leg]
        took_s, length_m = trips[0, end] - trips[0, start], trips[1, end] - trips[1, start]
        driven = took_s <= LONGEST_WAIT_S and KMH_PER_MPS * length_m <= _FASTEST_KMH * took_s
        if trips[3, start] == trips[3, end] and length_m > _STEP_M and driven:
            points[leg] = int(length_m / _STEP_M)
            count += points[leg]
    seen, rows, at = np.empty((quantities, count)), np.arange(count), reports
    for quantity in range(3):
        for row in range(reports):
            seen[quantity, row] = fixes[quantity, row]
    for leg in range(1, size):
        start, end = order[leg - 1], order[leg]
        from_s, from_m, from_kmh = trips[0, start], trips[1, start], trips[2, start]
        took_s, length_m, to_kmh = trips[0, end] - from_s, trips[1, end] - from_m, trips[2, end]
        queue_m = min(length_m, _SHORT_QUEUE_M)
        elsewhere_s = KMH_PER_MPS * (length_m - queue_m) / max((from_kmh + to_kmh) / 2, 1.0)
        queue_kmh = KMH_PER_MPS * queue_m / max(took_s - elsewhere_s, took_s * queue_m / length_m)
        for point in range(points[leg]):
            share = (point + 1) / (points[leg] + 1)
            seen[0, at], seen[1, at] = from_s + share * took_s, from_m + share * length_m
            seen[2, at] = min(queue_kmh, from_kmh + share * (to_kmh - from_kmh))
            rows[at] = first[int(trips[3, end]) // 2]
            at += 1
    return seen, rows
