"""The trained network that corrects L, and gives the result a sigma. It runs on ONNX Runtime.

Its input is `COLUMNS` ticks of the oblique grid, and its output covers the newest `SHOWN`.
"""

import os
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

from wavegrid_solver.compiled import Float32Array, Float32Matrix, Float32Stack, jit
from wavegrid_solver.covariance import Covariance

SHIPPED = Path(__file__).with_name("correction.onnx")
FORMAT_VERSION = "3"
MAX_BYTES = 50_000_000

COLUMNS, AHEAD = 56, 13  # `AHEAD` of the columns come after the live one.
SHOWN = 40
LIVE = SHOWN - AHEAD - 1  # Among those shown
ROW_MULTIPLE = 8
KINDS = 3  # Reports, paths and detectors
# The input's layers. Each kind has one for its weight, and one for its distance from L.
ON_ROAD, SOLVED, BACKGROUND, WEIGHTS, DISTANCES = 0, 1, 2, 3, 6
RECENT, RECENT_WEIGHT, LAYERS = 9, 10, 11  # The recent mean's distance from L, and its weight
_LAYERS_BY_FORMAT = {"2": RECENT, FORMAT_VERSION: LAYERS}
MIDDLE_KMH, SPREAD_KMH = 60.0, 30.0  # `SOLVED` is in these, and `RECENT` in the spread
TRAITS = 3
# What it was trained for
TICK_S, WAVE_SPEEDS_KMH = 5.0, (-22.0, -14.0)


@jit
def layers(
    low_rank: Float32Matrix,
    background_kmh: Float32Array,
    sums: Float32Stack,
    recent: Float32Matrix,
    live: int,
) -> Float32Stack:
    """`[layer, column, row]`, with rows off the road to make up a `ROW_MULTIPLE`.

    `sums` holds each kind's weight, and then its weight times its speed. `recent` is from
    `standing.recent_mean`. Rows come last because ONNX Runtime is fastest along a long last axis.
    """
    rows, first = len(background_kmh), live + AHEAD + 1 - COLUMNS
    stack = np.zeros((LAYERS, COLUMNS, -(-rows // ROW_MULTIPLE) * ROW_MULTIPLE), np.float32)
    for row in range(rows):
        stack[RECENT_WEIGHT, 0, row] = np.log(recent[1, row]) / 4
    for column in range(COLUMNS):
        for row in range(rows):
            departure_kmh = low_rank[row, np.uintp(first + column)]
            speed = (departure_kmh + background_kmh[row] - MIDDLE_KMH) * (1 / SPREAD_KMH)
            stack[ON_ROAD, column, row], stack[SOLVED, column, row] = 1, speed
            stack[BACKGROUND, column, row] = departure_kmh * (-1 / 20)
        for row in range(rows):
            mean = (recent[0, row] - np.float32(MIDDLE_KMH)) * np.float32(1 / SPREAD_KMH)
            stack[RECENT, column, row] = mean - stack[SOLVED, column, row]
            stack[RECENT_WEIGHT, column, row] = stack[RECENT_WEIGHT, 0, row]
    for kind in range(KINDS):
        for row in range(rows):
            for column, weight in enumerate(sums[2 * kind, row, first : first + COLUMNS]):
                if weight:
                    solved_kmh = low_rank[row, first + column] + background_kmh[row]
                    excess = sums[2 * kind + 1, row, first + column] - weight * solved_kmh
                    stack[WEIGHTS + kind, column, row] = 2 * weight / (weight + 1)
                    stack[DISTANCES + kind, column, row] = excess / (6 * (weight + 0.3))
    return stack


def scaled(stack: Float32Stack, factor: float) -> Float32Stack:
    """The layers of the same road with every speed multiplied by `factor`."""
    stack = stack.copy()
    stack[[SOLVED, BACKGROUND, *range(DISTANCES, DISTANCES + KINDS), RECENT]] *= factor
    stack[SOLVED] += (factor - 1) * MIDDLE_KMH / SPREAD_KMH * stack[ON_ROAD]
    return stack


def traits(covariance: Covariance, scatter: float, slant_kmh: float) -> Float32Array:
    """The fitted parameters of a road that the network takes, as logarithms near 0."""
    ratios = [covariance.noise / 0.3, (scatter + 1) / 15, (covariance.waves.speed_kmh / slant_kmh)]
    return np.log(np.array(ratios, np.float32))


def _import_onnxruntime() -> ModuleType:
    """With its telemetry off, unless the user has set the variable.

    The official builds send usage events to Microsoft, and read the variable as they load.
    See `Privacy.md` in the onnxruntime package.
    """
    disabled = os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1") == "1"
    import onnxruntime

    if disabled:  # For Windows builds that ignore the variable, or a runtime loaded earlier
        onnxruntime.disable_telemetry_events()
    return onnxruntime


class Network:
    """Raises `ValueError` for a file that is not a model of a known format."""

    def __init__(self, path: Path) -> None:
        onnxruntime = _import_onnxruntime()
        if path.stat().st_size > MAX_BYTES:
            raise ValueError(f"it is over {MAX_BYTES:,} bytes")
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        content = path.read_bytes()
        try:
            self._session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        except Exception as error:  # Its errors have no common base.
            raise ValueError("it is damaged, or not an ONNX model") from error
        version = self._session.get_modelmeta().custom_metadata_map.get("wavegrid_correction")
        if version not in _LAYERS_BY_FORMAT:
            raise ValueError(f"it is not a correction of format {' or '.join(_LAYERS_BY_FORMAT)}")
        self._layers = _LAYERS_BY_FORMAT[version]
        self._check_on_uniform_traffic()

    def __call__(self, stack: Float32Stack, road_traits: Float32Array) -> Float32Stack:
        """`[2, row, shown column]`: the correction and sigma, in km/h."""
        answer = self._session.run(
            ["answer"], {"layers": stack[None, : self._layers], "traits": road_traits[None]}
        )[0]
        if answer.shape != (1, 2, stack.shape[2], SHOWN) or answer.dtype != np.float32:
            raise FloatingPointError("the network's answer has the wrong form")
        return answer[0]

    def _check_on_uniform_traffic(self) -> None:
        sums = np.ones((2 * KINDS, 2 * ROW_MULTIPLE, COLUMNS - AHEAD), np.float32)
        sums[1::2], sums[2:] = 90, 0
        even = np.zeros((sums.shape[1], COLUMNS), np.float32)
        recent = np.ones((2, len(even)), np.float32)
        recent[0] = 90
        stack = layers(even, even[:, 0] + 90, sums, recent, COLUMNS - AHEAD - 1)
        try:
            answer = self(stack, np.zeros(TRAITS, np.float32))
        except Exception as error:
            raise ValueError("it takes other inputs than a correction does") from error
        if not np.abs(answer[0]).max() < 30:
            raise ValueError("its answer for an even road is absurd")


@cache
def load(path: Path) -> Network:
    """One session serves every segment of a process."""
    return Network(path)
