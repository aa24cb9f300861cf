"""A map's rows where the network is off: L, an online ridge regression, and a fitted sigma."""

from typing import Any

import numpy as np

from wavegrid.estimator.speeds.map_rows import Solved
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid_solver import refiner, sigma
from wavegrid_solver.compiled import Float32Array, Indices
from wavegrid_solver.covariance import Covariance
from wavegrid_solver.data_distance import DataDistance
from wavegrid_solver.fourier import kernel_of
from wavegrid_solver.grid import ObliqueGrid

LEADS = np.array([1, 4, 10])  # The rows, in ticks after the live one, that are kept to learn from
KEEP_EVERY = 2  # Ticks. Neighbouring maps teach nearly the same.
SETTLED_AFTER = 21  # Ticks until most of those rows have been driven through
# The correction is learnt at the live edge. Further back it fades, since it does not hold there.
CORRECTED_TICKS = 10

# What is kept of a map is one array `[layer, row, lead]`.
_SOLVED, _PUBLISHED, _DATA_DISTANCE, _SLOW, _CONTRASTS = 0, 1, 2, 3, slice(4, None)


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
        self._refiner, self._calibration = refiner.Refiner(), sigma.Calibration()
        self._past: dict[int, Float32Array] = {}
        self._taught = -1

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
        speed_kmh = solved_kmh + self._refiner.correction(around, data_distance) * self._strength
        minutes_ahead = self._minutes_ahead + overdue_s / 60
        parts = sigma.variance_parts(around, data_distance, minutes_ahead)
        sigma_kmh = self._calibration.sigma_kmh(parts, solved.scatter)
        forecast = sigma_kmh[:, self._back :]
        np.maximum.accumulate(forecast, axis=1, out=forecast)

        if not solved.age:
            self._teach_refiner(tick, solved_kmh, data_distance)
            for known in solved.complete_ticks(self._taught, self._live):
                column = self._live - (tick - known)
                row = seen.row[(seen.column == column) & (seen.passes > 0.3)]
                if len(row):
                    self._teach_sigma(known, row, low_rank[row, column] + background_kmh[row])
                self._taught = known
            if tick % KEEP_EVERY == 0:
                layers = np.concatenate(
                    [[solved_kmh, speed_kmh, data_distance, around.slow], around.values]
                )
                # Half precision is plenty, and halves a checkpoint.
                self._past[tick] = layers.take(self._back + LEADS, axis=2).astype(np.float16)

        return speed_kmh[:, self._shown].copy(), sigma_kmh[:, self._shown].copy()

    def _teach_refiner(
        self, tick: int, solved_kmh: Float32Array, data_distance: Float32Array
    ) -> None:
        oldest = tick - SETTLED_AFTER
        if self._learning and oldest in self._past:
            then, now = self._past[oldest].astype(np.float32), self._back - SETTLED_AFTER + LEADS
            change = solved_kmh[:, now] - then[_SOLVED]
            around = refiner.Contrasts(then[_CONTRASTS], then[_SLOW])
            self._refiner.learn(around, then[_DATA_DISTANCE], data_distance[:, now], change)
        self._past = {made: kept for made, kept in self._past.items() if made > oldest}

    def _teach_sigma(self, tick: int, row: Indices, observed_kmh: Float32Array) -> None:
        made = (tick - LEADS).tolist()
        leads = [index for index, at in enumerate(made) if at in self._past]
        if not leads:
            return
        then = np.array([self._past[made[lead]][:, row, lead] for lead in leads], np.float32)
        then = then.transpose(1, 2, 0)
        around = refiner.Contrasts(then[_CONTRASTS], then[_SLOW])
        parts = sigma.variance_parts(
            around, then[_DATA_DISTANCE], self._minutes_ahead[self._back + LEADS[leads]]
        )
        self._calibration.learn(parts, observed_kmh[:, None] - then[_PUBLISHED])

    def state(self, thinning: int) -> dict[str, Any]:
        return {
            "refiner": self._refiner.state(),
            "calibration": self._calibration.state(),
            "past": list(self._past.items()) if thinning == 1 else [],
            "taught": self._taught,
        }

    def load(self, state: dict[str, Any]) -> None:
        if "refiner" not in state:
            return
        self._refiner.load(state["refiner"])
        self._calibration.load(state["calibration"])
        self._past = dict(state["past"])
        self._taught = state.get("taught", -1)
