"""The variance of a cell, calibrated on how far later vehicles were from what was published.

It is a sum of terms that grow with ignorance, with weights fitted by maximum likelihood. The
update is multiplicative, so the weights stay positive.
"""

from typing import Any

import numpy as np

from wavegrid_solver.grid import Field
from wavegrid_solver.refiner import Contrasts

# In (km/h)^2, in the order of `terms`. They count as much as this many cells.
PRIOR = np.array([8.0, 8.0, 100.0, 100.0, 100.0, 0.5])
PRIOR_CELLS = 15.0
MEMORY = 0.999  # For each cell
# What a probe's pass through a solver cell averages away, and a published cell does not.
FINE_VARIANCE = 4.0
MAX_SQUARED_ERRORS = 25.0  # One error counts as no more than five sigma.


def terms(around: Contrasts, ignorance: Field) -> Field:
    """`[term, row, column]`: a floor and a slope for jams and free flow, a bend, and roughness."""
    nearest = around.values[:3]
    roughness = np.einsum("krc,krc->rc", nearest, nearest) * (1 / 3)
    slow, fast = around.slow, 1 - around.slow
    return np.array(
        [
            slow,
            fast,
            slow * ignorance,
            fast * ignorance,
            ignorance * ignorance,
            roughness * ignorance,
        ]
    )


class Calibration:
    def __init__(self) -> None:
        self._shown, self._exposure = np.zeros(len(PRIOR)), np.zeros(len(PRIOR))
        self._fit()

    def sigma_kmh(self, parts: Field) -> Field:
        variance = self._weights @ parts.reshape(len(PRIOR), -1) + FINE_VARIANCE
        return np.sqrt(variance).reshape(parts.shape[1:])

    def learn(self, parts: Field, error_kmh: Field) -> None:
        """`parts` are the `terms` `[term, cell]` of cells as they were predicted."""
        variance = self._weights @ parts
        share = parts * self._weights[:, None] / variance
        surprise = np.minimum(error_kmh * error_kmh / variance, MAX_SQUARED_ERRORS)
        kept = MEMORY ** min(len(error_kmh), 20)
        self._shown = kept * self._shown + self._weights * (share @ surprise)
        self._exposure = kept * self._exposure + share.sum(axis=1)
        self._fit()

    def _fit(self) -> None:
        weights = (self._shown + PRIOR_CELLS * PRIOR) / (self._exposure + PRIOR_CELLS)
        self._weights = weights.astype(np.float32)

    def state(self) -> dict[str, Any]:
        return {"shown": self._shown, "exposure": self._exposure}

    def load(self, state: dict[str, Any]) -> None:
        self._shown, self._exposure = state["shown"], state["exposure"]
        self._fit()
