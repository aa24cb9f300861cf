"""ADMM for low-rank plus sparse completion with a covariance prior.

    minimise  w/2 |P(M - L - S)|^2  +  w k |S|_1  +  g |L|_{r,*}  +  1/2 L' K^-1 L

M and L are departures from the road's background speed, and P keeps the observed cells. The middle
terms are those of He et al. (TW-LSMC). In the code L is `low_rank`, S is `sparse` and Y is `dual`.

The data term and the truncated nuclear norm each get a copy of L, tied to it by a dual. One
iteration updates the two copies (pointwise, which yields S, and by singular values), then L (one
FFT, a product and an inverse FFT), then the duals. It is over-relaxed, as in Boyd et al. (2011),
section 3.4.3.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from wavegrid_solver.compiled import Float32Array, Float32Matrix, Indices, jit, jit_unchecked
from wavegrid_solver.fourier import filtered
from wavegrid_solver.prox import robust_fit, shrink_singular_values

# The norm's copy moves slowly and costs the most, so only every other iteration updates it.
RANK_EVERY = 2


class Data(NamedTuple):
    cells: Indices
    """Flat indices of the observed cells in the padded grid. The other fields match it."""
    observed_kmh: Float32Array
    weight: Float32Array
    threshold_kmh: Float32Array


@dataclass(frozen=True, slots=True)
class Problem:
    data: Data
    spectrum: Float32Array | None
    """The spectrum of the covariance K. None leaves that term out."""
    tiles: Indices
    """Flat indices `[tile, row, column]` of the low-rank matrices: the grid's first rows."""
    rank_weight: float = 1.0
    rank: int = 2
    upward: float = 1.0
    """A factor on the threshold of a cell that is faster than L."""


@dataclass(frozen=True, slots=True)
class State:
    """On the padded grid. A solve starts from it, and leaves its result in it."""

    low_rank: Float32Array
    sparse: Float32Array
    dual: Float32Array
    """`[2, row, column]`: the dual variables of the data term and of the nuclear norm."""

    @classmethod
    def cold(cls, shape: tuple[int, int]) -> Self:
        low_rank = np.zeros(shape, np.float32)
        return cls(low_rank, np.zeros_like(low_rank), np.zeros((2, *shape), np.float32))

    @classmethod
    def resumed(cls, low_rank: Float32Array, spectrum: Float32Array) -> Self:
        """From L alone. Every iteration leaves the sum of the duals at `K^-1 L`."""
        dual = np.zeros((2, *low_rank.shape), np.float32)
        dual[0] = filtered(low_rank, 1 / spectrum)
        return cls(low_rank, np.zeros_like(low_rank), dual)

    def move(self, columns: int = 1) -> None:
        """Advances by this many ticks. The oldest columns wrap around into the padding."""
        for matrix in (self.low_rank, self.sparse, self.dual.reshape(-1, self.dual.shape[2])):
            _rotate(matrix, columns % matrix.shape[1])


@jit_unchecked
def _rotate(matrix: Float32Matrix, shift: int) -> None:
    twice = np.empty(2 * matrix.shape[1], np.float32)
    second, moved = twice[matrix.shape[1] :], twice[shift:]
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            twice[column] = matrix[row, column]
        for column in range(shift):
            second[column] = twice[column]
        for column in range(matrix.shape[1]):
            matrix[row, column] = moved[column]


@dataclass(frozen=True, slots=True)
class Effort:
    """The stopping rules and step sizes of one solve."""

    max_iterations: int
    tolerance_kmh: float
    """For both residuals."""
    min_iterations: int = 1
    calm_kmh: float = 0.0
    """Fewer iterations are enough if S is empty and L changes by less than this."""
    ranks: bool = True
    """False: the norm's copy is not updated in this solve, and its dual stays constant."""
    rho: float = 0.07
    rank_rho: float = 0.04
    """The penalty for the norm's copy. That term is weak, and a large penalty slows convergence."""
    relaxation: float = 1.6


@dataclass(frozen=True, slots=True)
class Solution:
    iterations: int
    primal_residual_kmh: float
    """The larger RMS gap between L and its two copies. The data term's is weighted as the data."""
    dual_residual_kmh: float
    """RMS change of L in the last iteration."""
    converged: bool


