"""The probability that a driver who passes a cell now meets slow traffic within reach.

A small neural network, fitted by `wavegrid train-warnings`, gives it every 50 m.
"""

import json
import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from wavegrid.estimator.traffic.queues.lanes import Lanes
from wavegrid.estimator.traffic.sightings.passes import BIN_M, PassLog
from wavegrid.estimator.traffic.warnings.slow_ahead_inputs import model_inputs
from wavegrid.model.messages.outputs import SLOW_AHEAD_KMH, SLOW_AHEAD_M, SpeedMap
from wavegrid.model.probes import Floats
from wavegrid_solver.compiled import Float32Array, Float32Matrix, jit

SHIPPED = Path(__file__).with_name("slow_ahead.json")
FORMAT_VERSION = 1
# The least probability with a listed queue within reach. Fast reports, which may be forged, lower
# the model's answer, but cannot take a queue off the list.
_LISTED_QUEUE_PROBABILITY = 0.5

Weights = Sequence[tuple[Float32Array, Float32Array]]
"""Each layer's matrix and bias."""


def inputs_for(
    speed_map: SpeedMap, margin: tuple[Floats, Floats] | None, log: PassLog
) -> Float32Matrix:
    speed, sigma = speed_map.speed_kmh, speed_map.sigma_kmh
    assert speed is not None and sigma is not None
    if margin:
        speed, sigma = np.hstack([speed, margin[0]]), np.hstack([sigma, margin[1]])
    grid = speed_map.live_row, float(speed_map.tick_s), float(speed_map.cell_m)
    signs = math.ceil(speed_map.length_m / BIN_M)
    return model_inputs(speed, sigma, *grid, log.passes, speed_map.time_s, log.delay_s, signs)


def log_odds(weights: Weights, inputs: Float32Matrix) -> Float32Array:
    for matrix, bias in weights[:-1]:
        inputs = np.maximum(inputs @ matrix + bias, 0)
    return (inputs @ weights[-1][0] + weights[-1][1]).ravel()


def slow_ahead(speed_map: SpeedMap, inputs: Float32Matrix, lanes: Lanes) -> Floats:
    """The probability for each cell. The map must already list its queues."""
    assert speed_map.speed_kmh is not None
    cell_m = float(speed_map.cell_m)
    probability = _by_cell(log_odds(_shipped(), inputs), cell_m, speed_map.speed_kmh.shape[1])
    queues = [
        (queue.back_m, queue.front_m)
        for queue in speed_map.queues or ()
        if queue.unknown or queue.speed_kmh < SLOW_AHEAD_KMH
    ]
    if (back_m := lanes.first_slow_m(speed_map.length_m)) is not None:  # In the margin
        queues.append((back_m, back_m))
    for back_m, front_m in queues:
        first = max(int((back_m - SLOW_AHEAD_M) // cell_m) + 1, 0)
        before = probability[first : math.ceil(front_m / cell_m)]
        np.maximum(before, _LISTED_QUEUE_PROBABILITY, out=before)
    return probability


def save(weights: Weights, path: Path) -> None:
    layers = [[part.astype(float).round(4).tolist() for part in layer] for layer in weights]
    content = {"version": FORMAT_VERSION, "layers": layers}
    path.write_text(json.dumps(content, separators=(",", ":")) + "\n")


@cache
def _shipped() -> Weights:
    layers = json.loads(SHIPPED.read_text())["layers"]
    return [(np.array(matrix, np.float32), np.array(bias, np.float32)) for matrix, bias in layers]


@jit
def _by_cell(logits: Float32Array, cell_m: float, cells: int) -> Floats:
    """Interpolated to each cell's start. A long cell takes the highest of the signs in it."""
    probability, last = np.empty(cells), len(logits) - 1
    for cell in range(cells):
        along = min(cell * cell_m / BIN_M, last)
        sign = int(along)
        logit = logits[sign] + (along - sign) * (logits[min(sign + 1, last)] - logits[sign])
        for other in range(sign + 1, min(int(along + cell_m / BIN_M), last + 1)):
            logit = max(logit, logits[other])
        probability[cell] = np.rint(100 / (1 + math.exp(-logit))) / 100
    return probability
