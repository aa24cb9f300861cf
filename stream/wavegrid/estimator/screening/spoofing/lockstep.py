"""Finds ids that move as one vehicle."""

import math
from collections.abc import Iterator

import numpy as np

from wavegrid.estimator.screening.recent_reports import RecentReports, VehicleIds
from wavegrid.estimator.sorting import marked, neighbours, sort_by
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Indices, jit, jit_helper

# Ids in lockstep keep their places, to within a GPS error, and one speed.
LOCKSTEP_IDS, SIDE_BY_SIDE_M, LOCKSTEP_M, LOCKSTEP_KMH = 3, 15.0, 4.0, 3.0
LOCKSTEP_FOR_M, LOCKSTEP_FOR_S = 60.0, 6.0
# So do cars in neighbouring lanes for a while. A group must be this unlikely in the traffic around
# it, if every other neighbour keeps pace.
BY_CHANCE, _AROUND_M, _KEEPS_PACE = 1e-6, 250.0, 0.5
_CLOSEST_M = 1.0
_MOMENTS = 8  # At which trips are compared


def in_lockstep(recent: RecentReports, names: VehicleIds) -> Iterator[list[int]]:
    """The newest rows of each group of ids."""
    if len(recent.last) >= LOCKSTEP_IDS:
        last, group = _groups(recent)
        for number in sorted(set(group.tolist()) - {0}):
            yield sorted(
                last[group == number].tolist(), key=lambda row: names[recent.source.item(row)]
            )


@jit_helper
def _unlikely(ids: int, expected: float) -> bool:
    """Whether so many are too many for a place where `expected` others are usual. By Poisson."""
    log_chance = (ids - 1) * math.log(expected) - math.lgamma(max(ids, 1))
    return ids >= LOCKSTEP_IDS and log_chance < math.log(BY_CHANCE)


@jit_helper
def _median(values: Floats) -> float:
    order = np.arange(len(values))
    sort_by(values, order)
    return float(values[order[len(values) // 2]] + values[order[(len(values) - 1) // 2]]) / 2


@jit_helper
def _as_one(recent: RecentReports, last: Indices, per_m: float) -> Indices:
    """Which of these vehicles have moved as one, if they are enough."""
    time_s, position_m, speed_kmh = recent.time_s, recent.position_m, recent.speed_kmh
    far, from_s, until_s = np.zeros(len(last), np.bool_), -math.inf, math.inf
    for index, row in enumerate(last):
        first = recent.first[recent.group[row]]
        if position_m[row] - position_m[first] >= LOCKSTEP_FOR_M:
            far[index] = True
            from_s = max(from_s, time_s[first])
            until_s = min(until_s, time_s[row])
    trips = marked(far)
    if len(trips) < LOCKSTEP_IDS or until_s - from_s < LOCKSTEP_FOR_S:
        return trips[:0]

    ahead_m, faster_kmh = np.empty((_MOMENTS, len(trips))), np.empty((_MOMENTS, len(trips)))
    for trip, index in enumerate(trips):
        row = recent.first[recent.group[last[index]]]
        for moment in range(_MOMENTS):
            at_s = from_s + (until_s - from_s) * moment / (_MOMENTS - 1)
            while row + 1 < last[index] and time_s[row + 1] <= at_s:
                row += 1
            share = (at_s - time_s[row]) / max(time_s[row + 1] - time_s[row], 1e-9)
            share = min(share, 1.0)
            ahead_m[moment, trip] = position_m[row] + share * (
                position_m[row + 1] - position_m[row]
            )
            faster_kmh[moment, trip] = speed_kmh[row] + share * (
                speed_kmh[row + 1] - speed_kmh[row]
            )
    for values in (ahead_m, faster_kmh):
        for moment in range(_MOMENTS):
            middle = _median(values[moment])
            for trip in range(len(trips)):
                values[moment, trip] -= middle

    count, back_m, front_m = 0, np.full(_MOMENTS, math.inf), np.full(_MOMENTS, -math.inf)
    for trip in range(len(trips)):
        place_m, strayed_m, apart_kmh = sum(ahead_m[:, trip]) / _MOMENTS, 0.0, 0.0
        for moment in range(_MOMENTS):
            strayed_m = max(strayed_m, abs(ahead_m[moment, trip] - place_m))
            apart_kmh += abs(faster_kmh[moment, trip]) / _MOMENTS
        if (
            strayed_m <= LOCKSTEP_M
            and abs(place_m) <= SIDE_BY_SIDE_M / 3
            and apart_kmh <= LOCKSTEP_KMH
        ):
            trips[count], count = trips[trip], count + 1
            for moment in range(_MOMENTS):
                back_m[moment] = min(back_m[moment], ahead_m[moment, trip])
                front_m[moment] = max(front_m[moment], ahead_m[moment, trip])
    spread_m = _CLOSEST_M
    for moment in range(_MOMENTS):
        spread_m = max(spread_m, front_m[moment] - back_m[moment])
    return trips[: count if _unlikely(count, per_m * spread_m) else 0]


@jit
def _groups(recent: RecentReports) -> tuple[Indices, Indices]:
    """Each vehicle's newest row, along the road, and the number of its group or 0."""
    time_s = recent.time_s
    newest = np.zeros_like(recent.tracked)
    at_m = np.empty_like(recent.time_s)
    now_s = -math.inf
    for row in recent.last:
        newest[row] = recent.tracked[row]
        now_s = max(now_s, time_s[row]) if newest[row] else now_s
    last = marked(newest)
    for row in last:
        at_m[row] = recent.position_m[row] + recent.speed_kmh[row] / KMH_PER_MPS * (
            now_s - time_s[row]
        )
    sort_by(at_m, last)

    group, around = np.zeros_like(last), neighbours(at_m, last, _AROUND_M)
    taken = end = 0
    for start, row in enumerate(last):
        while end < len(last) and at_m[last[end]] < at_m[row] + SIDE_BY_SIDE_M:
            end += 1
        per_m = _KEEPS_PACE * max(around[start] - (end - start), 1) / (2 * _AROUND_M)
        if start >= taken and _unlikely(end - start, per_m * _CLOSEST_M):
            for index in _as_one(recent, last[start:end], per_m):
                group[start + index], taken = start + 1, end
    return last, group
