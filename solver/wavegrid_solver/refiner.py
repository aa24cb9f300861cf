"""A learnt correction for what one stationary K cannot say.

Jams and free flow carry information in opposite directions, and fronts between them stay sharp.
So each uncertain cell is corrected by a weighted sum of its contrasts with nearby cells, with one
set of weights for slow traffic and one for fast. The weights are a ridge regression, from the
cells as they were first estimated to the same cells once later vehicles have driven through them.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from wavegrid_solver.compiled import Float32Array, Floats

# Rows downstream and columns later. With the background and a constant, they are the contrasts.
NEIGHBOURS = ((-4, 0), (4, 0), (0, -6), (0, -2), (0, 2), (-8, -2), (0, -14))
BACK, AHEAD, SIDE = 14, 2, 8  # The furthest of them
_COUNT = len(NEIGHBOURS) + 2
SLOW_KMH, SLOW_WIDTH_KMH = 50.0, 12.0
# For slow traffic, then for fast: roughly what US-101, I-24 and the simulator all arrive at.
PRIOR = np.array(
    [
        [-0.15, 0.25, -0.1, -0.03, 0.03, -0.25, -0.1, 0.0, 0.0],
        [0.15, 0.1, 0.2, 0.05, 0.0, 0.25, 0.2, 0.15, 0.0],
    ]
).ravel()
MAX_CORRECTION_KMH = 25.0
RIDGE = 1.5e5  # (km/h)^2: a few minutes of a kilometre of road
MEMORY = 0.999  # For each lesson


@dataclass(frozen=True, slots=True)
class Contrasts:
    values: Float32Array
    """`[contrast, row, column]`."""
    slow: Float32Array
    """1 in a jam and 0 in free flow."""


def contrasts(wide_kmh: Float32Array, background_kmh: Float32Array) -> Contrasts:
    """Of all but the first `BACK` and the last `AHEAD` columns."""
    rows, columns = wide_kmh.shape[0], wide_kmh.shape[1] - BACK - AHEAD
    framed = wide_kmh.take(np.arange(-SIDE, rows + SIDE), axis=0, mode="clip")
    speed_kmh = wide_kmh[:, BACK : BACK + columns]
    values = np.empty((_COUNT, rows, columns), np.float32)
    for index, (down, later) in enumerate(NEIGHBOURS):
        values[index] = framed[SIDE + down :, BACK + later :][:rows, :columns]
    values[-2] = background_kmh[:, None]
    values[:-1] -= speed_kmh
    values[-1] = 10.0
    return Contrasts(values, 0.5 - 0.5 * np.tanh((speed_kmh - SLOW_KMH) / (2 * SLOW_WIDTH_KMH)))


@dataclass
class Refiner:
    gram: Floats = field(default_factory=lambda: np.zeros((2 * _COUNT, 2 * _COUNT)))
    moment: Floats = field(default_factory=lambda: np.zeros(2 * _COUNT))

    def __post_init__(self) -> None:
        self._fit()

    def correction(self, around: Contrasts, data_distance: Float32Array) -> Float32Array:
        both = self._weights @ around.values.reshape(_COUNT, -1)
        slow, fast = both.reshape(2, *data_distance.shape)
        correction = (fast + around.slow * (slow - fast)) * np.sqrt(data_distance)
        return np.minimum(np.maximum(correction, -MAX_CORRECTION_KMH), MAX_CORRECTION_KMH)

    def learn(
        self,
        then: Contrasts,
        data_distance: Float32Array,
        now_data_distance: Float32Array,
        change: Float32Array,
    ) -> None:
        """`change` is how the cells have moved since: only by as much as has become known."""
        known = np.maximum(1 - now_data_distance / (data_distance + 1e-6), 0) * np.sqrt(
            data_distance
        )
        gates = np.array([then.slow * known, (1 - then.slow) * known])
        inputs = (gates[:, None] * then.values).reshape(2 * _COUNT, -1)
        self.gram = MEMORY * self.gram + inputs @ inputs.T
        self.moment = MEMORY * self.moment + inputs @ change.ravel()
        self._fit()

    def _fit(self) -> None:
        system = self.gram + RIDGE * np.eye(2 * _COUNT)
        _, weights, failed = lapack.dposv(system, self.moment + RIDGE * PRIOR)
        self._weights = (PRIOR if failed else weights).astype(np.float32).reshape(2, _COUNT)
