"""Carries the solver's state and its covariance from tick to tick."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.speeds.ablation import Ablation
from wavegrid.estimator.speeds.objective import formulate
from wavegrid_solver.admm import Effort, Solution, State, solve
from wavegrid_solver.compiled import Float32Array, Float32Matrix, Indices, jit, jit_unchecked
from wavegrid_solver.covariance import Covariance
from wavegrid_solver.fourier import kernel_of
from wavegrid_solver.grid import ObliqueGrid, Observations
from wavegrid_solver.learning import Learner
from wavegrid_solver.newton_step import lag_table, newton_step
from wavegrid_solver.patches import draw_patch, hold_out_source

# After a Newton step a large rho keeps what it found. From nothing, a small one spreads faster.
# The Newton step believes every report, and one iteration is too few for S to undo that.
WARM = Effort(
    max_iterations=12, tolerance_kmh=1.0, min_iterations=2, calm_kmh=0.05, rho=0.3, relaxation=1.2
)
# The norm's dual is small and changes slowly, so most ticks leave it as it is.
BRIEF, RANK_EVERY_TICKS = replace(WARM, ranks=False), 12
COLD = Effort(max_iterations=100, tolerance_kmh=0.03, rho=0.07, relaxation=1.6)
WARM_FOR_S = 60.0
# A cell's weight fades out over this share of the window, since losing it at once jolts the solve.
FADING_SHARE = 0.3
# Learning has settled after so many rounds, and then runs half as often.
LEARN_EVERY_S, SETTLED_ROUNDS = 30.0, 20
_ROWS_PER_PATCH, _MAX_PATCHES = 40, 3
_SOURCES_HELD_OUT = 3  # At each round of learning
_WILD_KMH = 1_000.0
_SAVED_STEP_KMH, _MOST_STEPS = 0.02, 16_000  # Further than any speed is from another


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
        self._adopt()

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
        """The columns from `since` on have had news, or hold reports that may yet be withdrawn."""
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
        if _is_wild(state.low_rank.ravel()):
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
            self._adopt()

    def drop_solution(self) -> None:
        """For when old observations have gone, whose trace a warm start would be slow to lose."""
        self._state = None

    def restart(self) -> None:
        self._learner, self._rounds, self._state = Learner(self._learner.prior), 0, None
        self._adopt()

    def _adopt(self) -> None:
        self.covariance = self._learner.covariance
        self._spectrum = self.covariance.spectrum(self._grid)
        self._lags = lag_table(kernel_of(self._spectrum, self._grid.shape), self._grid.ticks)

    def state(self, thinning: int) -> dict[str, Any]:
        """What it has learnt and, room allowing, L and S. A cold solve can find them again."""
        names = ("logs", "information", "evidence", "mean_square")
        state: dict[str, Any] = {"learnt": {name: getattr(self._learner, name) for name in names}}
        state["rounds"] = self._rounds
        if self._state is not None and thinning == 1:
            state |= {"steps": _steps(self._state.low_rank), "age": self.age}
            state["sparse"] = self._state.sparse
            state["open_cells"] = self._open_cells.astype(np.int32)
        return state

    def load(self, state: dict[str, Any]) -> None:
        self._learner = Learner(self._learner.prior, **state["learnt"])
        self._rounds = state.get("rounds", 0)
        self._adopt()
        if "steps" in state and state["steps"].shape == self._grid.shape:
            low_rank = (state["steps"].cumsum(axis=1) * _SAVED_STEP_KMH).astype(np.float32)
            self._state, self.age = State.resumed(low_rank, self._spectrum), state["age"]
            self._state.sparse[:] = state["sparse"]
            self._open_cells = state["open_cells"].astype(np.intp)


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
def _is_wild(low_rank: Float32Array) -> bool:
    tame = np.int32(0)
    for cell in range(len(low_rank)):
        tame += abs(low_rank[cell]) < np.float32(_WILD_KMH)
    return bool(tame < len(low_rank))


@jit
def _gone(before: Indices, ticks: int, now: Indices, columns: int) -> Indices:
    """Of the cells observed so many ticks before, those that are no longer. Both are in order."""
    gone, count, at = np.empty_like(before), 0, 0
    for cell in before:
        while at < len(now) and now[at] < cell - ticks:
            at += 1
        if cell % columns >= ticks and (at == len(now) or now[at] != cell - ticks):
            gone[count] = cell - ticks
            count += 1
    return gone[:count]
