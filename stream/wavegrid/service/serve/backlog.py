"""One segment's input between its decoding and its turn at the estimator.

Single probes and batches gather as lists and become arrays together, which keeps them cheap.
They leave in chunks, so that no turn takes long.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.model.arrival_times import ArrivalTimes
from wavegrid.model.config.settings import Settings
from wavegrid.model.messages.decode import Rows
from wavegrid.model.plausibility import MAX_TIME_S
from wavegrid.model.privacy import Pseudonyms
from wavegrid.model.probes import Floats, Probes
from wavegrid.service.rejects import ROWS_PER_OFFSET

CHUNK_S = 60.0
CHUNK_ROWS = 8192
_COLUMNS = len(Rows._fields) + 1  # With the origin for the row, and then the Kafka timestamp

_Column = Sequence[float | None]


class Chunk(NamedTuple):
    probes: Probes
    stamp_s: Floats
    """The Kafka timestamp of each row's record. With none, its arrival or the time of reading."""
    clock_s: Floats
    """Its arrival or own time, whichever the estimator's clock follows. 0 if it is invalid."""
    delay_s: Floats
    """From its own time to its arrival on Kafka. NaN where that is not known."""
    marked: bool
    """Its records are marked as a replay."""

    def part(self, rows: slice | NDArray[np.bool_]) -> "Chunk":
        columns = self.stamp_s[rows], self.clock_s[rows], self.delay_s[rows]
        return Chunk(self.probes[rows], *columns, self.marked)


class FlushAt(NamedTuple):
    offset: int


class Backlog:
    def __init__(self, settings: Settings, pseudonyms: Pseudonyms | None) -> None:
        self._arrivals = ArrivalTimes(settings)
        self._marked = False
        self._pseudonyms = pseudonyms
        self._sealed: deque[Chunk | FlushAt] = deque()
        self._rows = 0  # In `_columns`
        self._singles: list[Any] = []
        self._columns: list[list[Any]] = [[] for _ in range(_COLUMNS)]
        self._newest_s, self._first_s = -math.inf, math.inf
        self._noted_s = -math.inf
        self.came_after_s = -math.inf
        """The newest row was not yet on its partition at this Unix time."""

    def __bool__(self) -> bool:
        return bool(self._sealed or self._singles or self._rows)

    @property
    def newest_s(self) -> float:
        """The approximate clock time after the buffered rows, if their timestamps are valid."""
        self._move_singles_to_columns()
        return self._newest_s

    @property
    def is_long(self) -> bool:
        """It holds more than one turn's work."""
        span_s = self.newest_s - self._first_s
        return bool(self._sealed) or span_s > CHUNK_S or self._rows >= CHUNK_ROWS

    def mark(self, replay: bool, now_s: float) -> None:
        """Says whether the rows that follow are marked as a replay."""
        if replay != self._marked:
            self._seal(now_s)
            self._marked = replay

    def add_one(self, row: tuple[Any, ...], offset: int, stamp_ms: int) -> None:
        self._singles += (*row, offset * ROWS_PER_OFFSET, stamp_ms)

    def add(self, rows: Rows, offset: int, stamp_ms: int) -> None:
        self._move_singles_to_columns()
        first = offset * ROWS_PER_OFFSET
        self._extend([*rows[:-1], [first + row for row in rows.row], [stamp_ms] * len(rows.row)])

    def add_flush(self, offset: int, now_s: float) -> None:
        self._seal(now_s)
        self._sealed.append(FlushAt(offset))

    def note(self, caught_up_s: float) -> None:
        """Call after adding rows, with the time when the partition was last read to its end."""
        if self.newest_s > self._noted_s:
            self._noted_s, self.came_after_s = self._newest_s, caught_up_s

    def take(self, newest_probe_s: float | None, now_s: float) -> Chunk | FlushAt:
        """Removes and returns the next flush, or up to a minute of rows."""
        if not self._sealed:
            self._seal(now_s)
        head = self._sealed.popleft()
        if isinstance(head, FlushAt):
            return head
        time_s = head.clock_s[:CHUNK_ROWS]
        beyond = time_s > max(newest_probe_s or 0.0, min(time_s[:2].tolist())) + CHUNK_S
        rows = max(int(beyond.argmax()), 1) if np.count_nonzero(beyond) else len(time_s)
        if rows == len(head.probes):
            return head
        self._sealed.appendleft(head.part(slice(rows, None)))
        return head.part(slice(rows))

    def _move_singles_to_columns(self) -> None:
        if self._singles:
            self._extend([self._singles[column::_COLUMNS] for column in range(_COLUMNS)])
            self._singles = []

    def _extend(self, columns: list[Any]) -> None:
        if columns[0]:
            time_s, *_, arrival_s, interval_s, _, _, stamp_ms = columns
            timing = time_s, arrival_s, interval_s, stamp_ms
            if not self._rows:
                self._first_s = self._newest_clock_s(*(column[:1] for column in timing))
            self._rows += len(time_s)
            self._newest_s = max(self._newest_s, self._newest_clock_s(*timing))
        for column, more in zip(self._columns, columns, strict=True):
            column += more

    def _newest_clock_s(
        self, time_s: _Column, arrival_s: _Column, interval_s: _Column, stamp_ms: _Column
    ) -> float:
        """Approximates the newest `clock_s` without building arrays, to schedule a turn."""
        own_s = _largest(time_s) + _largest(interval_s) / 2
        came_s = _largest(arrival_s), _largest(stamp_ms) / 1000
        return self._arrivals.followed_s(own_s, *came_s, marked=self._marked)

    def _seal(self, now_s: float) -> None:
        """Converts the gathered rows to a chunk."""
        self._move_singles_to_columns()
        *values, detector, arrival_s, interval_s, flow_vph, origin, stamp_ms = self._columns
        if not origin:
            return
        probes = Probes.of(
            *values,
            detector=detector if any(detector) else False,
            origin=origin,
            arrival_s=None if arrival_s.count(None) == len(arrival_s) else arrival_s,
            interval_s=interval_s if any(interval_s) else None,
            flow_vph=None if flow_vph.count(None) == len(flow_vph) else flow_vph,
        )
        probes, stamp_s = pseudonymised(probes, self._pseudonyms), np.array(stamp_ms) / 1000
        if np.count_nonzero(unstamped := stamp_s <= 0):
            np.copyto(stamp_s, np.fmin(probes.arrival_s, now_s), where=unstamped)
        probes, delay_s = self._arrivals.resolve(probes, stamp_s, now_s, marked=self._marked)
        clock_s = valid_times(probes.received_s)
        self._sealed.append(Chunk(probes, stamp_s, clock_s, delay_s, self._marked))
        self._columns, self._rows = [[] for _ in range(_COLUMNS)], 0
        self._newest_s, self._first_s, self._noted_s = -math.inf, math.inf, -math.inf


def _largest(column: _Column) -> float:
    return max((0.0, *filter(None, column)))


def valid_times(time_s: Floats) -> Floats:
    """Replaces invalid times with 0. The estimator rejects them later with a precise reason."""
    return np.where(np.abs(time_s) <= MAX_TIME_S, time_s, 0)


def pseudonymised(probes: Probes, pseudonyms: Pseudonyms | None) -> Probes:
    if pseudonyms is None:
        return probes
    return replace(probes, vehicle_id=np.array(list(map(pseudonyms, probes.vehicle_id)), object))
