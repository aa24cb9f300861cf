"""A car that stands while others pass it at speed is parked. It is truthful, but no queue."""

from typing import Any

import numpy as np

from wavegrid.estimator.screening.doubts import PARKED, UNHEEDED, Doubts
from wavegrid.estimator.screening.recent_reports import OPEN, RecentReports
from wavegrid.estimator.screening.tracks import Points, Witnesses, passes
from wavegrid.estimator.sorting import marked, neighbours
from wavegrid_solver.compiled import Indices, compiled

STANDING_KMH = 3.0
PASSING_KMH = 60.0
# In a jam one lane stands while the next rolls, but not for longer than a wave takes to pass.
ROLLING_KMH, WAVE_S = 30.0, 45.0
_LONGEST_STEP_S = 12.0
_HEADWAY_S = 1.5  # Nobody stops where a car in the same lane was at speed this short a time before.
# A report with no id shows no step, so it must be right there, and faster than a car pulling away.
_ALONGSIDE_M, _ALONGSIDE_KMH = 15.0, 50.0
# So many standing this close together are a queue, even if the next lane is moving.
CROWD, CROWD_M = 3, 300.0
LEFT_M = 30.0  # It has driven off once it is this far from its place.
MEMORY_S = 300.0
MAX_PARKED = 200


class Parked:
    def __init__(self) -> None:
        self._places: dict[float, tuple[float, float]] = {}  # Position, and when last seen there

    def review(
        self, recent: RecentReports, doubts: Doubts, witnesses: Witnesses, now_s: float
    ) -> list[float]:
        """Marks the reports of parked cars, and returns the positions of those just found out."""
        standing, crowd = _standing(recent, doubts)
        if not self._places and not len(standing):
            return []

        found = []
        for last, company in zip(standing.tolist(), crowd.tolist(), strict=True):
            source = recent.source.item(last)
            place = recent.position_m.item(last), recent.arrived_s.item(last)
            if company >= CROWD:
                self._places.pop(source, None)
            elif source in self._places and abs(self._places[source][0] - place[0]) <= LEFT_M:
                self._places[source] = self._places[source][0], place[1]
            elif _is_passed(recent, doubts, last, witnesses.points, witnesses.free_rows):
                self._places[source] = place
                found.append(place[0])

        lately = [entry for entry in self._places.items() if now_s - entry[1][1] < MEMORY_S]
        self._places = dict(lately[-MAX_PARKED:])
        for source, (place_m, _) in self._places.items():
            there = np.abs(recent.position_m - place_m) <= LEFT_M
            doubts[there & (recent.source == source)] |= PARKED
        return found

    def state(self) -> list[Any]:
        return [[source, *place] for source, place in self._places.items()]

    def load(self, state: list[Any]) -> None:
        self._places = {source: (place_m, seen_s) for source, place_m, seen_s in state}


@compiled
def _standing(recent: RecentReports, doubts: Doubts) -> tuple[Indices, Indices]:
    """The newest rows of the vehicles that stand, and how many stand near each."""
    stands = np.zeros(len(doubts), np.bool_)
    for row in recent.last:
        present = not doubts[row] & UNHEEDED and recent.tracked[row] and recent.fate[row] == OPEN
        stands[row] = present and recent.speed_kmh[row] <= STANDING_KMH
    rows = marked(stands)
    return rows, neighbours(recent.position_m, rows, CROWD_M)


@compiled
def _is_passed(
    recent: RecentReports, doubts: Doubts, last: int, points: Points, free_rows: Indices
) -> bool:
    time_s, position_m, speed_kmh = recent.time_s, recent.position_m, recent.speed_kmh
    source, stopped = recent.source, last
    while stopped > recent.first[recent.group[last]] and speed_kmh[stopped - 1] <= STANDING_KMH:
        stopped -= 1
    since_s, until_s, place_m = time_s[stopped] - _HEADWAY_S, time_s[last], position_m[last]
    # A long step shows that its vehicle was fast right here only if it lost no time at all.
    if passes(points, free_rows, place_m, since_s, until_s)[0]:
        return True
    fast_kmh = PASSING_KMH
    for point, owner in enumerate(points.source):
        here = owner == source[last] and points.position_m[point] >= place_m - LEFT_M
        if here and points.time_s[point] < until_s - WAVE_S:
            fast_kmh = ROLLING_KMH
    was_fast, tracked = False, recent.tracked
    for row in range(len(time_s)):
        fast = (
            speed_kmh[row] >= fast_kmh
            and not doubts[row] & UNHEEDED
            and since_s <= time_s[row] <= until_s
        )
        if fast and not source[row]:
            if abs(position_m[row] - place_m) <= _ALONGSIDE_M and speed_kmh[row] >= _ALONGSIDE_KMH:
                return True
        elif fast and was_fast and tracked[row] and source[row] == source[row - 1]:
            prompt = time_s[row] - time_s[row - 1] <= _LONGEST_STEP_S
            if prompt and position_m[row - 1] < place_m <= position_m[row]:
                return True
        was_fast = fast
    return False
