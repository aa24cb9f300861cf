"""Where vehicles have been in the last minutes, as evidence for and against other reports."""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.columns import checked, concatenate, select
from wavegrid.estimator.screening.quality_flags import UNRELIABLE, QualityFlags
from wavegrid.estimator.screening.recent_reports import (
    LONGEST_STEP_S,
    OPEN,
    RecentReports,
    last_in_every,
)
from wavegrid.estimator.sorting import among, marked, merged
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Indices, Mask, jit

MEMORY_S = 180.0  # From arrival: a fleet's longest step, and the wait for the one after it
EVERY_S = 4.0
MAX_POINTS = 10_000
FREE_KMH, SLOW_KMH = 60.0, 50.0
NEAR_M = 300.0  # Slow vehicles this close together are in one queue.
# A dip to 25 km/h and back costs a fifth of a 30 s step, so this share of the speed rules one out.
_UNHINDERED_SHARE = 0.9


class Points(NamedTuple):
    source: Indices
    time_s: Floats
    position_m: Floats
    speed_kmh: Floats
    arrived_s: Floats

    def any_slow_near(self, place_m: float, since_s: float) -> bool:
        near = (np.abs(self.position_m - place_m) <= NEAR_M) & (self.time_s >= since_s)
        return bool((self.speed_kmh[near] <= SLOW_KMH).any())


_NO_POINTS = Points(np.empty(0, np.intp), *np.empty((4, 0)))


class Trajectories(NamedTuple):
    """A tick's view of the tracks."""

    points: Points
    """By vehicle and time."""
    free_rows: Indices
    """The points that begin a step in free flow."""

    def without(self, sources: list[int]) -> "Trajectories":
        if not sources:
            return self
        kept = ~among(self.points.source, np.array(sources))
        free_rows = (kept.cumsum() - 1)[self.free_rows[kept[self.free_rows]]]
        return Trajectories(select(self.points, kept), free_rows)

    def passing_kmh(self, place_m: float, from_s: float, until_s: float = math.inf) -> float:
        """The mean speed of those that went by a place in free flow in that time. 0 for none."""
        return _passing_kmh(self.points, self.free_rows, place_m, from_s, until_s)


class Tracks:
    """Settled points join the table when it is next needed, so a tick reorders it only once."""

    _table: Points
    _kept: Indices  # Of the table. The others were open, or are old.
    _settled: Points

    def __init__(self) -> None:
        self.restore(_NO_POINTS)

    def trajectories(self, recent: RecentReports, flags: QualityFlags) -> Trajectories:
        """Includes the reliable reports that are still open."""
        still_open = _points(recent, (recent.status == OPEN) & (flags & UNRELIABLE == 0))
        first_open = len(self._table.source) + len(self._settled.source)
        self._table, rows = merged(self._table, self._kept, concatenate(self._settled, still_open))
        self._kept, self._settled = (rows < first_open).nonzero()[0], _NO_POINTS
        return Trajectories(self._table, _free_rows(self._table))

    def add(self, recent: RecentReports, settled: Mask, now_s: float) -> None:
        """To be called after `trajectories`."""
        self._settled, arrived_s = _points(recent, settled), self._table.arrived_s[self._kept]
        since_s = now_s - MEMORY_S
        if (surplus := len(self._kept) + len(self._settled.source) - MAX_POINTS) > 0:
            since_s = max(since_s, np.partition(arrived_s, surplus - 1)[surplus - 1])
        self._kept = self._kept[arrived_s > since_s]

    def snapshot(self, stride: int) -> Points:
        points = concatenate(select(self._table, self._kept), self._settled)
        return select(points, slice(None, None, stride))

    def restore(self, state: Points) -> None:
        self._table, self._kept, self._settled = _NO_POINTS, np.empty(0, np.intp), checked(state)


def _points(recent: RecentReports, chosen: Mask) -> Points:
    """A few of each vehicle's chosen reports."""
    columns = recent.source, recent.time_s, recent.position_m, recent.speed_kmh, recent.arrived_s
    rows = _spaced(recent, chosen & recent.tracked)
    return select(Points(*columns), rows[-MAX_POINTS:])


@jit
def _spaced(recent: RecentReports, chosen: Mask) -> Indices:
    return last_in_every(recent, EVERY_S, chosen)


@jit
def _free_rows(points: Points) -> Indices:
    source, time_s, position_m, speed_kmh, _ = points
    free = np.zeros(len(source), np.bool_)
    for row in range(len(source) - 1):
        if source[row] == source[row + 1] and min(speed_kmh[row], speed_kmh[row + 1]) >= FREE_KMH:
            step_s, step_m = time_s[row + 1] - time_s[row], position_m[row + 1] - position_m[row]
            ends_kmh = (speed_kmh[row] + speed_kmh[row + 1]) / 2
            share = KMH_PER_MPS * step_m / max(step_s * ends_kmh, 1e-9)
            free[row] = step_s <= LONGEST_STEP_S and _UNHINDERED_SHARE <= share <= 1.5
    return marked(free)


@jit
def _passing_kmh(
    points: Points, free_rows: Indices, place_m: float, from_s: float, until_s: float
) -> float:
    time_s, position_m, count, total_kmh = points.time_s, points.position_m, 0, 0.0
    for row in free_rows:
        if position_m[row] < place_m <= position_m[row + 1]:
            share = (place_m - position_m[row]) / (position_m[row + 1] - position_m[row])
            if from_s <= time_s[row] + share * (time_s[row + 1] - time_s[row]) <= until_s:
                count, total_kmh = count + 1, total_kmh + points.speed_kmh[row]
    return total_kmh / max(count, 1)
