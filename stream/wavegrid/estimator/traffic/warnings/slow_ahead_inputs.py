"""The inputs of the `slow_ahead` model for each sign: the forecast, and the passes ahead.

There is a sign at the start of every bin of the passes. Each input is of the order of 1.
"""

import math

import numpy as np

from wavegrid.estimator.traffic.sightings.passes import BIN_M, FAST, KEPT, SLOW, Passes
from wavegrid.model.messages.outputs import SLOW_AHEAD_KMH, SLOW_AHEAD_M
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import (
    Float32Matrix,
    Floats,
    Indices,
    Table,
    jit_helper,
    jit_unchecked,
)

_REACH = round(SLOW_AHEAD_M / BIN_M)
# Evidence is gathered over blocks of bins: one behind the sign, those within reach, and two beyond,
# from which the back of a queue may come to meet the driver.
_BLOCK = 5
_ZONES = np.array([(-1, 0), (0, 2), (2, 3), (3, 4), (4, 5), (5, 7)])  # From and to, in blocks
# The layers, or features of a bin, in the order that the model was fitted with. First the passes':
_SLOW_NOW, _SLOW_LATELY, _SLOW_COUNT, _SLOW_SHARE, _STILL_SLOW = range(5)
_OVERTAKEN, _STOPPED, _FAST_SLOWNESS, _UNSEEN = range(5, 9)
_MAP_LIVE, _MAP_SOON, _MAP_PAST, _MAP_SIGMA, _LAYERS = range(9, 14)
# The inputs that come before the zones' layers: those along the driver's path, then the road's.
_LOWEST, _LOWEST_SIGMA, _LOWEST_AT, _MARGIN, _MEAN, _AT_SIGN, _BEYOND_END, _NEARLY_SLOW = range(8)
_ROAD_UNSEEN, _ROAD_SIGMA, _FEED_DELAY, _FIRST_ZONE = range(8, 12)
INPUTS = _FIRST_ZONE + len(_ZONES) * _LAYERS
_FAST_KMH, _SPREAD_KMH = 100.0, 40.0
_PAST_S, _LONG_S = 60.0, 300.0


@jit_helper
def _slowness(speed_kmh: float) -> float:
    """0 in free flow, and 2.5 at a standstill."""
    return max(_FAST_KMH - speed_kmh, 0.0) * (1 / _SPREAD_KMH)


@jit_helper
def _decay(age_s: float, time_constant_s: float) -> float:
    return 1 / (1 + (max(age_s, 0.0) / time_constant_s) ** 2)


@jit_helper
def _from_passes(layers: Floats, passes: Passes, at: int, now_s: float) -> None:
    slow_s, fast_s = passes.time_s[SLOW, at, 0], passes.time_s[FAST, at, 0]
    slow_count = fast_count = fast_since = 0.0
    for index in range(KEPT):
        age_s = now_s - passes.time_s[SLOW, at, index]
        depth = _slowness(passes.speed_kmh[SLOW, at, index]) / 2
        layers[_SLOW_NOW] = max(layers[_SLOW_NOW], depth * _decay(age_s, 25.0))
        layers[_SLOW_LATELY] = max(layers[_SLOW_LATELY], depth * _decay(age_s, 100.0))
        slow_count += _decay(age_s, _LONG_S)
        fast_count += _decay(now_s - passes.time_s[FAST, at, index], _PAST_S)
        fast_since += passes.time_s[FAST, at, index] > slow_s
    layers[_SLOW_COUNT] = slow_count / 2
    layers[_SLOW_SHARE] = slow_count / (slow_count + fast_count + 0.5)
    layers[_STILL_SLOW] = _decay(now_s - slow_s, _LONG_S) / (1 + fast_since)
    layers[_OVERTAKEN] = _decay(now_s - passes.overtaken_s[at], _LONG_S / 2)
    layers[_STOPPED] = (passes.overdue_s[at, 0] < math.inf) * _decay(now_s - slow_s, 2 * _LONG_S)
    layers[_FAST_SLOWNESS] = _slowness(passes.speed_kmh[FAST, at, 0]) * _decay(
        now_s - fast_s, _PAST_S
    )
    layers[_UNSEEN] = 1 - _decay(now_s - max(slow_s, fast_s), _PAST_S)


