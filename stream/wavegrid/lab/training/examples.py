"""Examples to train on: what the estimator would give the network, and the true speeds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.speeds.ablation import NO_ABLATION
from wavegrid.estimator.speeds.corrected_rows import recent_mean
from wavegrid.estimator.speeds.wave_method import WaveMethod
from wavegrid.estimator.steps import finished
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver import correction
from wavegrid_solver.compiled import Float32Array

# Solving every tick would take hours, and consecutive maps are nearly the same.
EVERY = 6
LIVE_COLUMN = correction.COLUMNS - correction.AHEAD - 1
_EASY_KMH, _EASY_KEPT = 3.5, 4  # Where L is this good, one example in this many is kept.


class Run(NamedTuple):
    """A stretch of road for a while, from time 0."""

    probes: Probes
    truth_kmh: Floats
    """`[cell, tick]`, NaN where unknown."""
    cell_m: float
    length_m: float
    wave_speed_kmh: float = -18.0
    """The estimator's setting, which may differ from the road's true wave speed."""
    day: str = ""
    """The measured day that it is from, if any."""


class Example(NamedTuple):
    """In half precision, since thousands are held in memory."""

    low_rank: Float32Array
    background_kmh: Float32Array
    sums: Float32Array
    recent: Float32Array
    """These four are for `correction.layers`, cut down to the columns that it takes."""
    traits: Float32Array
    truth_kmh: Float32Array
    """`[row, shown column]`, NaN where unknown."""


def examples_of(run: Run) -> Iterator[Example]:
    segment = Segment(id="training", length_m=run.length_m, cell_m=run.length_m)
    settings = EstimatorSettings(wave_speed_kmh=run.wave_speed_kmh, correction=False)
    method = WaveMethod(segment, settings, NO_ABLATION)
    grid = method.grid
    truth_kmh = _on_rows(run, (np.arange(grid.rows) + 0.5) * grid.row_m)
    probes = run.probes[(run.probes.position_m >= 0) & (run.probes.position_m <= run.length_m)]
    probes = probes[np.argsort(probes.usable_s, kind="stable")]
    ticks = run.truth_kmh.shape[1] - correction.AHEAD
    cuts = probes.usable_s.searchsorted(np.arange(ticks + 1) * correction.TICK_S)
    for tick in range(ticks):
        method.take(tick, probes[cuts[tick] : cuts[tick + 1]])
        if tick % EVERY or method.newest_probe_s is None:
            continue
        solved, first = finished(method.solving())[0], grid.ticks - 2 - LIVE_COLUMN
        low_rank = solved.low_rank[: grid.rows, first : first + correction.COLUMNS]
        truth = np.full((grid.rows, correction.SHOWN), np.nan, np.float16)
        known = truth_kmh[:, max(tick - correction.LIVE, 0) : tick + correction.AHEAD + 1]
        truth[:, -known.shape[1] :] = known
        plain_kmh = low_rank[:, -correction.SHOWN :] + solved.background_kmh[:, None]
        error_kmh = (plain_kmh - truth)[~np.isnan(truth)]
        if len(error_kmh) and (error_kmh.std() > _EASY_KMH or tick % (EVERY * _EASY_KEPT) == 0):
            sums = np.minimum(solved.sums[: 2 * correction.KINDS, :, first:], 6e4)
            traits = correction.traits(solved.covariance, solved.scatter, grid.wave_speed_kmh)
            halves = low_rank.astype(np.float16), solved.background_kmh, sums.astype(np.float16)
            yield Example(*halves, recent_mean(solved, grid), traits, truth)


def _on_rows(run: Run, centres_m: Floats) -> Floats:
    along = np.clip(centres_m / run.cell_m - 0.5, 0, len(run.truth_kmh) - 1)
    before, share = along.astype(int), (along % 1)[:, None]
    near = run.truth_kmh[before], run.truth_kmh[np.ceil(along).astype(int)]
    between = (1 - share) * near[0] + share * near[1]
    return np.where(np.isnan(between), np.where(share < 0.5, *near), between)
