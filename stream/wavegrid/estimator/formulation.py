"""The objective's constants, and the problem that they make of a window's observations."""

from dataclasses import replace

import numpy as np

from wavegrid.config.estimator import EstimatorSettings
from wavegrid.config.segment import Segment
from wavegrid.estimator.terms import Terms
from wavegrid_solver.admm import Problem
from wavegrid_solver.covariance import Covariance, default_covariance
from wavegrid_solver.grid import Field, ObliqueGrid, Observations, wave_tiles

RANK, RANK_WEIGHT = 2, 1.0  # r and g. A g of 10 stalls the residuals, and 40 costs accuracy.
THRESHOLD_KMH = 8.0  # k, for a whole pass
# A lone fast report may be a motorcycle between the lanes, but a lone slow one may be a crash.
UPWARD = 0.5
# A report that its own movement confirms may be the first at a real standstill.
CONFIRMED_THRESHOLD_KMH = 300.0
_NEVER_KMH = 1e6


def grid_for(
    segment: Segment, settings: EstimatorSettings, terms: Terms, ticks: int
) -> ObliqueGrid:
    length_m = segment.length_m + 2 * segment.margin_m
    return ObliqueGrid(
        -segment.margin_m, length_m, ticks, settings.tick_s, settings.wave_speed_kmh, terms.oblique
    )


def prior_for(settings: EstimatorSettings, terms: Terms) -> Covariance:
    prior = default_covariance(settings.wave_speed_kmh)
    return prior if terms.oblique else replace(prior, waves=prior.waves._replace(speed_kmh=np.inf))


def formulate(
    grid: ObliqueGrid,
    seen: Observations,
    passes: Field,
    noise: float,
    spectrum: Field,
    terms: Terms,
) -> Problem:
    threshold_kmh = THRESHOLD_KMH + seen.confirmed * (CONFIRMED_THRESHOLD_KMH - THRESHOLD_KMH)
    return Problem(
        cells=seen.row * grid.shape[1] + seen.column,
        observed_kmh=seen.departure_kmh,
        weight=passes * (1 / noise),
        threshold_kmh=threshold_kmh / np.sqrt(passes) + (0 if terms.sparse else _NEVER_KMH),
        spectrum=spectrum if terms.covariance else None,
        tiles=wave_tiles(grid),
        rank_weight=RANK_WEIGHT if terms.low_rank else 0.0,
        rank=RANK if terms.truncated else 0,
        upward=UPWARD,
    )
