"""A map's rows from L and the trained network's correction, scaled by its measured accuracy."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.speeds.correction_calibrator import KEEP_EVERY, LEADS, CorrectionCalibrator
from wavegrid.estimator.speeds.map_rows import Solved
from wavegrid.estimator.speeds.standing_share import standing_share, strengths
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.errors import WavegridError
from wavegrid_solver import correction, safeguards, standing
from wavegrid_solver.compiled import (
    Float32Array,
    Float32Matrix,
    Float32Stack,
    Indices,
    jit_unchecked,
)
from wavegrid_solver.correction import AHEAD, COLUMNS, LIVE, SHOWN, TICK_S
from wavegrid_solver.grid import ObliqueGrid
from wavegrid_solver.safeguards import caution_kmh, most_raise_kmh

_FADE_TICKS = 6  # Beyond the ticks that the network answers for, its correction fades.
_VARIANCE_PER_MINUTE = 60.0  # (km/h)^2, beyond them, and while a map is stale
# The network has seen little free flow outside 100 to 125 km/h. A road that is faster on average is
# scaled to this speed for it. So is uniform traffic, which is treated as free flow.
_FREE_KMH = 125.0
_LEAST_RATIO = 0.4  # Of the road's mean speed to `_FREE_KMH`. It limits the scaling in a jam.
_UNIFORM = 0.5  # Traffic is uniform if `safeguards.familiarity` is below this.


def is_trained_for(grid: ObliqueGrid) -> bool:
    steepest, flattest = correction.WAVE_SPEEDS_KMH
    fits = grid.tick_s == correction.TICK_S and steepest <= grid.wave_speed_kmh <= flattest
    return fits and grid.oblique and grid.ticks > COLUMNS - AHEAD


def open_network(settings: EstimatorSettings) -> correction.Network:
    path = Path(settings.correction_model or correction.SHIPPED)
    try:
        return correction.load(path)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        remedy = "fix correction_model" if settings.correction_model else "install wavegrid again"
        raise WavegridError(
            f"the model {path} cannot be used: {cause}: {remedy}, or set correction = false"
        ) from None


def check_model(settings: EstimatorSettings) -> None:
    """For a start-up, so that a bad model is not first met by a segment."""
    if settings.method == "wavegrid" and settings.correction:
        open_network(settings)


def recent_mean(solved: Solved, grid: ObliqueGrid) -> Float32Matrix:
    solve = solved.seen, solved.low_rank, solved.background_kmh
    return standing.recent_mean(*solve, grid.ticks - 2, grid.row_m, float(grid.tick_s))


class _Scaling(NamedTuple):
    share: float
    variance_scale: float
    caution: float


class _Standing(NamedTuple):
    recent_kmh: Float32Array
    share: Float32Array
    """These two are by row."""
    strength: Float32Array
    """By column of the result."""


@jit_unchecked
def _rows(
    low_rank: Float32Matrix,
    background_kmh: Float32Array,
    live: int,
    answer: Float32Stack,
    age: int,
    ahead: Indices,
    scaling: _Scaling,
    still: _Standing,
    overdue_s: float,
) -> tuple[Float32Matrix, Float32Matrix]:
    """Speed and sigma `ahead` ticks in the future, from an answer that is `age` ticks old."""
    columns, by_tick = np.empty((2, len(ahead)), np.uintp), np.empty((2, len(ahead)), np.float32)
    for tick, lead in enumerate(ahead):
        given = min(max(LIVE + age + lead, 0), SHOWN - 1)
        beyond = LIVE + age + lead - given
        columns[0, tick], columns[1, tick] = (live + lead) % low_rank.shape[1], given
        by_tick[0, tick] = scaling.share * math.exp(-abs(beyond) / _FADE_TICKS)
        by_tick[1, tick] = _VARIANCE_PER_MINUTE * (max(beyond, 0) * TICK_S + overdue_s) / 60
    rows = np.empty((2, len(background_kmh), len(ahead)), np.float32)
    speed_kmh, sigma_kmh = rows[0], rows[1]
    for row, usual_kmh in enumerate(background_kmh):
        for tick in range(len(ahead)):
            plain_kmh, given = low_rank[row, columns[0, tick]] + usual_kmh, columns[1, tick]
            speed_kmh[row, tick] = plain_kmh + answer[0, row, given] * by_tick[0, tick]
            sigma_kmh[row, tick] = answer[1, row, given]
        recent_kmh, share = still.recent_kmh[row], still.share[row]
        for tick in range(len(ahead)):
            own_kmh, corrected_kmh = sigma_kmh[row, tick], speed_kmh[row, tick]
            towards_kmh = min(recent_kmh - corrected_kmh, most_raise_kmh(corrected_kmh))
            speed_kmh[row, tick] += share * still.strength[tick] * towards_kmh
            speed_kmh[row, tick] -= caution_kmh(speed_kmh[row, tick], own_kmh) * scaling.caution
            variance = own_kmh * own_kmh * scaling.variance_scale + by_tick[1, tick]
            sigma_kmh[row, tick] = np.sqrt(np.float32(variance))
        for tick in range(1 - ahead[0], len(ahead)):
            sigma_kmh[row, tick] = max(sigma_kmh[row, tick], sigma_kmh[row, tick - 1])
    return speed_kmh, sigma_kmh


class CorrectedRows:
    def __init__(self, grid: ObliqueGrid, settings: EstimatorSettings) -> None:
        self._grid, self._live, self._network = grid, grid.ticks - 2, open_network(settings)
        self._ahead = np.arange(-settings.history_rows - 1, settings.forecast_rows + 2)
        self._forecast = settings.history_rows + 1
        self._strength = strengths(self._ahead)
        self.restart()

    def restart(self) -> None:
        self.state = CorrectionCalibrator()
        self._answer: tuple[Float32Stack, _Standing] | None = None
        self._familiarity = 0.0

    def rows(self, solved: Solved, overdue_s: float) -> tuple[Float32Array, Float32Array]:
        if not solved.age:
            self._answer = self._predict(solved)
        assert self._answer is not None
        caution = self._familiarity if self._familiarity >= _UNIFORM else 0.0
        scaling = _Scaling(self.state.share, self.state.variance_scale, caution)
        solve, (answer, still) = (solved.low_rank, solved.background_kmh), self._answer
        speed_kmh, sigma_kmh = _rows(
            *solve, self._live, answer, solved.age, self._ahead, scaling, still, float(overdue_s)
        )
        safeguards.keep_standstills(
            speed_kmh,
            self._forecast,
            solved.low_rank,
            solved.seen,
            solved.background_kmh,
            self._live,
        )
        return speed_kmh, sigma_kmh

    def _predict(self, solved: Solved) -> tuple[Float32Stack, _Standing]:
        """The correction and its sigma, within the safeguards, and the recent mean to mix in."""
        rows, low_rank, background_kmh = self._grid.rows, solved.low_rank, solved.background_kmh
        recent = recent_mean(solved, self._grid)
        stack = correction.layers(low_rank, background_kmh, solved.sums, recent, self._live)
        traits = correction.traits(solved.covariance, solved.scatter, self._grid.wave_speed_kmh)
        self._familiarity = safeguards.familiarity(solved.seen.departure_kmh)
        ratio = max(float(background_kmh.sum()) / (rows * _FREE_KMH), _LEAST_RATIO)
        if ratio > 1 or self._familiarity < _UNIFORM:
            answer = self._network(correction.scaled(stack, 1 / ratio), traits)
            answer[0] *= ratio
            answer[1] *= max(ratio, 1)  # Slow traffic is no more certain for being uniform.
        else:
            answer = self._network(stack, traits)
        safeguards.keep_within_evidence(
            answer[0], low_rank, background_kmh, self._live + AHEAD + 1, self._familiarity
        )
        self.state.score(solved, self._live)
        if solved.tick % KEEP_EVERY == 0:
            plain_kmh = low_rank[:rows].take(self._live + LEADS, axis=1) + background_kmh[:, None]
            kept = answer[:, :rows].take(LIVE + LEADS, axis=2)
            self.state.keep(solved, plain_kmh, *kept, recent[0])
        share = standing_share(self.state.standing_sums, self._grid.row_m)
        return answer, _Standing(recent[0], share, self._strength)
