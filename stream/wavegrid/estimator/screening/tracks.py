"""Where vehicles have been in the last minutes, as witnesses for and against other reports."""

from typing import NamedTuple

import numpy as np

from wavegrid.estimator.screening.doubts import UNSOUND, Doubts
from wavegrid.estimator.screening.recent_reports import (
    LONGEST_STEP_S,
    OPEN,
    RecentReports,
    last_in_every,
)
from wavegrid.estimator.sorting import among, by_source_and_time, marked, taken
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Indices, Mask, Table, compiled, inner

MEMORY_S = 180.0  # From arrival: a fleet's longest step, and the wait for the one after it
EVERY_S = 4.0
MAX_POINTS = 10_000
FREE_KMH = 75.0
# A dip to 25 km/h and back costs a fifth of a 30 s step, so this share of the speed rules one out.
_UNHINDERED_SHARE = 0.9


class Points(NamedTuple):
    source: Floats
    time_s: Floats
    position_m: Floats
    speed_kmh: Floats
    arrived_s: Floats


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


class Tracks:
    def __init__(self) -> None:
        self._table = np.empty((len(Points._fields), 0))

    def witnesses(self, recent: RecentReports, doubts: Doubts) -> Witnesses:
        """With the sound reports that are still open."""
        return _witnesses(self._table, recent, doubts)

    def add(self, recent: RecentReports, settled: Mask, now_s: float) -> None:
        self._table = _renewed(self._table, now_s - MEMORY_S, recent, settled)

    def state(self, thinning: int) -> Table:
        return self._table[:, ::thinning]

    def load(self, state: Table) -> None:
        self._table = state


@inner
def _extended(table: Table, since_s: float, recent: RecentReports, chosen: Mask) -> Table:
    """The points that arrived after `since_s`, and then a few of each vehicle's chosen reports."""
    lately, followed = np.empty(table.shape[1], np.bool_), np.empty_like(chosen)
    for row in range(len(lately)):
        lately[row] = table[-1, row] > since_s
    for row, tracked in enumerate(recent.tracked):
        followed[row] = chosen[row] & tracked
    kept, rows = marked(lately), last_in_every(recent, EVERY_S, followed)
    columns = recent.source, recent.time_s, recent.position_m, recent.speed_kmh, recent.arrived_s
    extended = np.empty((len(columns), len(kept) + len(rows)))
    for column, values in enumerate(columns):
        for index, row in enumerate(kept):
            extended[column, index] = table[column, row]
        for index, row in enumerate(rows):
            extended[column, len(kept) + index] = values[row]
    return extended


@inner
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


@compiled
def _renewed(table: Table, since_s: float, recent: RecentReports, settled: Mask) -> Table:
    table = _extended(table, since_s, recent, settled)
    size = table.shape[1]
    return taken(table, np.arange(size - MAX_POINTS, size)) if size > MAX_POINTS else table


@compiled
def _witnesses(table: Table, recent: RecentReports, doubts: Doubts) -> Witnesses:
    sound = np.empty(len(doubts), np.bool_)
    for row, fate in enumerate(recent.fate):
        sound[row] = (fate == OPEN) & (doubts[row] & UNSOUND == 0)
    table = _extended(table, -np.inf, recent, sound)
    table = taken(table, by_source_and_time(table[0], table[1]))
    points = Points(table[0], table[1], table[2], table[3], table[4])
    return Witnesses(points, _free_rows(points))


@inner
def passes(
    points: Points, free_rows: Indices, place_m: float, from_s: float, until_s: float
) -> tuple[int, float]:
    """How many vehicles went by this place in free flow in that time, and when the last did."""
    time_s, position_m, count, last_s = points.time_s, points.position_m, 0, -np.inf
    for row in free_rows:
        if position_m[row] < place_m <= position_m[row + 1]:
            share = (place_m - position_m[row]) / (position_m[row + 1] - position_m[row])
            passed_s = time_s[row] + share * (time_s[row + 1] - time_s[row])
            if from_s <= passed_s <= until_s:
                count, last_s = count + 1, max(last_s, passed_s)
    return count, last_s