@jit_helper
def _on_path(
    inputs: Floats, speed: Table, sigma: Table, cells: Indices, sign: int, live: int, tick_s: float
) -> None:
    """Drives from the sign through the forecast."""
    elapsed_s, lowest_kmh, sigma_kmh, where, nearest, total = 0.0, math.inf, 0.0, 0.0, 4.0, 0.0
    stop = min(sign + _REACH, len(cells))
    for at in range(sign, stop):
        row, cell = min(live + 1 + int(elapsed_s / tick_s), len(speed) - 1), cells[at]
        speed_kmh = speed[row, cell]
        if speed_kmh < lowest_kmh:
            lowest_kmh, sigma_kmh, where = speed_kmh, sigma[row, cell], (at - sign) / _REACH
        nearest = min(nearest, (speed_kmh - SLOW_AHEAD_KMH) / (2 * sigma[row, cell] + 4))
        elapsed_s += BIN_M * KMH_PER_MPS / max(speed_kmh, 10.0)
        total += _slowness(speed_kmh)
    inputs[_LOWEST], inputs[_LOWEST_SIGMA], inputs[_LOWEST_AT] = (
        _slowness(lowest_kmh),
        sigma_kmh / 15,
        where,
    )
    inputs[_MARGIN], inputs[_MEAN] = max(nearest, -2.0), total / (stop - sign)
    inputs[_AT_SIGN] = _slowness(speed[live, cells[sign]])
    inputs[_BEYOND_END] = 1 - (stop - sign) / _REACH
    inputs[_NEARLY_SLOW] = min(max((SLOW_AHEAD_KMH + 20 - lowest_kmh) / 15, 0.0), 2.0)


@jit_unchecked
def model_inputs(
    speed: Table,
    sigma: Table,
    live: int,
    tick_s: float,
    cell_m: float,
    passes: Passes,
    now_s: float,
    delay_s: float,
    signs: int,
) -> Float32Matrix:
    """`[sign, input]`. The map's cells and the passes both go on into the downstream margin."""
    behind = round(-passes.start_m / BIN_M)
    bins, last = len(passes.overtaken_s) - behind, len(speed) - 1
    cells = np.empty(bins, np.intp)
    # With room for the zones of the first sign and the last
    layers = np.zeros((_BLOCK + bins + (_ZONES[-1, 1] + 1) * _BLOCK, _LAYERS))
    past, soon = max(live - int(_PAST_S / tick_s), 0), min(live + int(30 / tick_s), last)
    unseen = scatter = 0.0
    for at in range(bins):
        cell, own = min(int((at + 0.5) * BIN_M / cell_m), speed.shape[1] - 1), layers[_BLOCK + at]
        _from_passes(own, passes, behind + at, now_s)
        own[_MAP_LIVE], own[_MAP_SOON] = _slowness(speed[live, cell]), _slowness(speed[soon, cell])
        own[_MAP_PAST], own[_MAP_SIGMA] = _slowness(speed[past, cell]), sigma[soon, cell] / 15
        cells[at], unseen, scatter = cell, unseen + own[_UNSEEN], scatter + own[_MAP_SIGMA]
    for at in range(len(layers) - _BLOCK):  # Each bin gets the maximum of the block it begins.
        for other in range(at + 1, at + _BLOCK):
            for layer in range(_LAYERS):
                layers[at, layer] = max(layers[at, layer], layers[other, layer])

    result, inputs = np.empty((signs, INPUTS), np.float32), np.empty(INPUTS)
    for sign in range(signs):
        _on_path(inputs, speed, sigma, cells, sign, live, tick_s)
        inputs[_ROAD_UNSEEN], inputs[_ROAD_SIGMA] = unseen / bins, scatter / bins
        inputs[_FEED_DELAY] = min(delay_s / 30, 2.0)
        for zone in range(len(_ZONES)):
            for layer in range(_LAYERS):
                highest = 0.0
                for block in range(_ZONES[zone, 0], _ZONES[zone, 1]):
                    highest = max(highest, layers[sign + (block + 1) * _BLOCK, layer])
                inputs[_FIRST_ZONE + zone * _LAYERS + layer] = highest
        for index in range(INPUTS):
            result[sign, index] = inputs[index]
    return result
