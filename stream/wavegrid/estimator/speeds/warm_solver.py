"""Carries the solver's state and its covariance from tick to tick."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.speeds.ablation import Ablation
from wavegrid.estimator.speeds.objective import formulate
from wavegrid_solver.admm import Effort, Solution, State, solve
from wavegrid_solver.compiled import (
    Float32Array,
    Float32Matrix,
    Floats,
    Indices,
    jit,
    jit_unchecked,
)
from wavegrid_solver.covariance import Covariance
from wavegrid_solver.fourier import kernel_of
from wavegrid_solver.grid import ObliqueGrid, Observations
from wavegrid_solver.learning import Learner
from wavegrid_solver.newton_step import lag_table, newton_step
from wavegrid_solver.patches import draw_patch, hold_out_source

# After a Newton step a large rho keeps what it found. From nothing, a small one spreads faster.
# The Newton step fits every report, and one iteration is too few for S to undo that.
WARM = Effort(
    max_iterations=12, tolerance_kmh=1.0, min_iterations=2, calm_kmh=0.05, rho=0.3, relaxation=1.2
)
# The norm's dual is small and changes slowly, so most ticks leave it as it is.
BRIEF, RANK_EVERY_TICKS = replace(WARM, ranks=False), 12
COLD = Effort(max_iterations=100, tolerance_kmh=0.03, rho=0.07, relaxation=1.6)
WARM_FOR_S = 60.0
# A cell's weight fades out over this share of the window, since a sudden loss disturbs the solve.
FADING_SHARE = 0.3
# Learning has settled after `SETTLED_ROUNDS` rounds, and then runs half as often.
LEARN_EVERY_S, SETTLED_ROUNDS = 30.0, 20
_ROWS_PER_PATCH, _MAX_PATCHES = 40, 3
_SOURCES_HELD_OUT = 3  # At each round of learning
_DIVERGED_KMH = 1_000.0
_SAVED_STEP_KMH, _MOST_STEPS = 0.02, 16_000  # Further than any speed is from another


@dataclass(frozen=True, slots=True)
class _SavedSolution:
    steps: NDArray[np.int16]
    """L, as rounded differences from column to column."""
    sparse: Float32Array
    age: int
    open_cells: NDArray[np.int32]


@dataclass(frozen=True, slots=True)
class SolverState:
    """The fields of the `Learner`, and the last solution, which a cold solve can find again."""

    logs: Floats
    information: Floats
    evidence: Floats
    mean_square: float
    rounds: int
    solution: _SavedSolution | None


class WarmSolver:
    def __init__(self, grid: ObliqueGrid, prior: Covariance, ablation: Ablation) -> None:
        self._grid, self._ablation = grid, ablation
        self._learner = Learner(prior)
        self._state: State | None = None
        self._rounds = 0  # Of learning
        self.age = 0
        """Ticks since the last solve."""
        fading = (np.arange(grid.ticks, dtype=np.float32) + 1) / (FADING_SHARE * grid.ticks)
        self._open_cells: Indices = np.empty(0, np.intp)
        """Those of the last solve that may yet be withdrawn."""
        self._fade = np.minimum(fading, 1) ** 3
        self._update_covariance()

    @property
    def solved(self) -> State | None:
        """The last solution, moved to the present tick."""
        return self._state

    def move(self, ticks: int) -> None:
        self.age += ticks
        if self._state is not None and self.age * self._grid.tick_s <= max(
            WARM_FOR_S, self._grid.tick_s
        ):
            self._state.move(ticks)
        else:
            self._state = None

    def solve(self, tick: int, seen: Observations, since: int) -> Solution:
        """The columns from `since` on have changed, or hold reports that may yet be withdrawn."""
        grid, state = self._grid, self._state
        noise = self.covariance.noise
        problem = formulate(grid, seen, self._fade, noise, self._spectrum, self._ablation)
        cells, effort = problem.data.cells, COLD
        self._state = None  # It is worked on in place, so a failure leaves nothing to go on from.
        if state is None or not self._ablation.warm:
            state = State.cold(grid.shape)
        elif problem.spectrum is not None and len(cells):
            gone = _gone(self._open_cells, self.age, cells, grid.shape[1])
            newton_step(problem, state, self._lags, since, gone)
            effort = WARM if tick % RANK_EVERY_TICKS == RANK_EVERY_TICKS // 2 else BRIEF
        solution = solve(problem, state, effort)
        if _has_diverged(state.low_rank.ravel()):
            raise FloatingPointError("the solve diverged")
        self._state, self.age = state, 0
        self._open_cells = cells[seen.column >= since]
        return solution

    def learn(self, tick: int, seen: Observations) -> None:
        grid = self._grid
        every_s = LEARN_EVERY_S * (2 if self._rounds >= SETTLED_ROUNDS else 1)
        if not self._ablation.learning or tick % max(round(every_s / grid.tick_s), 1):
            return
        random = np.random.default_rng(tick)  # So that a replay learns the same
        before = self._learner
        live = int(seen.column.max(initial=0))
        for _ in range(min(-(-grid.rows // _ROWS_PER_PATCH), _MAX_PATCHES)):
            if patch := draw_patch(grid, seen, live, random):
                self._learner = self._learner.after(patch)
        for _ in range(_SOURCES_HELD_OUT):
            if patch := hold_out_source(grid, seen, live, random):
                self._learner = self._learner.after(patch)
        if self._learner is not before:
            self._rounds += 1
            self._update_covariance()

    def drop_solution(self) -> None:
        """Forces a cold solve, because a warm start is slow to forget removed observations."""
        self._state = None

    def restart(self) -> None:
        self._learner, self._rounds, self._state = Learner(self._learner.prior), 0, None
        self._update_covariance()

    def _update_covariance(self) -> None:
        self.covariance = self._learner.covariance
        self._spectrum = self.covariance.spectrum(self._grid)
        self._lags = lag_table(kernel_of(self._spectrum, self._grid.shape), self._grid.ticks)

    def snapshot(self, stride: int) -> SolverState:
        learner, solution = self._learner, None
        if self._state is not None and stride == 1:
            steps, open_cells = _steps(self._state.low_rank), self._open_cells.astype(np.int32)
            solution = _SavedSolution(steps, self._state.sparse, self.age, open_cells)
        fitted = learner.logs, learner.information, learner.evidence, learner.mean_square
        return SolverState(*fitted, self._rounds, solution)

    def restore(self, state: SolverState) -> None:
        fitted = state.logs, state.information, state.evidence, state.mean_square
        self._learner, self._rounds = Learner(self._learner.prior, *fitted), state.rounds
        self._update_covariance()
        if (saved := state.solution) and saved.steps.shape == self._grid.shape:
            low_rank = (saved.steps.cumsum(axis=1) * _SAVED_STEP_KMH).astype(np.float32)
            self._state, self.age = State.resumed(low_rank, self._spectrum), saved.age
            self._state.sparse[:] = saved.sparse
            self._open_cells = saved.open_cells.astype(np.intp)


@jit_unchecked
def _steps(low_rank: Float32Matrix) -> Annotated[NDArray[np.int16], 2]:
    """Rounded steps from column to column are small numbers, which compress well."""
    steps = np.empty(low_rank.shape, np.int16)
    for row in range(len(steps)):
        before = 0
        for column in range(low_rank.shape[1]):
            level = int(np.rint(low_rank[row, column] * np.float32(1 / _SAVED_STEP_KMH)))
            level = min(max(level, -_MOST_STEPS), _MOST_STEPS)
            steps[row, column], before = level - before, level
    return steps


@jit_unchecked
def _has_diverged(low_rank: Float32Array) -> bool:
    bounded = np.int32(0)
    for cell in range(len(low_rank)):
        bounded += abs(low_rank[cell]) < np.float32(_DIVERGED_KMH)
    return bool(bounded < len(low_rank))


@jit
def _gone(before: Indices, ticks: int, now: Indices, columns: int) -> Indices:
    """The cells that were observed `ticks` ago but are not now. Both inputs are sorted."""
    gone, count, at = np.empty_like(before), 0, 0
    for cell in before:
        while at < len(now) and now[at] < cell - ticks:
            at += 1
        if cell % columns >= ticks and (at == len(now) or now[at] != cell - ticks):
            gone[count] = cell - ticks
            count += 1
    return gone[:count]
