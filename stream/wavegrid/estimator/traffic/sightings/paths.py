"""Interpolates each vehicle's path between its reports."""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.sorting import by_source_and_time
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Indices, jit_helper

# A fleet reports or uploads at least every two minutes. A longer gap is a break in the trip, and
# after a report that is this late, no next report is expected.
LONGEST_WAIT_S = 180.0
# A vehicle that reports every second moves less than this, and needs no path.
_STEP_M = 40.0
# Two reports further apart than this speed allows are a jump, or two vehicles with one id.
_FASTEST_KMH = 250.0
# The time that a vehicle lost between two reports may all have been spent in one short queue.
_SHORT_QUEUE_M = 200.0


class Fixes(NamedTuple):
    time_s: Floats
    position_m: Floats
    speed_kmh: Floats


@jit_helper
def fix_at(fixes: Fixes, row: int) -> tuple[float, float, float]:
    return fixes.time_s[row], fixes.position_m[row], fixes.speed_kmh[row]


@jit_helper
def with_paths(
    fixes: Fixes, source: Indices, previous: Fixes, keys: Indices
) -> tuple[Fixes, Indices]:
    """The fixes, then points between them, each with a low estimate of the speed there.

    `source` indexes `keys` and `previous`, which is each source's fix before these, or NaN. Only
    vehicles with an id have a path. For each point it also returns a row of its source in `fixes`.
    """
    owner = np.concatenate((source, np.arange(len(keys))))
    time_s = np.concatenate((fixes.time_s, previous.time_s))
    position_m = np.concatenate((fixes.position_m, previous.position_m))
    speed_kmh = np.concatenate((fixes.speed_kmh, previous.speed_kmh))
    used, first_row, size = np.empty_like(owner), np.empty(len(keys), np.intp), 0
    for row in range(len(owner) - 1, -1, -1):
        first_row[owner[row]] = used[size] = row
        size += keys[owner[row]] > 0 and not math.isnan(time_s[row])
    order = used[by_source_and_time(owner[used[:size]], time_s[used[:size]])]

    points, count = np.zeros(size, np.intp), len(source)  # On the leg that ends at each fix
    for leg in range(1, size):
        start, end = order[leg - 1], order[leg]
        took_s, length_m = time_s[end] - time_s[start], position_m[end] - position_m[start]
        driven = took_s <= LONGEST_WAIT_S and KMH_PER_MPS * length_m <= _FASTEST_KMH * took_s
        if owner[start] == owner[end] and length_m > _STEP_M and driven:
            points[leg] = int(length_m / _STEP_M)
            count += points[leg]
    seen_s, seen_m, seen_kmh = np.empty(count), np.empty(count), np.empty(count)
    rows, at = np.arange(count), len(source)
    for row in range(at):
        seen_s[row], seen_m[row], seen_kmh[row] = time_s[row], position_m[row], speed_kmh[row]
    for leg in range(1, size):
        start, end = order[leg - 1], order[leg]
        from_s, from_m, from_kmh = time_s[start], position_m[start], speed_kmh[start]
        took_s, length_m, to_kmh = time_s[end] - from_s, position_m[end] - from_m, speed_kmh[end]
        queue_m = min(length_m, _SHORT_QUEUE_M)
        elsewhere_s = KMH_PER_MPS * (length_m - queue_m) / max((from_kmh + to_kmh) / 2, 1.0)
        queue_kmh = KMH_PER_MPS * queue_m / max(took_s - elsewhere_s, took_s * queue_m / length_m)
        for point in range(points[leg]):
            share = (point + 1) / (points[leg] + 1)
            seen_s[at], seen_m[at] = from_s + share * took_s, from_m + share * length_m
            seen_kmh[at] = min(queue_kmh, from_kmh + share * (to_kmh - from_kmh))
            rows[at] = first_row[owner[end]]
            at += 1
    return Fixes(seen_s, seen_m, seen_kmh), rows
