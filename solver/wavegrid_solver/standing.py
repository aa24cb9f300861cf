"""Each place's own mean speed over about the last minute: the map, if the pattern stands still."""

import math

import numpy as np

from wavegrid_solver.compiled import Float32Array, Float32Matrix, Floats, jit, jit_helper
from wavegrid_solver.grid import Observations

MEMORY_S, SMOOTHING_M = 40.0, 50.0
_BACKGROUND_PASSES = 1e-4  # A place with no reports near it has the background speed.
_MAX_RESIDUAL_KMH = 40.0  # A report that the solver rejected counts as this far from L.


@jit_helper
def smoothed(values: Floats, fall: float) -> Floats:
    """Convolved with a kernel that is 1 in the middle, and falls by the factor `fall` a row."""
    near, behind, ahead = np.zeros(len(values)), 0.0, 0.0
    for row in range(len(values)):
        mirror = len(values) - 1 - row
        behind, ahead = fall * behind + values[row], fall * ahead + values[mirror]
        near[row] += behind - values[row]
        near[mirror] += ahead
    return near


@jit
def recent_mean(
    seen: Observations,
    low_rank: Float32Matrix,
    background_kmh: Float32Array,
    live: int,
    row_m: float,
    tick_s: float,
) -> Float32Matrix:
    """`[2, row]`: the mean speed, and its weight in passes. `live` is this tick's column."""
    rows, columns, departure_kmh, passes = seen[:4]
    by_age, kept = np.ones(live + 1), math.exp(-tick_s / MEMORY_S)
    for age in range(live):
        by_age[age + 1] = kept * by_age[age]
    weight, weighted_kmh = np.zeros(len(background_kmh)), np.zeros(len(background_kmh))
    for cell, row in enumerate(rows):
        solved_kmh = low_rank[row, columns[cell]]
        residual_kmh = departure_kmh[cell] - solved_kmh
        residual_kmh = min(max(residual_kmh, -_MAX_RESIDUAL_KMH), _MAX_RESIDUAL_KMH)
        each = passes[cell] * by_age[max(live - columns[cell], 0)]
        weight[row] += each
        weighted_kmh[row] += each * (background_kmh[row] + solved_kmh + residual_kmh)
    fall = math.exp(-row_m / SMOOTHING_M)
    weight, weighted_kmh = smoothed(weight, fall), smoothed(weighted_kmh, fall)
    recent = np.empty((2, len(weight)), np.float32)
    for row, usual_kmh in enumerate(background_kmh):
        total = weight[row] + _BACKGROUND_PASSES
        recent[0, row] = (weighted_kmh[row] + _BACKGROUND_PASSES * usual_kmh) / total
        recent[1, row] = total
    return recent
