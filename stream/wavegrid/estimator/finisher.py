"""From the solver's field to a map's rows: the learnt correction, sigma, and the ordinary grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegrid.config.estimator import EstimatorSettings
from wavegrid.config.segment import Segment
from wavegrid.estimator.limits import MAX_SPEED_KMH
from wavegrid.probes import Floats
from wavegrid_solver import refiner, sigma
from wavegrid_solver.grid import Field, ObliqueGrid, Observations, Resampler
from wavegrid_solver.ignorance import Ignorance

LEADS = (0, 4, 10)  # The rows, in ticks after the live one, that are kept to learn from
SETTLED_AFTER = 16  # Ticks until most cells have been driven through
OBSERVED_AFTER = 2  # Ticks until a cell's reports are all in
KEEP_EVERY = 2  # Ticks. Neighbouring maps teach nearly the same.
# The correction is learnt at the live edge. Further back it fades, since it does not hold there.
CORRECTED_TICKS = 10


@dataclass(frozen=True, slots=True)
class _Past:
    """The `LEADS` of one map, in the last axis of each array."""

    solved_kmh: Field
    published_kmh: Field
    ignorance: Field
    around: refiner.Contrasts
    variance_terms: Field


class Finisher:
    def __init__(
        self, grid: ObliqueGrid, segment: Segment, settings: EstimatorSettings, *, learning: bool
    ) -> None:
        self._grid, self._learning = grid, learning
        self._live = grid.ticks - 2
        # A band of columns around the live one: the map's, one more each side, and those for learning.
        self._back = max(settings.history_rows + 1, SETTLED_AFTER + LEADS[-1] // 2)
        self._ahead = max(settings.forecast_rows + 1, *LEADS)
        self._shown = slice(
            self._back - settings.history_rows - 1, self._back + settings.forecast_rows + 2
        )
        self._forecast = settings.history_rows
        ticks_ahead = np.arange(-self._back, self._ahead + 1, dtype=np.float32)
        self._strength = np.clip(1 + ticks_ahead / CORRECTED_TICKS, 0, 1)
        self._wide = self._live + np.arange(
            -self._back - refiner.BACK, self._ahead + refiner.AHEAD + 1
        )
        self._resample = Resampler(grid, (np.arange(segment.cells) + 0.5) * segment.cell_m)
        self._kernel: Field | None = None
        self.restart()

    def restart(self) -> None:
        self._refiner, self._calibration = refiner.Refiner(), sigma.Calibration()
        self._past: dict[int, _Past] = {}

    def rows(
        self,
        tick: int,
        low_rank: Field,
        usual_kmh: Field,
        seen: Observations,
        kernel: Field,
        *,
        fresh: bool,
    ) -> tuple[Floats, Floats]:
        """Speed and sigma `[row, cell]`. Only a `fresh` solve is learnt from."""
        if kernel is not self._kernel:
            first, stop = self._live - self._back, self._live + self._ahead + 1
            self._kernel, self._ignorance = kernel, Ignorance(kernel, self._grid.rows, first, stop)
        wide_kmh = low_rank[: self._grid.rows].take(self._wide, axis=1, mode="wrap")
        wide_kmh += usual_kmh[:, None]
        solved_kmh = wide_kmh[:, refiner.BACK : -refiner.AHEAD]
        around, ignorance = refiner.contrasts(wide_kmh, usual_kmh), self._ignorance(seen)
        speed_kmh = solved_kmh + self._refiner.correction(around, ignorance) * self._strength
        parts = sigma.terms(around, ignorance)
        sigma_kmh = self._calibration.sigma_kmh(parts)

        if fresh:
            self._learn(tick, solved_kmh, ignorance, seen, usual_kmh)
            if tick % KEEP_EVERY == 0:
                leads = self._back + np.array(LEADS)
                kept = (solved_kmh, speed_kmh, ignorance, around.values, around.slow, parts)
                solved, published, unknown, values, slow, variance = (a[..., leads] for a in kept)
                self._past[tick] = _Past(
                    solved, published, unknown, refiner.Contrasts(values, slow), variance
                )

        speed_kmh = np.clip(self._resample(speed_kmh[:, self._shown]), 0, MAX_SPEED_KMH)
        sigma_kmh = sigma_kmh[:, self._shown]
        forecast = sigma_kmh[:, self._forecast + 1 :]
        np.maximum.accumulate(forecast, axis=1, out=forecast)
        return _tenths(speed_kmh), _tenths(self._resample(sigma_kmh))

    def _learn(
        self, tick: int, solved_kmh: Field, ignorance: Field, seen: Observations, usual_kmh: Field
    ) -> None:
        # All three leads of a map are taught at once, when the last has been driven through.
        old = tick - SETTLED_AFTER - LEADS[-1] // 2
        if self._learning and (then := self._past.get(old)):
            now = self._back + old - tick + np.array(LEADS)
            change = solved_kmh[:, now] - then.solved_kmh
            self._refiner.learn(then.around, then.ignorance, ignorance[:, now], change)
        for stale in [made for made in self._past if made <= old]:
            del self._past[stale]

        cells = np.flatnonzero((seen.column == self._live - OBSERVED_AFTER) & (seen.passes > 0.3))
        row = seen.row[cells]
        observed_kmh = seen.departure_kmh[cells] + usual_kmh[row]
        lessons = [
            (then.variance_terms[:, row, index], observed_kmh - then.published_kmh[row, index])
            for index, lead in enumerate(LEADS)
            if lead and (then := self._past.get(tick - OBSERVED_AFTER - lead))
        ]
        if lessons and len(row):
            self._calibration.learn(
                *(np.concatenate(part, axis=-1) for part in zip(*lessons, strict=True))
            )

    def state(self) -> dict[str, Any]:
        return {"refiner": self._refiner.state(), "calibration": self._calibration.state()}

    def load(self, state: dict[str, Any]) -> None:
        self._refiner.load(state["refiner"])
        self._calibration.load(state["calibration"])


def _tenths(cells: Field) -> Floats:
    """`[cell, row]` to `[row, cell]`, rounded so that it is short as JSON."""
    return np.divide(np.rint(cells.T * 10), 10, dtype=np.float64, order="C")
