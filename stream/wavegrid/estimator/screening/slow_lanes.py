"""A vehicle that crawls while the others pass in free flow is in an exit lane, or beside the road.

It is truthful, but no queue. Lanes of one carriageway differ too, and then both belong in the mean,
so the slow vehicles must be the few, and the rest wholly unhindered.
"""

import math

import numpy as np

from wavegrid.estimator.screening.doubts import DISPUTED, FROM_NOWHERE, SLOW_LANE, UNHEEDED, Doubts
from wavegrid.estimator.screening.recent_reports import OPEN, RecentReports, last_in_every
from wavegrid.estimator.screening.tracks import Points, Witnesses, passes
from wavegrid.estimator.sorting import marked, neighbours
from wavegrid_solver.compiled import Floats, Indices, Table, compiled, inner

SLOW_KMH = 50.0
ROLLING_KMH = 12.0  # Under this it may have met a blockage, and only being passed counts against it
NEAR_M, LATELY_S = 300.0, 90.0
HINDERED_KMH = 65.0  # Another vehicle under this speed speaks for a slow one.
CROWD = 3  # So many slow vehicles, with none passing since, are a queue even at a known slow lane.
_JAM = 8  # So many slow at once need no closer look, which keeps a busy road cheap.
_HEADWAY_S = 1.5
_JUST_BEFORE_S, _SPARSE_S = 20.0, 12.0
MEMORY_S, LANE_M, ALIKE_KMH = 600.0, 250.0, 12.0
_PLACE_M, MAX_PLACES = 50.0, 200
_Report = tuple[float, float, float]  # Its position, speed and time


class SlowLanes:
    def __init__(self) -> None:
        self._places = np.empty((3, 0))  # Where, how fast and when vehicles were last overtaken

    def review(self, recent: RecentReports, doubts: Doubts, witnesses: Witnesses) -> None:
        """Marks the open reports that are set aside, or disputed."""
        if len(witnesses.free_rows):
            self._places = _review(
                recent, doubts, witnesses.points, witnesses.free_rows, self._places
            )

    def state(self) -> Floats:
        return self._places

    def load(self, state: Floats) -> None:
        self._places = state


@inner
def _alike(places: Table, index: int, report: _Report, reach_m: float) -> bool:
    return bool(
        abs(places[0, index] - report[0]) <= reach_m
        and abs(places[1, index] - report[1]) <= ALIKE_KMH
        and abs(places[2, index] - report[2]) <= MEMORY_S
    )


@inner
def _remembered(places: Table, report: _Report) -> Table:
    report = round(report[0] / _PLACE_M) * _PLACE_M, report[1], report[2]
    kept = np.ones(places.shape[1], np.bool_)
    for index in range(len(kept)):
        kept[index] = not _alike(places, index, report, 0.0)
    rows = marked(kept)[1 - MAX_PLACES :]
    result = np.empty((3, len(rows) + 1))
    for column in range(3):
        for index, row in enumerate(rows):
            result[column, index] = places[column, row]
        result[column, -1] = report[column]
    return result


@inner
def _company(points: Points, own: float, report: _Report, since_s: float) -> int:
    """How many other vehicles were hindered near this report, from that time on."""
    source, time_s, position_m, speed_kmh, _ = points
    count, counted = 0, own
    for row in range(len(source)):
        near = abs(position_m[row] - report[0]) <= NEAR_M and time_s[row] >= since_s
        if near and speed_kmh[row] <= HINDERED_KMH and own != source[row] != counted:
            count, counted = count + 1, source[row]
    return count


@inner
def _was_overtaken(points: Points, free_rows: Indices, start: int, stop: int, stands: bool) -> bool:
    """In the slow spell that ends a vehicle's points. One that has since come to a stop has met
    something new, and must be passed again.
    """
    spell = np.zeros(stop - start, np.bool_)
    for row in range(stop - 1, start - 1, -1):
        if points.speed_kmh[row] > SLOW_KMH:
            break
        spell[row - start] = not stands or points.speed_kmh[row] <= ROLLING_KMH
    rows = marked(spell)
    for index in range(0, len(rows), max(len(rows) // 4, 1)):
        place_m, time_s = points.position_m[start + rows[index]], points.time_s[start + rows[index]]
        if passes(points, free_rows, place_m, time_s - _HEADWAY_S, math.inf)[0]:
            return True
    return False


@compiled
def _review(
    recent: RecentReports, doubts: Doubts, points: Points, free_rows: Indices, places: Table
) -> Table:
    speed_kmh, tracked, fate = recent.speed_kmh, recent.tracked, recent.fate
    slow = np.empty(len(doubts), np.bool_)
    for row, doubt in enumerate(doubts):
        present = tracked[row] & (fate[row] == OPEN) & (doubt & UNHEEDED == 0)
        slow[row] = present & (speed_kmh[row] <= SLOW_KMH)
    newest = last_in_every(recent, math.inf, slow)
    crowds, start = neighbours(recent.position_m, newest, NEAR_M), 0
    for index, row in enumerate(newest):
        source, time_s = recent.source[row], recent.time_s[row]
        report = recent.position_m[row], speed_kmh[row], time_s
        if crowds[index] >= _JAM:
            continue
        passed, passed_s = passes(points, free_rows, report[0], time_s - LATELY_S, math.inf)
        if not passed:
            continue
        while start < len(points.source) and points.source[start] < source:
            start += 1
        stop, once_fast = start, False  # Its own points, up to this report
        for point in range(start, len(points.source)):
            if points.source[point] != source:
                break
            stop += points.time_s[point] <= time_s
            once_fast |= points.speed_kmh[point] > SLOW_KMH

        others = _company(points, source, report, time_s - LATELY_S)
        stands = report[1] <= ROLLING_KMH
        since = _company(points, source, report, np.nextafter(passed_s, math.inf))
        outvoted = passed > others + (others > 0) and since + 1 < CROWD
        if outvoted and _was_overtaken(points, free_rows, start, stop, stands):
            places = _remembered(places, report)
        elif outvoted:
            # A fleet's witnesses take half a minute to be heard, so the one just ahead has to do.
            sparse = stop - start > 1 and time_s - points.time_s[stop - 2] > _SPARSE_S
            outvoted = sparse and not others and passed_s >= time_s - _JUST_BEFORE_S
            for place in range(places.shape[1]):
                outvoted |= _alike(places, place, report, LANE_M)
            outvoted &= not stands
        for own in range(recent.first[recent.group[row]], row + 1):
            if slow[own]:
                from_nowhere = not once_fast and speed_kmh[own] > ROLLING_KMH
                doubts[own] |= DISPUTED | SLOW_LANE * outvoted | FROM_NOWHERE * from_nowhere
    return places
