"""One segment's input between its decoding and its turn at the estimator.

Rows gather as lists and become arrays once, so that a probe in a record of its own costs about
as little as one in a batch. They leave in pieces, so that no turn takes long.
"""

import math
from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wavegrid.messages.decode import Rows
from wavegrid.probes import Floats, Probes
from wavegrid.service.privacy import Pseudonyms
from wavegrid.service.rejects import ROWS_PER_OFFSET

PIECE_S = 60.0
PIECE_ROWS = 8192


class Piece(NamedTuple):
    probes: Probes
    stamp_s: Floats
    """The Kafka timestamp of each row's record."""


class FlushAt(NamedTuple):
    offset: int


class Backlog:
    def __init__(self, pseudonyms: Pseudonyms | None) -> None:
        self._pseudonyms = pseudonyms
        self._sealed: deque[Piece | FlushAt] = deque()
        self._singles: list[Any] = []
        self._columns: list[list[Any]] = [[] for _ in range(7)]
        self._newest_s, self._first_s = -math.inf, math.inf
        self._noted_s = -math.inf
        self.came_after_s = -math.inf
        """The newest row was not yet on its partition at this Unix time."""

    def __bool__(self) -> bool:
        return bool(self._sealed or self._singles or self._columns[0])

    @property
    def newest_s(self) -> float:
        """Of the rows that have gathered since the last turn, wrongly dated ones included."""
        self._spread_singles()
        return self._newest_s

    @property
    def deep(self) -> bool:
        """It holds more than one turn's work."""
        span_s = self.newest_s - self._first_s
        return bool(self._sealed) or span_s > PIECE_S or len(self._columns[0]) >= PIECE_ROWS

    def add_one(self, row: tuple[Any, ...], offset: int, stamp_ms: int) -> None:
        self._singles += (*row, offset * ROWS_PER_OFFSET, stamp_ms)

    def add(self, rows: Rows, offset: int, stamp_ms: int) -> None:
        self._spread_singles()
        first = offset * ROWS_PER_OFFSET
        whole = isinstance(rows.row, range)
        origins = range(first, first + len(rows.row)) if whole else [first + n for n in rows.row]
        self._extend([*rows[:5], origins, [stamp_ms] * len(origins)])

    def add_flush(self, offset: int) -> None:
        self._seal()
        self._sealed.append(FlushAt(offset))

    def note(self, caught_up_s: float) -> None:
        """To be called after adding rows, with the time when the partition was last read out."""
        if self.newest_s > self._noted_s:
            self._noted_s, self.came_after_s = self._newest_s, caught_up_s

    def take(self, newest_probe_s: float | None) -> Piece | FlushAt:
        """The next flush, or the next rows as far as a minute on."""
        if not self._sealed:
            self._seal()
        head = self._sealed.popleft()
        if isinstance(head, FlushAt):
            return head
        time_s = np.nan_to_num(head.probes.time_s[:PIECE_ROWS], posinf=0)
        beyond = time_s > max(newest_probe_s or 0.0, time_s[:2].min()) + PIECE_S
        rows = max(int(beyond.argmax()), 1) if beyond.any() else len(time_s)
        if rows == len(head.probes):
            return head
        self._sealed.appendleft(Piece(head.probes[rows:], head.stamp_s[rows:]))
        return Piece(head.probes[:rows], head.stamp_s[:rows])

    def _spread_singles(self) -> None:
        if self._singles:
            self._extend([self._singles[column::7] for column in range(7)])
            self._singles = []

    def _extend(self, columns: list[Any]) -> None:
        if columns[0] and not self._columns[0]:
            self._first_s = columns[0][0] or 0.0
        self._newest_s = max((self._newest_s, *filter(None, columns[0])))
        for column, more in zip(self._columns, columns, strict=True):
            column += more

    def _seal(self) -> None:
        self._spread_singles()
        time_s, position_m, speed_kmh, names, detector, origin, stamp_ms = self._columns
        if time_s:
            # Told their type, NumPy need not go through the lists twice.
            detectors = np.fromiter(detector, bool) if any(detector) else False
            origins = np.fromiter(origin, np.int64, len(origin))
            probes = Probes.of(
                time_s, position_m, speed_kmh, names, detector=detectors, origin=origins
            )
            stamp_s = np.fromiter(stamp_ms, np.int64, len(stamp_ms)) / 1000
            self._sealed.append(Piece(hidden(probes, self._pseudonyms), stamp_s))
        self._columns = [[] for _ in range(7)]
        self._newest_s, self._first_s = -math.inf, math.inf
        self._noted_s = -math.inf


def hidden(probes: Probes, pseudonyms: Pseudonyms | None) -> Probes:
    if pseudonyms is None:
        return probes
    return replace(probes, vehicle_id=np.array(list(map(pseudonyms, probes.vehicle_id)), object))
