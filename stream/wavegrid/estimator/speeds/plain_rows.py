"""A map's rows where the network is off: L, an online ridge regression, and a fitted sigma."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.speeds.map_rows import Solved
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid_solver import refiner, sigma
from wavegrid_solver.compiled import Float32Array, Indices
from wavegrid_solver.covariance import Covariance
from wavegrid_solver.data_distance import DataDistance
from wavegrid_solver.fourier import kernel_of
from wavegrid_solver.grid import ObliqueGrid

LEADS = np.array([1, 4, 10])  # The rows, in ticks after the live one, that are kept to learn from
KEEP_EVERY = 2  # Ticks. Consecutive maps are nearly the same.
SETTLED_AFTER = 21  # Ticks until most of those rows have been driven through
# The correction is learnt at the live edge. Further back it fades, since it does not hold there.
CORRECTED_TICKS = 10


class _PastMap(NamedTuple):
    """`[row, lead]`, in half precision, which halves a checkpoint."""

    solved_kmh: NDArray[np.float16]
    published_kmh: NDArray[np.float16]
    data_distance: NDArray[np.float16]
    slow: NDArray[np.float16]
    contrasts: NDArray[np.float16]
    """`[contrast, row, lead]`."""


@dataclass(slots=True)
class PlainRowsState:
    regression: refiner.Refiner = field(default_factory=refiner.Refiner)
    calibration: sigma.Calibration = field(default_factory=sigma.Calibration)
    past: dict[int, _PastMap] = field(default_factory=dict)
    scored_tick: int = -1


class PlainRows:
    def __init__(self, grid: ObliqueGrid, settings: EstimatorSettings, *, learning: bool) -> None:
        self._grid, self._learning = grid, learning
        self._live = grid.ticks - 2
        # The columns around the live one: the map's, one more each side, and those for learning.
        self._back = max(settings.history_rows + 1, SETTLED_AFTER)
        self._ahead = max(settings.forecast_rows + 1, int(LEADS.max()))
        self._shown = slice(
            self._back - settings.history_rows - 1, self._back + settings.forecast_rows + 2
        )
        ticks_ahead = np.arange(-self._back, self._ahead + 1, dtype=np.float32)
        self._minutes_ahead = np.maximum(ticks_ahead, 0) * (grid.tick_s / 60)
        self._strength = np.clip(1 + ticks_ahead / CORRECTED_TICKS, 0, 1)
        self._wide = self._live + np.arange(
            -self._back - refiner.BACK, self._ahead + refiner.AHEAD + 1
        )
        self._covariance: Covariance | None = None
        self.restart()

    def restart(self) -> None:
        self.state = PlainRowsState()

    def rows(self, solved: Solved, overdue_s: float) -> tuple[Float32Array, Float32Array]:
        tick, low_rank, seen = solved.tick, solved.low_rank, solved.seen
        background_kmh = solved.background_kmh
        if solved.covariance is not self._covariance:
            first, stop = self._live - self._back, self._live + self._ahead + 1
            kernel = kernel_of(solved.covariance.spectrum(self._grid), self._grid.shape)
            self._data_distance = DataDistance(kernel, self._grid.rows, first, stop)
            self._covariance = solved.covariance
        wide_kmh = low_rank[: self._grid.rows].take(self._wide, axis=1, mode="wrap")
        wide_kmh += background_kmh[:, None]
        solved_kmh = wide_kmh[:, refiner.BACK : -refiner.AHEAD]
        around, data_distance = (
            refiner.contrasts(wide_kmh, background_kmh),
            self._data_distance(seen),
        )
        speed_kmh = (
            solved_kmh + self.state.regression.correction(around, data_distance) * self._strength
        )
        minutes_ahead = self._minutes_ahead + overdue_s / 60
        parts = sigma.variance_parts(around, data_distance, minutes_ahead)
        sigma_kmh = self.state.calibration.sigma_kmh(parts, solved.scatter)
        forecast = sigma_kmh[:, self._back :]
        np.maximum.accumulate(forecast, axis=1, out=forecast)

        if not solved.age:
            self._fit_refiner(tick, solved_kmh, data_distance)
            for known in solved.complete_ticks(self.state.scored_tick, self._live):
                column = self._live - (tick - known)
                row = seen.row[(seen.column == column) & (seen.passes > 0.3)]
                if len(row):
                    self._fit_sigma(known, row, low_rank[row, column] + background_kmh[row])
                self.state.scored_tick = known
            if tick % KEEP_EVERY == 0:
                layers = solved_kmh, speed_kmh, data_distance, around.slow, around.values
                kept = (each[..., self._back + LEADS].astype(np.float16) for each in layers)
                self.state.past[tick] = _PastMap(*kept)

        return speed_kmh[:, self._shown].copy(), sigma_kmh[:, self._shown].copy()

    def _fit_refiner(
        self, tick: int, solved_kmh: Float32Array, data_distance: Float32Array
    ) -> None:
        oldest = tick - SETTLED_AFTER
        if self._learning and oldest in self.state.past:
            then = _PastMap._make(each.astype(np.float32) for each in self.state.past[oldest])
            now = self._back - SETTLED_AFTER + LEADS
            change = solved_kmh[:, now] - then.solved_kmh
            around = refiner.Contrasts(then.contrasts, then.slow)
            self.state.regression.learn(around, then.data_distance, data_distance[:, now], change)
        self.state.past = {made: kept for made, kept in self.state.past.items() if made > oldest}

    def _fit_sigma(self, tick: int, row: Indices, observed_kmh: Float32Array) -> None:
        made = (tick - LEADS).tolist()
        leads = [index for index, at in enumerate(made) if at in self.state.past]
        if not leads:
            return
        by_lead = [[each[..., row, lead] for each in self.state.past[made[lead]]] for lead in leads]
        then = _PastMap(*(np.stack(each, -1, dtype="f4") for each in zip(*by_lead, strict=True)))
        around = refiner.Contrasts(then.contrasts, then.slow)
        parts = sigma.variance_parts(
            around, then.data_distance, self._minutes_ahead[self._back + LEADS[leads]]
        )
        self.state.calibration.learn(parts, observed_kmh[:, None] - then.published_kmh)
