"""Brings a warm start up to date with the newest reports, before ADMM continues from it.

ADMM spreads new data slowly into unobserved cells, and most of the live row is unobserved. But
from one tick to the next only the newest observations change, and their effect on the dual is
local. So the optimality condition of the data and covariance terms,

    L = K Y,    Y = w (M - S - L) on the observed cells,

is solved exactly for the newest cells of each stretch of road, with the rest of Y held fixed. At
the solution this changes nothing, so it alters the path of the iteration and not its end.
"""

from typing import Annotated, NamedTuple

import numpy as np
from scipy.linalg import lapack

from wavegrid_solver.admm import Data, Problem, State
from wavegrid_solver.compiled import Float32Array, Float32Matrix, Indices, jit
from wavegrid_solver.fourier import filtered

STRETCH_ROWS = 32
OVERLAP_ROWS = 10
NEWEST_CELLS = 96
_WEIGHTLESS = 1e-4


def lag_table(kernel: Float32Array, columns: int) -> Float32Array:
    """K by lag, with no lag at the centre, for observations that lie in the first `columns`."""
    rows = STRETCH_ROWS + 2 * OVERLAP_ROWS
    by_row = kernel.take(np.arange(-rows, rows + 1), axis=0, mode="wrap")
    return by_row.take(np.arange(-columns, columns + 1), axis=1, mode="wrap")


class _Newest(NamedTuple):
    """The newest cells of each stretch and of its overlaps, as `[stretch, cell]`."""

    cells: Annotated[Indices, 2]
    noise: Float32Matrix
    gap_kmh: Float32Matrix
    """The residual to remove. It is 0 in an overlap, which the neighbouring stretch handles."""
    size: Indices
    """By stretch. 0 for one with no new data."""


def newton_step(
    problem: Problem, state: State, lags: Float32Matrix, since: int, removed: Indices
) -> None:
    """`lags` is a `lag_table`. Observations from column `since` on are new.

    So are the cells that are `removed`: observed at the last solve, and since found to be false.
    """
    assert problem.spectrum is not None
    newest = _newest(problem.data, removed, state.low_rank, state.sparse, state.dual[0], since)
    step, sizes = np.zeros(state.low_rank.shape, np.float32), newest.size.tolist()
    for stretch, size in enumerate(sizes):
        if size:
            cells = newest.cells[stretch, :size]
            system = _system(cells, newest.noise[stretch], lags, state.low_rank.shape[1])
            _, change, failed = lapack.sposv(system.T, newest.gap_kmh[stretch, :size], 1, 1)
            if not failed:
                step.ravel()[cells] += change
    if any(sizes):
        state.dual[0] += step
        state.low_rank[:] += filtered(step, problem.spectrum)


@jit
def _newest(
    data: Data,
    removed: Indices,
    low_rank: Float32Matrix,
    sparse: Float32Matrix,
    dual: Float32Matrix,
    since: int,
) -> _Newest:
    observed, observed_kmh, weights, _ = data
    rows, columns = low_rank.shape
    count = len(observed) + len(removed)
    # A list of the cells in each column, linked through `following`
    heads, following = np.full(columns, -1), np.empty(count, np.intp)
    for index in range(count - 1, -1, -1):
        cell = observed[index] if index < len(observed) else removed[index - len(observed)]
        column = int(np.uint32(cell) % np.uint32(columns))
        following[index], heads[column] = heads[column], index

    stretches = rows // STRETCH_ROWS + 1
    shape = stretches, NEWEST_CELLS
    cells, size, residual = (
        np.empty(shape, np.intp),
        np.zeros(stretches, np.intp),
        np.zeros(stretches),
    )
    noise, gap_kmh = np.empty(shape, np.float32), np.zeros(shape, np.float32)
    for column in range(columns - 1, -1, -1):
        index = heads[column]
        while index >= 0:
            seen = index < len(observed)
            cell = observed[index] if seen else removed[index - len(observed)]
            row = np.intp(np.uint32(cell) // np.uint32(columns)).item()
            first = max(row - OVERLAP_ROWS, 0) // STRETCH_ROWS
            for stretch in range(first, min((row + OVERLAP_ROWS) // STRETCH_ROWS + 1, stretches)):
                at = size[stretch]
                if at < NEWEST_CELLS:
                    weight = weights[index] if seen else _WEIGHTLESS
                    cells[stretch, at], noise[stretch, at], size[stretch] = cell, 1 / weight, at + 1
                    if column >= since and row // STRETCH_ROWS == stretch:
                        fitted_kmh = low_rank[row, column] + sparse[row, column]
                        reported_kmh = observed_kmh[index] if seen else 0.0
                        gap_kmh[stretch, at] = (
                            reported_kmh - fitted_kmh - dual[row, column] / weight
                        )
                        residual[stretch] += abs(gap_kmh[stretch, at])
            index = following[index]
    for stretch in range(len(size)):
        if not residual[stretch]:
            size[stretch] = 0
    return _Newest(cells, noise, gap_kmh, size)


@jit
def _system(
    cells: Indices, noise: Float32Array, lags: Float32Matrix, columns: int
) -> Float32Matrix:
    """The upper triangle of `K + 1/w` among these cells."""
    lagged, place = lags.ravel(), np.empty(len(cells), np.intp)
    for index, cell in enumerate(cells):
        place[index] = cell // columns * lags.shape[1] + cell % columns
    system = np.zeros((len(cells), len(cells)), np.float32)
    for one in range(len(cells)):
        origin = place[one] + len(lagged) // 2
        for other in range(one, len(cells)):
            system[one, np.uintp(other)] = lagged[np.uintp(origin - place[np.uintp(other)])]
        system[one, one] += noise[one]
    return system
