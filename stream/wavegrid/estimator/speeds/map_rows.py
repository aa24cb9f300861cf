"""From a solve to the rows of a map, with the network's correction or without it."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from wavegrid_solver.compiled import Float32Array, Float32Matrix, Table, jit, jit_unchecked
from wavegrid_solver.covariance import Covariance
from wavegrid_solver.grid import Observations

_COMPLETE_AFTER = 2  # Ticks until a cell's reports are all in


class Solved(NamedTuple):
    """A solve and what it was given, moved to the present tick."""

    tick: int
    age: int
    """Ticks since the solve. Models are fitted only to a fresh one."""
    low_rank: Float32Array
    background_kmh: Float32Array
    seen: Observations
    sums: Float32Array
    """The window's. Those of a fresh solve include the provisional reports."""
    covariance: Covariance
    scatter: float
    """The mean square of the cells' distance from L."""
    newest_column: int
    """The newest column that has a report."""

    def complete_ticks(self, after: int, live: int) -> range:
        """The newest few ticks past `after` whose reports are all in. `live` is this tick's column.

        A late feed fills a column late, and a batch fills several at once.
        """
        newest = self.tick - max(live - self.newest_column, 0) - _COMPLETE_AFTER
        return range(max(after + 1, newest - 5), newest + 1)


class MapRows(Protocol):
    state: Any
    """A dataclass. Its field `past` holds earlier maps, which a full checkpoint leaves out."""

    def rows(self, solved: Solved, overdue_s: float) -> tuple[Float32Array, Float32Array]:
        """Speed and sigma on the oblique grid, for a map's ticks and one more on each side.

        A map that has been stale for `overdue_s` is as uncertain as a forecast that far ahead.
        """

    def restart(self) -> None: ...


@jit_unchecked
def in_tenths(cells: Float32Matrix, most: float) -> Table:
    """`[cell, row]` to `[row, cell]`, from 0 to `most`, and rounded so that it is short as JSON."""
    rows, faults = np.empty((cells.shape[1], len(cells))), 0
    for cell in range(len(cells)):
        for row in range(len(rows)):
            rows[row, cell] = np.rint(cells[cell, row] * np.float32(10))
    tenths = rows.ravel()
    for index in range(len(tenths)):
        faults += not abs(tenths[index]) < math.inf
        tenths[index] = min(tenths[index] / 10, most) if tenths[index] > 0 else 0.0
    if faults:
        raise FloatingPointError("a map is not finite")
    return rows


@jit
def scatter_and_newest(seen: Observations, low_rank: Float32Matrix) -> tuple[float, int]:
    row, column, departure_kmh = seen[:3]
    squares, newest = 0.0, 0
    for index in range(len(row)):
        squares += (departure_kmh[index] - low_rank[row[index], column[index]]) ** 2
        newest = max(newest, column[index])
    return squares / (len(row) + 10), newest
