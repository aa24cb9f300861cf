"""Learns how much of the pattern stands still at each place of a segment.

The solver carries every pattern upstream at the wave speed. A bottleneck's front does not move, and
a queue's back moves slowly, so there the recent mean speed of the place is the better forecast.
A local ridge regression on held-out vehicles gives the share of that mean to mix into the map.
"""

import math

import numpy as np

from wavegrid_solver.compiled import Float32Array, Indices, Table, jit
from wavegrid_solver.standing import smoothed

MEMORY_S, SMOOTHING_M = 1200.0, 400.0
RIDGE = 1500.0  # (km/h)^2. It keeps the share near 0 until a few vehicles have shown otherwise.
POOLED = 2.0  # A place also counts the segment's mean sums, as this many rows.
# The share is fitted to forecasts. It falls through the live row to 0 in the history.
_LEADS, _STRENGTHS = (-4, 0, 12), (0.0, 0.25, 0.8)


def strengths(leads: Indices) -> Float32Array:
    """The factor on the share, by the number of ticks after the live one."""
    return np.interp(leads, _LEADS, _STRENGTHS).astype(np.float32)


def standing_share(sums: Table, row_m: float) -> Float32Array:
    """By row, from 0 to 1.

    `sums` is `[2, row]`: the recent mean's distance from the forecast, times the forecast's error
    and times itself.
    """
    return _ratio(sums, math.exp(-row_m / SMOOTHING_M), POOLED, RIDGE)


@jit
def _ratio(sums: Table, fall: float, pooled: float, ridge: float) -> Float32Array:
    rows = sums.shape[1]
    by_error, squared = smoothed(sums[0], fall), smoothed(sums[1], fall)
    all_by_error, all_squared = pooled * sum(sums[0]) / rows, pooled * sum(sums[1]) / rows
    share = np.empty(rows, np.float32)
    for row in range(rows):
        fitted = (by_error[row] + all_by_error) / (squared[row] + all_squared + ridge)
        share[row] = min(max(fitted, 0.0), 1.0)
    return share
