from copy import deepcopy
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft

from wavegrid_solver.admm import Data, Effort, Problem, State, solve
from wavegrid_solver.covariance import default_covariance
from wavegrid_solver.grid import ObliqueGrid, wave_tiles
from wavegrid_solver.newton_step import lag_table, newton_step

GRID = ObliqueGrid(0, 500, 60, 5, -18)
SPECTRUM = default_covariance(-18).spectrum(GRID)
LAGS = lag_table(fft.irfft2(SPECTRUM, GRID.shape), GRID.ticks)
NONE = np.empty(0, int)
THOROUGH = Effort(max_iterations=5_000, tolerance_kmh=2e-4, rank_rho=0.3)


def window(tick):
    """Vehicles every 30 s through waves, as the window stands at a tick."""
    row = np.tile(np.arange(GRID.rows), 20)
    column = np.repeat(np.arange(20) * 6 - 20, GRID.rows) + row // 2
    speed_kmh = (
        20 * np.sin((column + row) / 5)
        + (row - 10) * np.cos((column + row) / 7)
        + np.random.default_rng(0).normal(0, 1, len(row))
    )
    inside = (column >= tick) & (column < tick + GRID.ticks)
    full = np.ones(inside.sum(), np.float32)
    cells = (row * GRID.shape[1] + column - tick)[inside]
    observed = speed_kmh[inside].astype(np.float32)
    return Problem(Data(cells, observed, 30 * full, 8 * full), SPECTRUM, wave_tiles(GRID))


def solved(problem, effort=THOROUGH, start=None):
    state = deepcopy(start) or State.cold(GRID.shape)
    return state, solve(problem, state, effort)


def a_tick_later(state):
    state.move()
    return state


def on_road(state):
    return state.low_rank[: GRID.rows, : GRID.ticks]


def test_a_small_convex_case_agrees_with_an_independent_solver():
    random, shape = np.random.default_rng(1), (6, 10)
    cells = np.sort(random.choice(60, 30, replace=False))
    observed = 10 * np.sin(cells % 10) + random.normal(0, 1, 30)
    observed[[4, 17]] += [60, -50]
    weight, threshold, rank_weight = random.uniform(0.5, 2, 30), 3.0, 1.5
    row, column = np.indices(shape)
    kernel = 30 * np.exp(-np.minimum(row, 6 - row) / 3 - np.minimum(column, 10 - column) / 2)
    tiles = (row * 10 + (column - row) % 10)[None, :4]

    row, column = row.ravel(), column.ravel()
    covariance = kernel[row[:, None] - row, column[:, None] - column]
    low_rank, sparse = cp.Variable(60), cp.Variable(30)
    objective = (
        weight @ cp.square(observed - low_rank[cells] - sparse) / 2
        + threshold * weight @ (cp.neg(sparse) + 0.5 * cp.pos(sparse))
        + rank_weight * cp.normNuc(cp.reshape(low_rank[tiles.ravel()], (4, 10), order="C"))
        + cp.sum_squares(np.linalg.inv(np.linalg.cholesky(covariance)) @ low_rank) / 2
    )
    cp.Problem(cp.Minimize(objective)).solve(solver=cp.CLARABEL)

    columns = (np.float32(part) for part in (observed, weight, np.full(30, threshold)))
    spectrum = fft.rfft2(kernel).real.astype(np.float32, order="C")
    problem = Problem(Data(cells, *columns), spectrum, tiles, rank_weight, rank=0, upward=0.5)
    state = State.cold(shape)
    solution = solve(problem, state, Effort(5_000, 1e-5, rho=0.1, rank_rho=0.1))
    assert solution.converged
    np.testing.assert_allclose(state.low_rank.ravel(), low_rank.value, atol=0.01)
    np.testing.assert_allclose(state.sparse.ravel()[cells], sparse.value, atol=0.01)
    assert abs(sparse.value[4]) > 20


def test_a_warm_and_a_cold_start_reach_the_same_solution_the_warm_one_sooner():
    before, _ = solved(window(0))
    warm_state, warm = solved(window(1), start=a_tick_later(before))
    cold_state, cold = solved(window(1))
    assert warm.converged
    assert cold.converged
    assert warm.iterations < cold.iterations
    np.testing.assert_allclose(on_road(warm_state), on_road(cold_state), atol=0.1)


@pytest.mark.parametrize("columns", [0, 1, 7, 160, 163])
def test_a_state_moves_round_its_padding(columns):
    state, _ = solved(window(0), Effort(5, 0))
    expected = [np.roll(part, -columns, axis=-1) for part in (state.low_rank, state.dual)]
    state.move(columns)
    np.testing.assert_array_equal(state.low_rank, expected[0])
    np.testing.assert_array_equal(state.dual, expected[1])


def test_a_head_start_brings_the_newest_column_nearer_to_the_solution():
    before = a_tick_later(solved(window(0))[0])
    best, _ = solved(window(1), start=before)
    ahead = deepcopy(before)
    newton_step(window(1), ahead, LAGS, GRID.ticks - 1, NONE)

    def gap(state):
        return np.linalg.norm((on_road(state) - on_road(best))[:, -1])

    assert gap(ahead) < gap(before) / 5


def test_a_head_start_leaves_a_solution_alone():
    best, _ = solved(window(0))
    ahead = deepcopy(best)
    newton_step(window(0), ahead, LAGS, 55, NONE)
    np.testing.assert_allclose(on_road(ahead), on_road(best), atol=0.02)


def test_a_solve_stops_at_its_cap_and_says_that_it_did_not_converge():
    _, solution = solved(window(0), replace(THOROUGH, max_iterations=3))
    assert (solution.iterations, solution.converged) == (3, False)
    assert min(solution.primal_residual_kmh, solution.dual_residual_kmh) > THOROUGH.tolerance_kmh


def test_s_takes_a_false_cell_and_spares_l():
    clean, false = window(0), window(0)
    false.data.observed_kmh[90] += 80
    sound, spoilt = (solved(problem, Effort(500, 0.005))[0] for problem in (clean, false))
    assert np.flatnonzero(np.abs(spoilt.sparse) > 20).tolist() == [clean.data.cells[90]]
    assert np.abs(on_road(spoilt) - on_road(sound)).max() < 30


def test_a_state_can_be_resumed_from_l_alone():
    state, _ = solved(window(0), Effort(20, 0))
    resumed = State.resumed(state.low_rank, SPECTRUM)
    assert resumed.dual.sum(axis=0) == pytest.approx(state.dual.sum(axis=0), abs=0.05)
