"""The default method: screen, bin onto the oblique grid, solve from the last tick's state."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.columns import checked, select
from wavegrid.estimator.output import TickReport
from wavegrid.estimator.screening.results import Finding, Reports, Screened
from wavegrid.estimator.screening.screen import Screen, ScreenState
from wavegrid.estimator.speeds.ablation import Ablation
from wavegrid.estimator.speeds.background import BackgroundSpeed, RowSums
from wavegrid.estimator.speeds.binning import NO_SAMPLES, Binned, binned
from wavegrid.estimator.speeds.corrected_rows import CorrectedRows, is_trained_for
from wavegrid.estimator.speeds.correction_calibrator import CorrectionCalibrator
from wavegrid.estimator.speeds.map_rows import MapRows, Solved, in_tenths, scatter_and_newest
from wavegrid.estimator.speeds.method import Estimate
from wavegrid.estimator.speeds.objective import detector_worth, grid_for, prior_for, solved_ticks
from wavegrid.estimator.speeds.plain_rows import PlainRows, PlainRowsState
from wavegrid.estimator.speeds.samples import Sampler
from wavegrid.estimator.speeds.warm_solver import SolverState, WarmSolver
from wavegrid.estimator.speeds.window import Window, WindowState
from wavegrid.estimator.steps import Steps
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import CheckpointError
from wavegrid.model.plausibility import MAX_SPEED_KMH
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver.compiled import Float32Array, jit
from wavegrid_solver.covariance import Covariance
from wavegrid_solver.grid import Observations
from wavegrid_solver.resampler import Resampler


class _GridSize(NamedTuple):
    rows: int
    ticks: int
    row_m: float


@dataclass(frozen=True, slots=True)
class WaveMethodState:
    grid: _GridSize
    tick: int | None
    accepted_s: float
    newest_s: float
    changed_from: int
    screen: ScreenState
    sampler: Reports
    window: WindowState
    provisional: Binned
    background: RowSums
    solver: SolverState
    map_rows: CorrectionCalibrator | PlainRowsState


class WaveMethod:
    def __init__(self, segment: Segment, settings: EstimatorSettings, ablation: Ablation) -> None:
        self._settings = settings
        self.grid = grid_for(segment, settings, ablation, solved_ticks(settings))
        self._screen = Screen(settings.tick_s, enabled=ablation.screening)
        self._sampler = Sampler(settings.tick_s, settings.window_s)
        self._window, self._background = Window(self.grid), BackgroundSpeed(self.grid)
        self._solver = WarmSolver(self.grid, prior_for(settings, ablation), ablation)
        corrected = settings.correction and ablation.correction and ablation.covariance
        self._map_rows: MapRows = (
            CorrectedRows(self.grid, settings)
            if corrected and is_trained_for(self.grid)
            else PlainRows(self.grid, settings, learning=ablation.learning)
        )
        self._cells, further = segment.cells, int(segment.margin_m / segment.cell_m)
        centres_m = (np.arange(self._cells + further) + 0.5) * segment.cell_m
        self._resample = Resampler(self.grid, centres_m)
        self._tick: int | None = None
        self._provisional = binned(NO_SAMPLES, self.grid.lattice, 0.0)
        self._accepted_s = -math.inf  # The newest report in the window
        self._newest_s = -math.inf  # With the provisional ones
        self._changed_from = 0  # The oldest column that has changed since the last solve
        self._solved = self._observe()[:2]  # What the last solve was given
        self._published = False  # Since it was made or restored
        self._needs_solve = False  # It was restored without its last solution.

    @property
    def newest_probe_s(self) -> float | None:
        if self._tick is None or self._newest_s < self._end_s() - self._settings.window_s:
            return None
        return self._newest_s

    @property
    def covariance(self) -> Covariance:
        return self._solver.covariance

    @property
    def suspected_unit(self) -> str | None:
        return self._screen.checks.speed_unit.suspected

    def take(self, tick: int, probes: Probes, *, final: bool = False) -> Screened:
        end_s = (tick + 1) * self.grid.tick_s
        screened = self._screen.take(probes, end_s, self._surroundings, final=final)
        ticks = 0 if self._tick is None else tick - self._tick
        self._tick = tick
        self._window.move(ticks)
        self._solver.move(ticks)
        for position_m in screened.parked_m:
            self._window.withdraw_standstill(position_m)
            self._background.forget(position_m)
            self._solver.drop_solution()
        samples = self._sampler.take(screened.accepted, screened.provisional, end_s)
        accepted = binned(samples.final, self.grid.lattice, self._start_s())
        self._window.add(accepted)
        self._background.add(accepted, ticks)
        self._provisional = binned(samples.provisional, self.grid.lattice, self._start_s())
        oldest = [*accepted.column[:1].tolist(), *self._provisional.column[:1].tolist()]
        self._changed_from = min([self._changed_from - ticks, *oldest])
        self._accepted_s = _newest_s(screened.accepted, self._accepted_s)
        self._newest_s = min(_newest_s(screened.provisional, self._accepted_s), end_s)
        self._needs_solve = False
        return screened

    def solving(self) -> Steps[tuple[Solved, TickReport]]:
        """Solves the current tick, and then updates the learned covariance."""
        report, sums = self._solve()
        solved = self._moved(sums)
        yield
        self._solver.learn(solved.tick, solved.seen)
        return solved, report

    def estimate(self, tick: int, *, solve: bool) -> Steps[Estimate]:
        if not solve and self._solver.solved is not None and self._published:
            solved, report = self._moved(self._window.sums), None
        else:
            solved, report = yield from self.solving()
        yield
        overdue_s = max(self._end_s() - self._newest_s - self._settings.stale_after_s, 0.0)
        speed_kmh, sigma_kmh = self._map_rows.rows(solved, overdue_s)
        self._published = True
        learnt_kmh = self.covariance.waves.speed_kmh
        wave_speed_kmh = learnt_kmh if self.grid.oblique else self.grid.wave_speed_kmh
        speed_kmh, sigma_kmh = self._resample(speed_kmh), self._resample(sigma_kmh)

        def rows(cells: slice) -> tuple[Floats, Floats]:
            return in_tenths(speed_kmh[cells], MAX_SPEED_KMH), in_tenths(sigma_kmh[cells], math.inf)

        margin = rows(slice(self._cells, None)) if len(speed_kmh) > self._cells else None
        return Estimate(*rows(slice(self._cells)), wave_speed_kmh, report, report is None, margin)

    def finish(self) -> list[Finding]:
        if self._tick is None:
            return []
        return self.take(self._tick, Probes.empty(), final=True).findings

    def restart(self) -> None:
        self._solver.restart()
        self._map_rows.restart()

    def _moved(self, sums: Float32Array) -> Solved:
        solver, (background_kmh, seen) = self._solver, self._solved
        assert solver.solved is not None and self._tick is not None
        if solver.age:
            seen = seen._replace(column=seen.column - solver.age)
        summary = scatter_and_newest(seen, solver.solved.low_rank)
        fields = solver.solved.low_rank, background_kmh, seen, sums
        return Solved(self._tick, solver.age, *fields, solver.covariance, *summary)

    def _end_s(self) -> float:
        assert self._tick is not None
        return (self._tick + 1) * self.grid.tick_s

    def _start_s(self) -> float:
        return self._end_s() - (self.grid.ticks - 1) * self.grid.tick_s

    def _observe(self) -> tuple[Float32Array, Observations, Float32Array]:
        background_kmh = self._background.speed_kmh(self._provisional)
        worth = detector_worth(self.covariance.noise)
        window = self._window.including(self._provisional)
        return background_kmh, window.observations(background_kmh, worth), window.sums

    def _solve(self) -> tuple[TickReport, Float32Array]:
        """Returns the report and the window's sums, which are too large to store."""
        assert self._tick is not None
        background_kmh, seen, sums = self._observe()
        self._solved = background_kmh, seen
        solution = self._solver.solve(self._tick, seen, self._changed_from)
        self._changed_from = min([self.grid.ticks, *self._provisional.column[:1].tolist()])
        residuals = solution.primal_residual_kmh, solution.dual_residual_kmh
        return TickReport(self._end_s(), solution.iterations, *residuals, solution.converged), sums

    def _surroundings(
        self, time_s: Floats, position_m: Floats
    ) -> tuple[Floats, Floats, Floats] | None:
        """From the last tick's solve. An older one has not seen the reports, and is not used."""
        if self._needs_solve and self.newest_probe_s is not None:
            self._solve()
        if self._solver.solved is None or self._solver.age:
            return None
        row, column, weight = self.grid.corners(time_s - self._start_s(), position_m)
        solved = (column[:, 0] >= 0) & (time_s < self._end_s())
        column = np.clip(column, 0, self.grid.ticks)
        speed_kmh = self._solver.solved.low_rank[row, column] + self._solved[0][row]
        lowest = np.where(solved, speed_kmh.min(axis=1), -np.inf)
        highest = np.where(solved, speed_kmh.max(axis=1), np.inf)
        return lowest, (speed_kmh * weight).sum(axis=1), highest

    def snapshot(self, stride: int) -> WaveMethodState:
        map_rows = self._map_rows.state
        return WaveMethodState(
            grid=_GridSize(self.grid.rows, self.grid.ticks, self.grid.row_m),
            tick=self._tick,
            accepted_s=self._accepted_s,
            newest_s=self._newest_s,
            changed_from=self._changed_from,
            screen=self._screen.snapshot(stride),
            sampler=self._sampler.state,
            window=self._window.snapshot(stride),
            provisional=select(self._provisional, slice(None, None, stride)),
            background=self._background.state,
            solver=self._solver.snapshot(stride),
            map_rows=map_rows if stride == 1 else replace(map_rows, past={}),
        )

    def restore(self, state: WaveMethodState) -> None:
        if state.grid != (self.grid.rows, self.grid.ticks, self.grid.row_m):
            raise CheckpointError("the checkpoint has another wave_speed_kmh or history_rows")
        self._tick, self._accepted_s, self._newest_s = state.tick, state.accepted_s, state.newest_s
        self._provisional, self._changed_from = checked(state.provisional), state.changed_from
        self._sampler.state, self._background.state = checked(state.sampler), state.background
        self._screen.restore(state.screen)
        self._window.restore(state.window)
        self._solver.restore(state.solver)
        if type(state.map_rows) is type(self._map_rows.state):  # `correction` may have changed.
            self._map_rows.state = state.map_rows
        self._solved = self._observe()[:2]
        self._needs_solve = self._solver.solved is None


@jit
def _newest_s(reports: Reports, newest_s: float) -> float:
    for row, time_s in enumerate(reports.time_s):
        newest_s = max(newest_s, time_s + reports.interval_s[row] / 2)
    return newest_s
