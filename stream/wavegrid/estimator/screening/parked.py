"""A vehicle that stands alone while others pass it at speed is parked. It is no queue.

One that creeps forward, or has another slow vehicle near it, is in a queue in its lane.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.screening.quality_flags import PARKED, UNRELIABLE, QualityFlags
from wavegrid.estimator.screening.recent_reports import OPEN, RecentReports
from wavegrid.estimator.screening.tracks import NEAR_M, SLOW_KMH, Trajectories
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


class _Place(NamedTuple):
    position_m: float
    seen_s: float


@dataclass(slots=True)
class Parked:
    places: dict[int, _Place] = field(default_factory=dict)

    def review(
        self, recent: RecentReports, flags: QualityFlags, trajectories: Trajectories, now_s: float
    ) -> list[float]:
        """Marks the reports of parked vehicles, and returns the positions of those just found."""
        standing = _standing_apart(recent, flags)
        if not self.places and not len(standing):
            return []

        found = []
        for last in standing.tolist():
            source, place_m = recent.source.item(last), recent.position_m.item(last)
            known_m = self.places.get(source, _Place(np.inf, 0.0)).position_m
            if abs(known_m - place_m) <= AT_ITS_PLACE_M:
                self.places[source] = _Place(known_m, recent.arrived_s.item(last))
            elif _is_parked(source, place_m, recent.time_s.item(last), trajectories):
                self.places[source] = _Place(place_m, recent.arrived_s.item(last))
                found.append(place_m)

        lately = [entry for entry in self.places.items() if now_s - entry[1].seen_s < MEMORY_S]
        self.places = dict(lately[-MAX_PARKED:])
        for source, (place_m, _) in self.places.items():
            there = np.abs(recent.position_m - place_m) <= AT_ITS_PLACE_M
            flags[there & (recent.source == source)] |= PARKED
        return found

    def reported_since(self, time_s: float) -> dict[int, float]:
        """Their positions, by source."""
        return {key: at_m for key, (at_m, seen_s) in self.places.items() if seen_s > time_s}


@jit
def _standing_apart(recent: RecentReports, flags: QualityFlags) -> Indices:
    """The newest rows of the vehicles that stand, but for those in a crowd of standing ones."""
    stands = np.zeros(len(flags), np.bool_)
    for row in recent.last:
        present = not flags[row] & UNRELIABLE and recent.tracked[row] and recent.status[row] == OPEN
        stands[row] = present and recent.speed_kmh[row] <= STANDING_KMH
    rows = marked(stands)
    return rows[neighbours(recent.position_m, rows, NEAR_M) <= 2]


def _is_parked(source: int, place_m: float, time_s: float, trajectories: Trajectories) -> bool:
    points = trajectories.points
    own = points.source == source
    stopped_s = points.time_s[own & (points.position_m >= place_m - AT_ITS_PLACE_M)].min(
        initial=time_s
    )
    slow_s = points.time_s[own & (points.speed_kmh <= SLOW_KMH)]
    crept = (slow_s < stopped_s - _BRAKING_S).any()
    if time_s - stopped_s < (CREPT_WITHIN_S if crept else STOOD_S):
        return False
    others = trajectories.without([source])
    alone = not others.points.any_slow_near(place_m, time_s - CREPT_WITHIN_S)
    return alone and others.passing_kmh(place_m, stopped_s, time_s) > 0
