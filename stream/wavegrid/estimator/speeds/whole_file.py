"""The speeds of a whole file, with each tick seeing the reports after it as well as before."""

import math

import numpy as np

from wavegrid.estimator.columns import concatenate, select
from wavegrid.estimator.screening.results import NO_REPORTS
from wavegrid.estimator.speeds.ablation import NO_ABLATION, Ablation
from wavegrid.estimator.speeds.background import BackgroundSpeed
from wavegrid.estimator.speeds.baseline import baseline_speeds
from wavegrid.estimator.speeds.binning import NO_SAMPLES, binned
from wavegrid.estimator.speeds.objective import detector_worth, formulate, grid_for
from wavegrid.estimator.speeds.samples import Sampler
from wavegrid.estimator.speeds.wave_method import WaveMethod
from wavegrid.estimator.speeds.window import Window
from wavegrid.estimator.steps import finished
from wavegrid.estimator.timing.deduplicator import Deduplicator
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.plausibility import MAX_SPEED_KMH, keep_plausible
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver.admm import Effort, State, solve
from wavegrid_solver.covariance import Covariance
from wavegrid_solver.raster import Raster
from wavegrid_solver.resampler import Resampler
from wavegrid_solver.threads import one_blas_thread

# A long file is solved in overlapping pieces, each with the covariance learnt by its end.
PIECE_TICKS, OVERLAP_TICKS = 480, 60
EFFORT = Effort(max_iterations=200, tolerance_kmh=0.01)


def estimate_whole(
    probes: Probes, raster: Raster, settings: EstimatorSettings, ablation: Ablation = NO_ABLATION
) -> Floats:
    """`[cell, tick]` in km/h. NaN where no report is within `window_s`."""
    settings = settings.model_copy(update={"tick_s": raster.tick_s})
    segment = Segment(id="whole", length_m=raster.cells * raster.cell_m, cell_m=raster.cell_m)
    probes = keep_plausible(probes, segment)[0].by_time()
    speed_kmh = np.full((raster.cells, raster.ticks), np.nan)
    if not len(probes):
        return speed_kmh
    with one_blas_thread():
        if settings.method != "wavegrid":
            return baseline_speeds(probes, raster, settings)
        first_pass = _FirstPass(probes, segment, settings, ablation, raster)
        for first in range(0, raster.ticks, PIECE_TICKS):
            stop = min(first + PIECE_TICKS, raster.ticks)
            speed_kmh[:, first:stop] = first_pass.solve_piece(first, stop)

    times_s = np.concatenate([[-np.inf], first_pass.samples.time_s, [np.inf]])
    after = times_s.searchsorted(raster.centres_s)
    apart_s = np.minimum(times_s[after] - raster.centres_s, raster.centres_s - times_s[after - 1])
    speed_kmh[:, apart_s > settings.window_s] = np.nan
    return speed_kmh


class _FirstPass:
    """One pass of the streaming method, which screens the reports and learns the covariance."""

    def __init__(
        self,
        probes: Probes,
        segment: Segment,
        settings: EstimatorSettings,
        ablation: Ablation,
        raster: Raster,
    ) -> None:
        self._segment, self._settings = segment, settings
        self._ablation, self._raster = ablation, raster
        tick_s, window_s = settings.tick_s, settings.window_s
        end_s = raster.start_s + raster.ticks * tick_s
        probes = probes[
            (probes.time_s >= raster.start_s - window_s) & (probes.time_s < end_s + window_s)
        ]
        ticks = (probes.time_s // tick_s).astype(np.int64)
        # The ticks with reports, and enough after each for those to be checked
        busy = np.unique(np.unique(ticks)[:, None] + np.arange(math.ceil(30 / tick_s) + 1))
        method, deduplicator = WaveMethod(segment, settings, ablation), Deduplicator(tick_s)
        sampler, samples = Sampler(tick_s, window_s), [NO_SAMPLES]
        self._parked: list[tuple[float, float]] = []
        self._learnt: list[tuple[float, Covariance]] = [(-math.inf, method.covariance)]
        for tick in busy.tolist():
            start, stop = ticks.searchsorted([tick, tick + 1])
            screened = method.take(tick, deduplicator.drop(probes[start:stop], tick)[0])
            samples.append(sampler.take(screened.accepted, NO_REPORTS, float(tick * tick_s)).final)
            self._parked += [((tick + 1) * tick_s, place_m) for place_m in screened.parked_m]
            if method.newest_probe_s is not None:
                finished(method.solving())
            if method.covariance is not self._learnt[-1][1]:
                self._learnt.append((tick * tick_s, method.covariance))
        if len(busy):
            last = method.take(int(busy[-1]), Probes.empty(), final=True).accepted
            samples.append(sampler.take(last, NO_REPORTS, float(end_s)).final)
        table = concatenate(*samples)
        self.samples = select(table, np.argsort(table.time_s, kind="stable"))

    def solve_piece(self, first: int, stop: int) -> Floats:
        raster, tick_s = self._raster, self._raster.tick_s
        grid = grid_for(
            self._segment, self._settings, self._ablation, stop - first + 2 * OVERLAP_TICKS
        )
        start_s = raster.start_s + (first - OVERLAP_TICKS) * tick_s
        end_s = start_s + grid.ticks * tick_s
        window = Window(grid)
        rows = slice(*self.samples.time_s.searchsorted([start_s, end_s]))
        piece = binned(select(self.samples, rows), grid.lattice, float(start_s))
        if not piece.weight.any():
            return np.full((raster.cells, stop - first), np.nan)
        window.add(piece)
        for found_s, place_m in self._parked:
            before_s = np.array([found_s - self._settings.window_s, found_s]) - start_s
            since, until = np.maximum(before_s // tick_s, 0).astype(int)
            window.withdraw_standstill(place_m, slice(since, until))

        background = BackgroundSpeed(grid)
        background.add(piece, grid.ticks)
        background_kmh = background.speed_kmh(binned(NO_SAMPLES, grid.lattice, 0.0))
        covariance = next(learnt for at_s, learnt in reversed(self._learnt) if at_s <= end_s)
        seen = window.observations(background_kmh, detector_worth(covariance.noise))
        spectrum = covariance.spectrum(grid)
        state, unfaded = State.cold(grid.shape), np.ones(grid.ticks, np.float32)
        problem = formulate(grid, seen, unfaded, covariance.noise, spectrum, self._ablation)
        solve(problem, state, EFFORT)
        columns = state.low_rank[: grid.rows, OVERLAP_TICKS - 1 : grid.ticks - OVERLAP_TICKS + 1]
        speed_kmh = Resampler(grid, raster.centres_m)(columns + background_kmh[:, None])
        return np.clip(speed_kmh, 0, MAX_SPEED_KMH, dtype=np.float64)
