"""The objective's constants, and the problem that they make of a window's observations."""

import math
from dataclasses import replace

import numpy as np

from wavegrid.estimator.speeds.ablation import Ablation
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid_solver.admm import Data, Problem
from wavegrid_solver.compiled import Float32Array, jit
from wavegrid_solver.covariance import Covariance, default_covariance
from wavegrid_solver.grid import ObliqueGrid, Observations, wave_tiles

RANK, RANK_WEIGHT = 2, 1.0  # r and g. A g of 10 stalls the residuals, and 40 costs accuracy.
THRESHOLD_KMH = 8.0  # k, for a whole pass
# A lone fast report may be a motorcycle between the lanes, but a lone slow one may be a crash.
UPWARD = 0.5
# A report that its own movement confirms may be the first at a real standstill.
CONFIRMED_THRESHOLD_KMH = 300.0
_NEVER_KMH = 1e6
# The noise of one pass, as a share of K's variance. A vehicle's is learnt, and is never much under
# that of a single lane. A detector averages all lanes, so its own does not depend on theirs.
DETECTOR_NOISE, ONE_LANE_NOISE = 0.05, 0.035
# Lanes never differ by this much. A confirmed report that is about this far below the background
# is weighted as on a one-lane road, so the first vehicle at a standstill is not averaged away.
ALARM_KMH = 80.0
# The solve covers the newest two thirds of the window. Older reports count through the background
# speed alone, which was measured to lose nothing and keeps the FFT small.
SOLVED_SHARE = 2 / 3


def detector_worth(noise: float) -> float:
    return noise / DETECTOR_NOISE


def solved_ticks(settings: EstimatorSettings) -> int:
    """The grid's columns, with one more at each end for the slant of the cells."""
    ticks = max(round(SOLVED_SHARE * settings.window_s / settings.tick_s), 1)
    return max(ticks, math.ceil(1.5 * settings.history_rows)) + 2


def grid_for(
    segment: Segment, settings: EstimatorSettings, ablation: Ablation, ticks: int
) -> ObliqueGrid:
    length_m = segment.length_m + 2 * segment.margin_m
    return ObliqueGrid(
        -segment.margin_m,
        length_m,
        ticks,
        settings.tick_s,
        settings.wave_speed_kmh,
        ablation.oblique,
        settings.forecast_rows,
    )


def prior_for(settings: EstimatorSettings, ablation: Ablation) -> Covariance:
    prior = default_covariance(settings.wave_speed_kmh)
    return (
        prior if ablation.oblique else replace(prior, waves=prior.waves._replace(speed_kmh=np.inf))
    )


def formulate(
    grid: ObliqueGrid,
    seen: Observations,
    fade: Float32Array,
    noise: float,
    spectrum: Float32Array,
    ablation: Ablation,
) -> Problem:
    """`fade` is a factor on each column's passes."""
    return Problem(
        _data_term(seen, fade, noise, grid.shape[1], 0.0 if ablation.sparse else _NEVER_KMH),
        spectrum=spectrum if ablation.covariance else None,
        tiles=wave_tiles(grid),
        rank_weight=RANK_WEIGHT if ablation.low_rank else 0.0,
        rank=RANK if ablation.truncated else 0,
        upward=UPWARD,
    )


@jit
def _data_term(
    seen: Observations, fade: Float32Array, noise: float, columns: int, extra_kmh: float
) -> Data:
    row, column, departure_kmh, full_passes, confirmed, _ = seen
    cells, values = np.empty(len(row), np.intp), np.empty((2, len(row)), np.float32)
    weight, threshold_kmh = values[0], values[1]
    for index in range(len(row)):
        passes, per_pass = full_passes[index] * fade[column[index]], 1 / noise
        alarm = min(max(departure_kmh[index] * (-1 / ALARM_KMH), 0), 1) ** 2 * confirmed[index]
        if alarm > 0 and noise * min(passes, 2) > ONE_LANE_NOISE * passes:
            on_one_lane = noise * min(passes, 2) / (ONE_LANE_NOISE * passes)
            per_pass *= float(np.float32(on_one_lane) ** np.float32(alarm))
        cells[index], weight[index] = row[index] * columns + column[index], passes * per_pass
    for index in range(len(row)):
        whole_kmh = THRESHOLD_KMH + confirmed[index] * (CONFIRMED_THRESHOLD_KMH - THRESHOLD_KMH)
        passes = weight[index] * np.float32(ONE_LANE_NOISE)
        threshold_kmh[index] = np.float32(whole_kmh) / np.sqrt(passes) + extra_kmh
    return Data(cells, departure_kmh, weight, threshold_kmh)
