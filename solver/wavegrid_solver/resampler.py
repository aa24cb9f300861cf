"""Interpolates from whole columns of the oblique grid to the cells of an ordinary one."""

from typing import Annotated

import numpy as np

from wavegrid_solver.compiled import Float32Matrix, Floats, Indices, jit_unchecked
from wavegrid_solver.grid import ObliqueGrid


class Resampler:
    def __init__(self, grid: ObliqueGrid, centres_m: Floats) -> None:
        row, column, weight = grid.corners(np.full(len(centres_m), grid.tick_s / 2), centres_m)
        # A point between two rows takes from its own tick and from the ticks either side.
        self._corners = row, np.clip(column, -1, 1) + 1, weight.astype(np.float32)
        self._rows = grid.rows

    def __call__(self, columns: Float32Matrix) -> Float32Matrix:
        """`[row, tick]` to `[cell, tick]`, less the first and the last tick."""
        assert len(columns) == self._rows
        return _interpolated(columns, *self._corners)


@jit_unchecked
def _interpolated(
    columns: Float32Matrix,
    row: Annotated[Indices, 2],
    lag: Annotated[Indices, 2],
    weight: Float32Matrix,
) -> Float32Matrix:
    cells = np.zeros((len(row), columns.shape[1] - 2), np.float32)
    for cell in range(len(row)):
        for corner in range(4):
            source, share = columns[row[cell, corner], lag[cell, corner] :], weight[cell, corner]
            for tick in range(cells.shape[1]):
                cells[cell, tick] += share * source[tick]
    return cells
