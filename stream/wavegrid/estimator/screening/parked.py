"""A vehicle that stands alone while others pass it at speed is parked. It is no queue.

One that creeps forward, or has another slow vehicle near it, is in a queue in its lane.
"""

from typing import Any

import numpy as np

from wavegrid.estimator.screening.quality_flags import PARKED, UNSOUND, QualityFlags
from wavegrid.estimator.screening.recent_reports import OPEN, RecentReports
from wavegrid.estimator.screening.tracks import NEAR_M, SLOW_KMH, Witnesses
from wavegrid.estimator.sorting import marked, neighbours
from wavegrid_solver.compiled import Indices, jit

STANDING_KMH = 3.0
AT_ITS_PLACE_M = 30.0  # GPS error, and the last metres of braking
# A queue at a signal moves up about once a minute, so a vehicle is given time to creep forward.
STOOD_S = 40.0
# One that was already slow this long before it stopped was creeping, and is given longer.
_BRAKING_S, CREPT_WITHIN_S = 15.0, 120.0
MEMORY_S = 300.0
MAX_PARKED = 200


class Parked:
    def __init__(self) -> None:
        self._places: dict[float, tuple[float, float]] = {}  # Position, and when last seen there

    def review(
        self, recent: RecentReports, doubts: QualityFlags, witnesses: Witnesses, now_s: float
    ) -> list[float]:
        """Marks the reports of parked vehicles, and returns the positions of those just found."""
        standing = _standing_apart(recent, doubts)
        if not self._places and not len(standing):
            return []

        found = []
        for last in standing.tolist():
            source, place_m = recent.source.item(last), recent.position_m.item(last)
            known_m = self._places.get(source, (np.inf, 0.0))[0]
            if abs(known_m - place_m) <= AT_ITS_PLACE_M:
                self._places[source] = known_m, recent.arrived_s.item(last)
            elif _is_parked(source, place_m, recent.time_s.item(last), witnesses):
                self._places[source] = place_m, recent.arrived_s.item(last)
                found.append(place_m)

        lately = [entry for entry in self._places.items() if now_s - entry[1][1] < MEMORY_S]
        self._places = dict(lately[-MAX_PARKED:])
        for source, (place_m, _) in self._places.items():
            there = np.abs(recent.position_m - place_m) <= AT_ITS_PLACE_M
            doubts[there & (recent.source == source)] |= PARKED
        return found

    def state(self) -> list[Any]:
        return [[source, *place] for source, place in self._places.items()]

    def load(self, state: list[Any]) -> None:
        self._places = {source: (place_m, seen_s) for source, place_m, seen_s in state}


@jit
def _standing_apart(recent: RecentReports, doubts: QualityFlags) -> Indices:
    """The newest rows of the vehicles that stand, but for those in a crowd of standing ones."""
    stands = np.zeros(len(doubts), np.bool_)
    for row in recent.last:
        present = not doubts[row] & UNSOUND and recent.tracked[row] and recent.fate[row] == OPEN
        stands[row] = present and recent.speed_kmh[row] <= STANDING_KMH
    rows = marked(stands)
    return rows[neighbours(recent.position_m, rows, NEAR_M) <= 2]


def _is_parked(source: float, place_m: float, time_s: float, witnesses: Witnesses) -> bool:
    points = witnesses.points
    own = points.source == source
    stopped_s = points.time_s[own & (points.position_m >= place_m - AT_ITS_PLACE_M)].min(
        initial=time_s
    )
    slow_s = points.time_s[own & (points.speed_kmh <= SLOW_KMH)]
    crept = (slow_s < stopped_s - _BRAKING_S).any()
    if time_s - stopped_s < (CREPT_WITHIN_S if crept else STOOD_S):
        return False
    others = witnesses.without([source])
    alone = not others.points.any_slow_near(place_m, time_s - CREPT_WITHIN_S)
    return alone and others.passing_kmh(place_m, stopped_s, time_s) > 0
