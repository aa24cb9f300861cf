"""Measures the correction's accuracy on this road, against vehicles that came afterwards.

Forecasts are kept, plain and corrected. A vehicle that was nowhere near when one was made is an
independent test of both. A ridge regression on such vehicles gives the share of the correction
to apply, and their errors scale its sigma. They also give the sums for `standing_share`.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.speeds import standing_share
from wavegrid.estimator.speeds.map_rows import Solved
from wavegrid.estimator.speeds.samples import PATH_PASSES
from wavegrid.estimator.speeds.window import Layers
from wavegrid_solver.compiled import Float32Array, Float32Matrix, Table, jit
from wavegrid_solver.correction import TICK_S
from wavegrid_solver.grid import Observations

# Ticks after the live one. Sooner than this, only fast vehicles could have come from afar.
LEADS = np.array([6, 12])
KEEP_EVERY = 3  # Ticks. Consecutive maps are nearly the same.
KEPT_TICKS = 45  # A feed may be this late
_ROWS_BEHIND, _ROWS_AHEAD, _NEAR_COLUMNS = 4, 2, 3
MEMORY = 0.995  # The forgetting factor of each update
# A new road starts here. The weights are those of some tens of vehicles.
PRIOR_SHARE, SHARE_WEIGHT = 1.0, 4000.0
# The network is slightly overconfident on roads unlike its training data.
PRIOR_SCALE, SCALE_WEIGHT, SCALES = 1.3, 40.0, (1.25, 2.5)
# A vehicle's own variance is this much of the scatter about L, which has been fitted to it.
NOISE_IN_SCATTERS = 1.6
_MAX_SQUARED_Z = 9.0  # A few large errors at a front should not widen sigma everywhere.


class Forecast(NamedTuple):
    """`[row, lead]`, in half precision, which halves a checkpoint."""

    plain_kmh: NDArray[np.float16]
    correction_kmh: NDArray[np.float16]
    sigma_kmh: NDArray[np.float16]
    present: NDArray[np.int16]
    """By row: the source that was there when the forecast was made."""
    recent_kmh: NDArray[np.float16] | None = None
    """By row: the recent mean speed. Older checkpoints lack it."""


class _Sums(NamedTuple):
    """The sufficient statistics of the two fits."""

    correction_by_error: float = 0.0
    correction_squared: float = 0.0
    excess_variance: float = 0.0
    variance_weight: float = 0.0


@dataclass(slots=True)
class CorrectionCalibrator:
    sums: _Sums = field(default_factory=_Sums)
    past: dict[int, Forecast] = field(default_factory=dict)
    scored_tick: int = -1
    standing_sums: Table = field(default_factory=lambda: np.zeros((2, 0)))

    @property
    def share(self) -> float:
        """Of the correction, from 0 to 1."""
        agreed, size = self.sums.correction_by_error, self.sums.correction_squared
        return min(max((agreed + SHARE_WEIGHT * PRIOR_SHARE) / (size + SHARE_WEIGHT), 0.0), 1.0)

    @property
    def variance_scale(self) -> float:
        excess, weight = self.sums.excess_variance, self.sums.variance_weight
        scale = (excess + weight + SCALE_WEIGHT * PRIOR_SCALE) / (weight + SCALE_WEIGHT)
        return min(max(scale, SCALES[0]), SCALES[1])

    def keep(self, solved: Solved, *forecast: Float32Matrix) -> None:
        """Takes L, the correction, its sigma, and the recent mean."""
        seen = solved.seen
        lately = seen.column > solved.newest_column - _NEAR_COLUMNS
        present = np.zeros(len(forecast[0]), np.int16)
        present[seen.row[lately]] = seen.source[lately]
        self.past = {at: kept for at, kept in self.past.items() if at > solved.tick - KEPT_TICKS}
        plain, change, sigma, recent = (each.astype(np.float16) for each in forecast)
        self.past[solved.tick] = Forecast(plain, change, sigma, present, recent)

    def score(self, solved: Solved, live: int) -> None:
        if not self.standing_sums.size:
            self.standing_sums = np.zeros((2, len(solved.background_kmh)))
        for tick in solved.complete_ticks(self.scored_tick, live):
            elapsed_s = (tick - self.scored_tick) * TICK_S
            self.standing_sums = self.standing_sums * math.exp(-elapsed_s / standing_share.MEMORY_S)
            self.scored_tick = tick
            for lead, ticks in enumerate(LEADS.tolist()):
                if (made := tick - ticks) in self.past:
                    self._learn(solved, live - (solved.tick - tick), made, lead)

    def _learn(self, solved: Solved, column: int, made: int, lead: int) -> None:
        forecast = self.past[made]
        present, recent_kmh = forecast.present, forecast.recent_kmh
        plain, change, sigma = (each[:, lead].astype(np.float32) for each in forecast[:3])
        observed = solved.seen, solved.background_kmh, Layers(*solved.sums).detector
        noise = NOISE_IN_SCATTERS * solved.scatter
        recent: Float32Array = plain + self.share * change
        if recent_kmh is not None:
            recent = recent_kmh.astype(np.float32)
        then = plain, change, sigma, recent
        new = _column_sums(*observed, column, *then, present, self.share, noise, self.standing_sums)
        if new.variance_weight:
            self.sums = _Sums(*(MEMORY * a + b for a, b in zip(self.sums, new, strict=True)))


@jit
def _column_sums(
    seen: Observations,
    background_kmh: Float32Array,
    detectors: Float32Matrix,
    column: int,
    plain_kmh: Float32Array,
    correction_kmh: Float32Array,
    sigma_kmh: Float32Array,
    recent_kmh: Float32Array,
    present: NDArray[np.int16],
    share: float,
    noise: float,
    standing_sums: Table,
) -> _Sums:
    """Scores one column's forecast against the vehicles that were not `present` for it.

    It adds to `standing_sums` in place.
    """
    rows, columns, departure_kmh, passes, _, source = seen
    by_error = squared = excess = weight = 0.0
    for cell in range(len(rows)):
        if columns[cell] != column or passes[cell] <= np.float32(PATH_PASSES):
            continue
        row, known = rows[cell], False
        for near in present[max(row - _ROWS_BEHIND, 0) : row + _ROWS_AHEAD + 1]:
            known |= near == source[cell] != 0
        # A detector is always there, but the vehicles that it measures are new.
        if known and not detectors[row, column]:
            continue
        change_kmh, own = correction_kmh[row], sigma_kmh[row] ** 2
        error_kmh = departure_kmh[cell] + background_kmh[row] - plain_kmh[row]
        squared_z = min((error_kmh - share * change_kmh) ** 2 / (own + noise), _MAX_SQUARED_Z)
        information = own / (own + noise)
        by_error += change_kmh * error_kmh
        squared += change_kmh * change_kmh
        excess += information * (squared_z - 1)
        weight += information * information
        towards_kmh = recent_kmh[row] - plain_kmh[row] - share * change_kmh
        standing_sums[0, row] += towards_kmh * (error_kmh - share * change_kmh)
        standing_sums[1, row] += towards_kmh * towards_kmh
    return _Sums(by_error, squared, excess, weight)
