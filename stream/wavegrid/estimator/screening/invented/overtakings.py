"""Finds where a vehicle in free flow has driven past one that crawls."""

import numpy as np

from wavegrid.estimator.screening.recent_reports import LONGEST_STEP_S, RecentReports
from wavegrid.estimator.screening.tracks import EVERY_S, Points, Witnesses
from wavegrid.estimator.sorting import least, marked, sort_by
from wavegrid_solver.compiled import Indices, compiled

CRAWL_KMH = 30.0
_RUN_UP_M = 100.0  # Nobody is first heard in free flow who was not fast for this far before.


def overtakings(
    recent: RecentReports, witnesses: Witnesses, now_s: float
) -> list[tuple[int, int, float]]:
    """The new ones, in order: a crawling point, the end of a free step past it, and the time."""
    if not len(witnesses.free_rows) or least(recent.speed_kmh) > CRAWL_KMH:
        return []
    return [
        each[2:] + each[:1] for each in sorted(_met(witnesses.points, witnesses.free_rows, now_s))
    ]


@compiled
def _met(points: Points, steps: Indices, now_s: float) -> list[tuple[float, float, int, int]]:
    """Each with its time and place, and then its two points."""
    source, time_s, position_m, speed_kmh, arrived_s = points
    crawling = np.empty(len(source), np.bool_)
    for point in range(len(source)):
        crawling[point] = (
            speed_kmh[point] <= CRAWL_KMH and arrived_s[point] > now_s - LONGEST_STEP_S
        )
    slow, met = marked(crawling), []
    sort_by(position_m, slow)
    # An old step can only be news together with a crawl that has just been heard to go on.
    fresh, count, since_s = np.empty_like(slow), 0, np.inf
    for point in slow:
        fresh[count], since_s = point, min(since_s, time_s[point])
        count += max(arrived_s[point], arrived_s[min(point + 1, len(source) - 1)]) >= now_s
    heard, fresh = slow, fresh[:count]
    for step in steps:
        if time_s[step + 1] < since_s:
            continue
        slow = heard if arrived_s[step + 1] >= now_s else fresh
        start_m, end_m = position_m[step], position_m[step + 1]
        from_m = start_m - _RUN_UP_M * (source[step - 1] != source[step])
        low, high = 0, len(slow)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if position_m[slow[middle]] <= from_m else (low, middle)
        for index in range(low, len(slow)):
            point = slow[index]
            if position_m[point] > end_m:
                break
            share = (position_m[point] - start_m) / (end_m - start_m)
            passed_s = time_s[step] + share * (time_s[step + 1] - time_s[step])
            if passed_s < time_s[point] or source[step] == source[point]:
                continue  # The usual order: free flow first, and then a queue
            after = min(point + 1, len(source) - 1)
            if source[after] != source[point] or speed_kmh[after] > CRAWL_KMH:
                after = point
            still_there = passed_s <= max(time_s[point] + EVERY_S / 2, time_s[after])
            if still_there and max(arrived_s[step + 1], arrived_s[after]) >= now_s:
                met.append((passed_s, position_m[point], point, step + 1))
    return met
