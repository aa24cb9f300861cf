"""The variance of a cell, calibrated on how far later vehicles were from what was published.

It is a sum of terms that grow with ignorance, with weights fitted by maximum likelihood. The
update is multiplicative, so the weights stay positive.
"""

from dataclasses import dataclass, field

import numpy as np

from wavegrid_solver.compiled import Float32Array, Floats
from wavegrid_solver.refiner import Contrasts

# In (km/h)^2, in the order of `variance_parts`. They count as much as this many cells.
PRIOR = np.array([10.0, 15.0, 300.0, 300.0, 40.0, 0.2])
PRIOR_CELLS = 15.0
LEAST_SHARE = 0.15  # Of the prior. A road that has been calm so far may not stay so.
MEMORY = 0.999  # For each cell
# The errors seen are against a later estimate, which has its own: about this much variance, and
# this share of the reports' scatter around it.
OTHER_DRIVERS_VARIANCE = 4.0
SCATTER_SHARES = np.array([0.15, 0.6])  # In a jam, and in free flow
# Far from data, a lone vehicle shows the later estimate only a part of the error.
UNSEEN_FACTOR = 1.22
MAX_SQUARED_ERRORS = 25.0  # One error counts as no more than five sigma.


def variance_parts(
    around: Contrasts, data_distance: Float32Array, minutes_ahead: Float32Array
) -> Float32Array:
    """`[term, row, column]`: floors and slopes for jams and free flow, lead time, roughness."""
    parts = np.empty((len(PRIOR), *data_distance.shape), np.float32)
    parts[0], parts[1] = around.slow, 1 - around.slow
    np.multiply(parts[:2], data_distance, out=parts[2:4])
    parts[4] = minutes_ahead
    parts[5] = np.einsum("krc,krc->rc", around.values[:3], around.values[:3]) * data_distance
    return parts


@dataclass
class Calibration:
    shown: Floats = field(default_factory=lambda: np.zeros(len(PRIOR)))
    exposure: Floats = field(default_factory=lambda: np.zeros(len(PRIOR)))

    def __post_init__(self) -> None:
        self._fit()

    def sigma_kmh(self, parts: Float32Array, scatter: float) -> Float32Array:
        weights = self._weights.copy()
        weights[:2] += scatter * SCATTER_SHARES
        weights[2:4] *= UNSEEN_FACTOR
        variance = weights @ parts.reshape(len(PRIOR), -1) + OTHER_DRIVERS_VARIANCE
        return np.sqrt(variance).reshape(parts.shape[1:])

    def learn(self, parts: Float32Array, error_kmh: Float32Array) -> None:
        """`parts` are the `variance_parts` of cells as they were predicted."""
        parts, error_kmh = parts.reshape(len(PRIOR), -1), error_kmh.ravel()
        variance = self._weights @ parts
        share = parts * self._weights[:, None] / variance
        surprise = np.minimum(error_kmh * error_kmh / variance, MAX_SQUARED_ERRORS)
        kept = MEMORY ** min(len(error_kmh), 20)
        # Not a matrix product: on five cells, OpenBLAS 0.3.31 can warn of a NaN that is not there.
        self.shown = kept * self.shown + self._weights * (share * surprise).sum(axis=1)
        self.exposure = kept * self.exposure + share.sum(axis=1)
        self._fit()

    def _fit(self) -> None:
        weights = (self.shown + PRIOR_CELLS * PRIOR) / (self.exposure + PRIOR_CELLS)
        self._weights = np.maximum(weights, LEAST_SHARE * PRIOR).astype(np.float32)
