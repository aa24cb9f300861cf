"""Where vehicles have been in the last minutes, as witnesses for and against other reports."""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.screening.quality_flags import UNSOUND, QualityFlags
from wavegrid.estimator.screening.recent_reports import (
    LONGEST_STEP_S,
    OPEN,
    RecentReports,
    last_in_every,
)
from wavegrid.estimator.sorting import among, marked, merged
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Indices, Mask, Table, jit, jit_helper

MEMORY_S = 180.0  # From arrival: a fleet's longest step, and the wait for the one after it
EVERY_S = 4.0
MAX_POINTS = 10_000
FREE_KMH, SLOW_KMH = 60.0, 50.0
NEAR_M = 300.0  # Slow vehicles this close together are in one queue.
# A dip to 25 km/h and back costs a fifth of a 30 s step, so this share of the speed rules one out.
_UNHINDERED_SHARE = 0.9


class Points(NamedTuple):
    source: Floats
    time_s: Floats
    position_m: Floats
    speed_kmh: Floats
    arrived_s: Floats

    def any_slow_near(self, place_m: float, since_s: float) -> bool:
        near = (np.abs(self.position_m - place_m) <= NEAR_M) & (self.time_s >= since_s)
        return bool((self.speed_kmh[near] <= SLOW_KMH).any())


_NO_POINTS = np.empty((len(Points._fields), 0))


class Witnesses(NamedTuple):
    """A tick's view of the tracks."""

    points: Points
    """By vehicle and time."""
    free_rows: Indices
    """The points that begin a step in free flow."""

    def without(self, sources: list[float]) -> "Witnesses":
        if not sources:
            return self
        kept = ~among(self.points.source, np.array(sources))
        free_rows = (kept.cumsum() - 1)[self.free_rows[kept[self.free_rows]]]
        return Witnesses(Points(*(column[kept] for column in self.points)), free_rows)

    def passing_kmh(self, place_m: float, from_s: float, until_s: float = math.inf) -> float:
        """The mean speed of those that went by a place in free flow in that time. 0 for none."""
        return _passing_kmh(self.points, self.free_rows, place_m, from_s, until_s)


class Tracks:
    """Settled points join the table when it is next needed, so a tick reorders it only once."""

    _table: Table
    _kept: Indices  # Of the table. The others were open, or are old.
    _settled: Table

    def __init__(self) -> None:
        self.load(_NO_POINTS)

    def witnesses(self, recent: RecentReports, doubts: QualityFlags) -> Witnesses:
        """With the sound reports that are still open."""
        new = _with_open(self._settled, recent, doubts)
        self._table, places = merged(self._table, self._kept, new, 0, 1)
        points, free_rows, self._kept = _view(self._table, places, self._settled.shape[1])
        self._settled = _NO_POINTS
        return Witnesses(points, free_rows)

    def add(self, recent: RecentReports, settled: Mask, now_s: float) -> None:
        """Follows `witnesses`."""
        self._settled, arrived_s = _settled(recent, settled), self._table[-1]
        since_s = now_s - MEMORY_S
        if (surplus := len(self._kept) + self._settled.shape[1] - MAX_POINTS) > 0:
            since_s = max(since_s, np.partition(arrived_s[self._kept], surplus - 1)[surplus - 1])
        self._kept = _since(arrived_s, self._kept, since_s)

    def state(self, thinning: int) -> Table:
        return np.concatenate([self._table[:, self._kept], self._settled], axis=1)[:, ::thinning]

    def load(self, state: Table) -> None:
        self._table, self._kept, self._settled = _NO_POINTS, np.empty(0, np.intp), state


@jit_helper
def _few(recent: RecentReports, chosen: Mask) -> Table:
    """The points for a few of each vehicle's chosen reports."""
    followed = np.empty_like(chosen)
    for row, tracked in enumerate(recent.tracked):
        followed[row] = chosen[row] & tracked
    rows = last_in_every(recent, EVERY_S, followed)[-MAX_POINTS:]
    columns = recent.source, recent.time_s, recent.position_m, recent.speed_kmh, recent.arrived_s
    table = np.empty((len(columns), len(rows)))
    for column, values in enumerate(columns):
        for index, row in enumerate(rows):
            table[column, index] = values[row]
    return table


@jit
def _settled(recent: RecentReports, settled: Mask) -> Table:
    return _few(recent, settled)


@jit
def _with_open(settled: Table, recent: RecentReports, doubts: QualityFlags) -> Table:
    sound = np.empty(len(doubts), np.bool_)
    for row, fate in enumerate(recent.fate):
        sound[row] = (fate == OPEN) & (doubts[row] & UNSOUND == 0)
    more, count = _few(recent, sound), settled.shape[1]
    both = np.empty((len(more), count + more.shape[1]))
    for column in range(len(both)):
        for row in range(both.shape[1]):
            both[column, row] = settled[column, row] if row < count else more[column, row - count]
    return both


@jit_helper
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
def _view(table: Table, places: Indices, settled: int) -> tuple[Points, Indices, Indices]:
    """With its free rows, and those that are not open. The first of the `places` have settled."""
    points = Points(table[0], table[1], table[2], table[3], table[4])
    lasting = np.ones(table.shape[1], np.bool_)
    for row in places[settled:]:
        lasting[row] = False
    return points, _free_rows(points), marked(lasting)


@jit
def _since(arrived_s: Floats, rows: Indices, since_s: float) -> Indices:
    later, count = np.empty_like(rows), 0
    for row in rows:
        later[count] = row
        count += arrived_s[row] > since_s
    return later[:count]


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