def solve(problem: Problem, state: State, effort: Effort) -> Solution:
    data, shape, ranked = problem.data, state.low_rank.shape, problem.rank_weight > 0
    ranking = ranked and effort.ranks
    rho, rank_rho, relax = effort.rho, effort.rank_rho * ranking, effort.relaxation
    if problem.spectrum is not None:
        gain = _gain(problem.spectrum, rho + rank_rho)

    low_rank, dual, sparse = state.low_rank.ravel(), state.dual.reshape(2, -1), state.sparse.ravel()
    tiled = problem.tiles.size if ranked else 0
    tiles = problem.tiles.ravel()[:tiled]
    dual[1, tiled:] = 0
    shrunk = np.empty(0, np.float32)
    iterations, converged = 0, False
    while not converged and iterations < effort.max_iterations:
        fitted = _fit(data, low_rank, sparse, dual[0], rho, relax, problem.upward)
        if ranking and iterations % RANK_EVERY == 0:
            block = _prox_input(low_rank, dual[1], tiles, rank_rho).reshape(problem.tiles.shape)
            threshold = problem.rank_weight / rank_rho
            shrunk = shrink_singular_values(block, threshold, problem.rank).ravel()
            _update_rank_dual(shrunk, low_rank, dual[1], tiles, relax * rank_rho)
        right_side = _right_hand_side(low_rank, dual, rho + rank_rho)

        if problem.spectrum is None:
            updated = right_side / (rho + rank_rho)
        else:
            updated = filtered(right_side.reshape(shape), gain).ravel()
        dual_residual = _update_low_rank(updated, low_rank, dual, tiled, rho, rank_rho)
        iterations += 1
        early = iterations < min(effort.min_iterations, effort.max_iterations)
        if early and (dual_residual >= effort.calm_kmh or np.count_nonzero(sparse)):
            continue
        if dual_residual <= effort.tolerance_kmh or iterations == effort.max_iterations:
            primal_residual = _primal_residual(data, fitted, tiles[: len(shrunk)], shrunk, low_rank)
            converged = max(primal_residual, dual_residual) <= effort.tolerance_kmh
    return Solution(iterations, primal_residual, dual_residual, converged)


@jit_unchecked
def _fit(
    data: Data,
    low_rank: Float32Array,
    sparse: Float32Array,
    dual: Float32Array,
    rho: float,
    relax: float,
    upward: float,
) -> Float32Array:
    """Returns the data's copy at the observed cells. It sets S, and moves the copy's dual."""
    cells, observed_kmh, weight, threshold_kmh = data
    values = np.empty((3, len(cells)), np.float32)
    fitted, excess, cell_dual = values[0], values[1], values[2]
    for index, cell in enumerate(cells):
        if not 0 <= cell < len(low_rank):
            raise IndexError("an observed cell is off the grid")
        fitted[index], cell_dual[index] = low_rank[cell], dual[cell]
    as_float32: Any = np.float32(rho), np.float32(upward), np.float32(relax * rho)
    penalty, factor, strength = as_float32
    for index in range(len(cells)):
        current, given = fitted[index], (observed_kmh[index], weight[index], threshold_kmh[index])
        start = current - cell_dual[index] / penalty
        fitted[index], excess[index] = robust_fit(start, *given, penalty, factor)
        cell_dual[index] += strength * (fitted[index] - current)
    # In a cell with no observation, the copy is its starting point, L - Y / rho.
    kept = np.float32(1 - relax)
    for index in range(len(dual)):
        dual[index], sparse[index] = kept * dual[index], 0
    for index, cell in enumerate(cells):
        dual[cell], sparse[cell] = cell_dual[index], excess[index]
    return fitted


@jit
def _prox_input(
    low_rank: Float32Array, dual: Float32Array, tiles: Indices, rho: float
) -> Float32Array:
    start, step = np.empty(len(tiles), np.float32), np.float32(1 / rho)
    for index, cell in enumerate(tiles):
        start[index] = low_rank[cell] - dual[cell] * step
    return start


@jit
def _update_rank_dual(
    copy: Float32Array, low_rank: Float32Array, dual: Float32Array, tiles: Indices, strength: float
) -> None:
    for index, cell in enumerate(tiles):
        dual[cell] += np.float32(strength) * (copy[index] - low_rank[cell])


@jit_unchecked
def _gain(spectrum: Float32Matrix, rho: float) -> Float32Matrix:
    gain = np.empty_like(spectrum)
    given, result = spectrum.ravel(), gain.ravel()
    for index in range(len(given)):
        result[index] = given[index] / (np.float32(1) + np.float32(rho) * given[index])
    return gain


@jit_unchecked
def _right_hand_side(low_rank: Float32Array, dual: Float32Matrix, rho: float) -> Float32Array:
    right_side = np.empty_like(low_rank)
    for cell in range(len(right_side)):
        right_side[cell] = np.float32(rho) * low_rank[cell] + dual[0, cell] + dual[1, cell]
    return right_side


@jit_unchecked
def _update_low_rank(
    updated: Float32Array,
    low_rank: Float32Array,
    dual: Float32Matrix,
    tiled: int,
    rho: float,
    rank_rho: float,
) -> float:
    """Returns the RMS change of L."""
    for cell in range(tiled):
        dual[1, cell] -= np.float32(rank_rho) * (updated[cell] - low_rank[cell])
    squares = np.float32(0)
    for cell in range(len(low_rank)):
        change = updated[cell] - low_rank[cell]
        low_rank[cell] = updated[cell]
        dual[0, cell] -= np.float32(rho) * change
        squares += change * change
    return math.sqrt(squares / len(low_rank))


@jit
def _primal_residual(
    data: Data, fitted: Float32Array, tiles: Indices, shrunk: Float32Array, low_rank: Float32Array
) -> float:
    squares = total = tile_squares = 0.0
    cells, weight = data.cells, data.weight
    for index, cell in enumerate(cells):
        squares += weight[index] * (fitted[index] - low_rank[cell]) ** 2
        total += weight[index]
    for index, cell in enumerate(tiles):
        tile_squares += (shrunk[index] - low_rank[cell]) ** 2
    return math.sqrt(max(squares / max(total, 1e-30), tile_squares / max(len(tiles), 1)))
