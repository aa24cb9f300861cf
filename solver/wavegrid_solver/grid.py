"""The oblique grid, and the conversion from it to ordinary time and position.

A report at `(x, t)` belongs to the wave `floor((t + x / |w|) / tick)`, for a wave speed `w`. A row
is as long as a wave travels in one tick, so a wave moves exactly one row a tick. That lets each
row be stored shifted to its own time: an array `[row, column]` of parallelograms with no empty
corners, however long the road, in which a wave is a diagonal. `wave_tiles` reads the diagonals
back as the columns of the matrix that is nearly low-rank.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid_solver.compiled import Float32Array, Floats, Indices, jit_helper
from wavegrid_solver.fourier import fitting_size
from wavegrid_solver.units import KMH_PER_MPS

# The FFT joins opposite edges, so unobserved padding keeps them apart.
PADDING_M = 1350.0
PADDING_S = 390.0
PADDED_FORECAST_S = 60.0  # Those are enough for a forecast this long.
TILE_ROWS = 32  # The singular value step works on this many rows at a time, to stay linear.


class Observations(NamedTuple):
    """The cells of a grid that hold reports, by row and then by column."""

    row: Indices
    column: Indices
    departure_kmh: Float32Array
    """Their mean speed, less the road's background speed in that row."""
    passes: Float32Array
    """The weight of that mean, in vehicle passes."""
    confirmed: Float32Array
    """The share of them that the vehicles' own movement confirms."""
    source: NDArray[np.int16]
    """A number for the vehicle or detector that last reported in the cell. 0 if none had an id."""


class Lattice(NamedTuple):
    """A grid's geometry, in a form that compiled functions accept."""

    start_m: float
    row_m: float
    rows: int
    tick_s: float
    oblique: bool


@jit_helper
def locate(lattice: Lattice, time_s: float, position_m: float) -> tuple[int, int]:
    """The row and column of a report. A slanted cell reaches into the next tick."""
    along = (position_m - lattice.start_m) / lattice.row_m
    row = min(int(along), lattice.rows - 1)
    slant = along - row - 0.5 if lattice.oblique else 0.0
    return row, math.floor(time_s / lattice.tick_s + slant)


@dataclass(frozen=True)
class ObliqueGrid:
    """Covers `length_m` from `start_m` and `ticks` columns from time 0, and then the padding."""

    start_m: float
    length_m: float
    ticks: int
    tick_s: float
    wave_speed_kmh: float
    oblique: bool = True
    """False gives rectangular cells of the same size."""
    forecast_ticks: int = 0
    """How far into the padding the solution is read."""

    @cached_property
    def row_m(self) -> float:
        return abs(self.wave_speed_kmh) / KMH_PER_MPS * self.tick_s

    @cached_property
    def rows(self) -> int:
        """Rows on the road."""
        return max(1, math.ceil(self.length_m / self.row_m - 1e-6))

    @cached_property
    def shape(self) -> tuple[int, int]:
        """A longer forecast must end as much nearer to the newest column than to the oldest, and
        a wave that leaves the road's start must stay as far from its end."""
        more = max(self.forecast_ticks - round(PADDED_FORECAST_S / self.tick_s), 0)
        return (
            fitting_size(self.rows + round(PADDING_M / self.row_m) + more),
            fitting_size(self.ticks + round(PADDING_S / self.tick_s) + 2 * more),
        )

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(float(self.start_m), self.row_m, self.rows, float(self.tick_s), self.oblique)

    def rows_around(self, position_m: float) -> slice:
        row = int((position_m - self.start_m) // self.row_m)
        return slice(max(row - 1, 0), row + 2)

    def centres(self, row: Indices, column: Indices) -> tuple[Floats, Floats]:
        """The time and position at the middle of each cell: the inverse of `locate`."""
        return (column + 0.5) * self.tick_s, self.start_m + (row + 0.5) * self.row_m

    def corners(self, time_s: Floats, position_m: Floats) -> tuple[Indices, Indices, Floats]:
        """Rows, columns and weights `[point, 4]` that interpolate along and across the waves."""
        along = np.clip((position_m - self.start_m) / self.row_m - 0.5, 0, self.rows - 1)
        row = np.minimum(along.astype(np.intp), max(self.rows - 2, 0))[:, None] + [0, 0, 1, 1]
        off_row = along[:, None] - row
        across = time_s[:, None] / self.tick_s - 0.5 + (off_row if self.oblique else 0 * off_row)
        column = np.floor(across).astype(np.intp) + np.array([0, 1, 0, 1])
        weight = (1 - np.abs(off_row)) * (1 - np.abs(across - column))
        return np.minimum(row, self.rows - 1), column, weight


@lru_cache(maxsize=64)
def wave_tiles(grid: ObliqueGrid) -> Indices:
    """Flat indices `[tile, row, wave]` into the padded grid. The last tile may end in padding."""
    tiles = -(-grid.rows // TILE_ROWS)
    height = -(-grid.rows // tiles)
    rows, columns = grid.shape
    row = np.arange(min(tiles * height, rows // height * height)).reshape(-1, height, 1)
    return row * columns + (np.arange(columns) - row * grid.oblique) % columns
