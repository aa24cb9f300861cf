"""Keeps the recent reports from tick to tick: adds the new, and forgets the old."""

from typing import Any

import numpy as np

from wavegrid.estimator.screening.recent_reports import LONGEST_STEP_S, OPEN, RecentReports
from wavegrid.estimator.sorting import marked, merged, taken
from wavegrid.estimator.timing.deduplicator import source_key, source_keys
from wavegrid.model.probes import Probes
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Indices, Mask, Table, jit, jit_unchecked

MAX_ROWS = 150_000
_LAST_FEW = 5  # Enough to have three with movement on both sides
_ROLLING_KMH, _ENTERING_SHARE = 7.0, 0.6
# The table's columns. `_KIND` is 1 for a tracked report and -1 for a detector's.
_TIME, _POSITION, _SPEED, _SOURCE, _KIND, _FATE, _EXPECTED, _INTERVAL, _NEW, _ARRIVED = range(10)
_COLUMNS = 10


class ReportBuffer:
    """One table, so that a tick reorders it in one step."""

    def __init__(self) -> None:
        self._set(np.empty((_COLUMNS, 0)), {0: ""})

    def _set(self, table: Table, names: dict[int, str]) -> None:
        self._table = table
        judged = table[_FATE], table[_EXPECTED], table[_INTERVAL], table[_ARRIVED]
        self.recent = RecentReports(*table[:_KIND], *judged, *_marks(table))  # type: ignore[call-arg]
        self.recent.names = names

    def renew(self, probes: Probes, now_s: float, memory_s: float) -> None:
        """Adds reports, and forgets those that neither are open nor bear on ones to come."""
        recent, names = self.recent, self.recent.names
        if len(names) > 2 * len(recent.first) + 64:
            names = {0: ""} | {int(key): names[int(key)] for key in recent.source[recent.first]}
        report = probes.time_s, probes.position_m, probes.speed_kmh
        source = source_keys(probes.vehicle_id, names)
        new = _arrived(*report, source, probes.detector, probes.interval_s, now_s)

        oldest_s = -np.inf
        if recent.size > MAX_ROWS:
            oldest_s = np.partition(recent.time_s, -MAX_ROWS)[-MAX_ROWS]
        kept = _worth_keeping(recent, now_s, memory_s, oldest_s)
        self._table[_NEW] = 0
        table, _ = merged(self._table, kept, new, _SOURCE, _TIME)
        self._set(_without_frozen(table), names)

    def state(self, thinning: int) -> dict[str, Any]:
        table = self._table[:, ::thinning]
        keys = np.unique(table[_SOURCE]).tolist()
        return {"table": table, "names": [self.recent.names[int(key)] for key in keys]}

    def load(self, state: dict[str, Any]) -> None:
        missing = _COLUMNS - len(state["table"])
        table = np.pad(state["table"], ((0, missing), (0, 0)))
        if missing:  # An older format, in which reports arrived as they were made
            table[_ARRIVED] = table[_TIME]
        self._set(table, {0: ""} | {source_key(name): name for name in state["names"]})


@jit
def _arrived(
    time_s: Floats,
    position_m: Floats,
    speed_kmh: Floats,
    source: Floats,
    detector: Mask,
    interval_s: Floats,
    now_s: float,
) -> Table:
    new = np.zeros((_COLUMNS, len(time_s)))
    for row in range(len(time_s)):
        new[_TIME, row] = time_s[row]
        new[_POSITION, row] = position_m[row]
        new[_SPEED, row] = speed_kmh[row]
        new[_SOURCE, row] = source[row]
        new[_KIND, row] = -1 if detector[row] else min(source[row], 1)
        new[_INTERVAL, row], new[_NEW, row], new[_ARRIVED, row] = interval_s[row], 1, now_s
    return new


@jit_unchecked
def _marks(table: Table) -> tuple[Mask, Mask, Mask, Indices, Indices, Indices]:
    """The columns of `RecentReports` that the table does not hold."""
    size, count = table.shape[1], 0
    masks, group = np.empty((3, size), np.bool_), np.empty(size, np.intp)
    for row in range(size):
        masks[0, row], masks[1, row] = table[_KIND, row] > 0, table[_KIND, row] < 0
        masks[2, row] = table[_NEW, row] > 0
        count += row == 0 or table[_SOURCE, row] != table[_SOURCE, row - 1]
        group[row] = count - 1
    first, last = np.empty(count, np.intp), np.empty(count, np.intp)
    for row in range(size):
        first[group[size - 1 - row]], last[group[row]] = size - 1 - row, row
    return masks[0], masks[1], masks[2], first, last, group


@jit_unchecked
def _worth_keeping(
    recent: RecentReports, now_s: float, memory_s: float, oldest_s: float
) -> Indices:
    time_s, arrived_s, fate, tracked = recent.time_s, recent.arrived_s, recent.fate, recent.tracked
    kept = np.empty(len(time_s), np.bool_)
    for index, last in enumerate(recent.last):
        rows, awaited = range(recent.first[index], last + 1), False
        for row in rows:
            awaited |= fate[row] == OPEN
        heard = arrived_s[last] >= now_s - LONGEST_STEP_S
        for row in rows:
            lately = awaited and time_s[row] >= time_s[last] - memory_s
            needed = tracked[row] and (lately or (heard and last - row < _LAST_FEW))
            wanted = needed or arrived_s[row] > now_s - memory_s
            kept[row] = (wanted and time_s[row] >= oldest_s) or fate[row] == OPEN
    return marked(kept)


@jit_unchecked
def _without_frozen(table: Table) -> Table:
    """A receiver that has lost the sky repeats its last fix, in the midst of driving on.

    Such a report is neither false nor of any use. A vehicle that really stopped came in slowly.
    """
    time_s, position_m, speed_kmh = table[_TIME], table[_POSITION], table[_SPEED]
    useful, first, fix = np.ones(len(time_s), np.bool_), 0, 0
    frozen = False
    for row in range(1, len(time_s)):
        if table[_SOURCE, row] != table[_SOURCE, row - 1]:
            first = fix = row
        elif position_m[row] != position_m[row - 1]:
            fix = row
        elif table[_KIND, row] > 0 and table[_NEW, row] and speed_kmh[row] > _ROLLING_KMH:
            before = max(fix - 1, first)
            step_s = max(time_s[fix] - time_s[before], 1e-3)
            entering_kmh = KMH_PER_MPS * (position_m[fix] - position_m[before]) / step_s
            said_kmh = min(max(speed_kmh[fix], _ROLLING_KMH), speed_kmh[row])
            if entering_kmh >= _ENTERING_SHARE * said_kmh:
                useful[row], frozen = False, True
    return taken(table, marked(useful)) if frozen else table
