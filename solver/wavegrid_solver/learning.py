"""Learns K, the wave speed included, from the errors of its own predictions.

A patch of the window predicts one vehicle's cells from the other vehicles'. Its own earlier cells
would reward following it rather than the road, and so hide how much lanes disagree. Reports with no
id cannot be told apart, so there the newest cells are predicted from the older ones.

Each patch gives a Gauss-Newton step for the squared error. The steps are summed with slow
forgetting and added to a prior, so the defaults hold until a road has enough data.

The usual objective is the likelihood. But the smoothness along each vehicle's own path dominates
it, and the K that it gives makes worse maps.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from wavegrid_solver.compiled import (
    Float32Array,
    Float32Matrix,
    Float32Stack,
    Floats,
    jit_unchecked,
)
from wavegrid_solver.covariance import Covariance, Pattern
from wavegrid_solver.patches import Patch
from wavegrid_solver.units import KMH_PER_MPS

# Each parameter is the logarithm of a factor on each of these: for the waves, the bottlenecks and
# the platoons their share, speed, range in metres and range in seconds, and last the noise.
PRIOR_SPREAD = np.array([0.5, 0.26, 0.2, 0.2, 0.35, 1e-3, 0.2, 0.2, 0.7, 0.3, 0.4, 0.4, 1.3])
PATCH_WEIGHT = 0.04  # The errors along one vehicle's path are far from independent.
FORGETTING_FACTOR = 0.99  # For each patch
MAX_STEP = 0.5  # Of the spread, in one update
MAX_DEPARTURE = 5.0  # Spreads, in all
_COUNT = len(PRIOR_SPREAD)
_PRIOR_INFORMATION, _MAX_LOGS = np.diag(PRIOR_SPREAD**-2.0), MAX_DEPARTURE * PRIOR_SPREAD


@dataclass(frozen=True)
class Learner:
    prior: Covariance
    logs: Floats = field(default_factory=lambda: np.zeros(_COUNT))
    information: Floats = field(default_factory=lambda: np.zeros((_COUNT, _COUNT)))
    evidence: Floats = field(default_factory=lambda: np.zeros(_COUNT))
    mean_square: float = 60.0
    """Of recent errors, in (km/h)^2."""

    @cached_property
    def covariance(self) -> Covariance:
        factors = np.exp(self.logs)
        values = np.array(self.prior.patterns) * factors[:-1].reshape(3, 4)
        total = values[:, 0].sum()
        values[:, 0] /= total
        waves, bottlenecks, platoons = (Pattern(*row) for row in values.tolist())
        return Covariance(
            waves, bottlenecks, platoons, float(self.prior.noise * factors[-1] / total)
        )

    def after(self, patch: Patch) -> Self:
        scored = _score(self.covariance, patch)
        if scored is None:
            return self
        gradient, curvature, square = scored
        # A patch with large errors has less weight, since its own error is half of the scale.
        weight = PATCH_WEIGHT / ((self.mean_square + square) / 2 + 1)
        information = FORGETTING_FACTOR * self.information + weight * curvature
        evidence = FORGETTING_FACTOR * self.evidence + weight * (curvature @ self.logs + gradient)
        *_, best, failed = lapack.dgesv(information + _PRIOR_INFORMATION, evidence)
        if failed:
            raise np.linalg.LinAlgError("the information matrix of the covariance is singular")
        best = np.minimum(np.maximum(best, -_MAX_LOGS), _MAX_LOGS)
        longest = np.abs((best - self.logs) / PRIOR_SPREAD).max()
        logs = self.logs + (best - self.logs) * (MAX_STEP / max(longest, MAX_STEP))
        return type(self)(
            self.prior, logs, information, evidence, 0.9 * self.mean_square + 0.1 * square
        )


def _score(covariance: Covariance, patch: Patch) -> tuple[Floats, Floats, float] | None:
    """`J' e`, `J' J` and the mean of `e^2`, for errors `e` and the predictions' Jacobian `J`."""
    new, place = patch.newest, (patch.position_m, patch.time_s)
    patterns = np.array(
        [
            (share, KMH_PER_MPS / speed_kmh, 1 / range_m, 1 / range_s)
            for share, speed_kmh, range_m, range_s in covariance.patterns
        ],
        np.float32,
    )
    exponents = _exponents(*place, new, patterns)
    correlations, noise = np.exp(exponents), covariance.noise / patch.passes[new:]
    kernel = (patterns[:, 0] @ correlations.reshape(len(patterns), -1)).reshape(
        correlations.shape[1:]
    )
    kernel[new:].ravel()[:: len(noise) + 1] += noise
    factor, weights, failed = lapack.sposv(kernel[new:].T, patch.departure_kmh[new:], 1, 1)
    if failed:
        return None
    derivatives = _kernel_derivatives(*place, patterns, exponents, correlations, weights)
    derivatives[-1, new:] = noise * weights
    solved, _ = lapack.spotrs(factor, derivatives[:, new:].T, 1)
    jacobian = (derivatives[:, :new].T - kernel[:new] @ solved).astype(np.float64)
    error = patch.departure_kmh[:new] - kernel[:new] @ weights
    return error @ jacobian, jacobian.T @ jacobian, float(error @ error) / new


@jit_unchecked
def _exponents(
    position_m: Float32Array, time_s: Float32Array, new: int, patterns: Float32Matrix
) -> Float32Stack:
    """Of each `Pattern`, from every cell to those after the `new` ones.

    A row of `patterns` is the share, the pace in s/m, and one over each range.
    """
    known_m, known_s = position_m[new:], time_s[new:]
    exponents = np.empty((len(patterns), len(time_s), len(known_s)), np.float32)
    for index in range(len(patterns)):
        pace, per_m, per_s = patterns[index, 1], patterns[index, 2], patterns[index, 3]
        for one in range(len(time_s)):
            for other in range(len(known_s)):
                dx_m = position_m[one] - known_m[other]
                along, across = dx_m * per_m, (time_s[one] - known_s[other] - dx_m * pace) * per_s
                exponents[index, one, other] = -np.sqrt(along * along + across * across)
    return exponents


@jit_unchecked
def _kernel_derivatives(
    position_m: Float32Array,
    time_s: Float32Array,
    patterns: Float32Matrix,
    exponents: Float32Stack,
    correlations: Float32Stack,
    weights: Float32Array,
) -> Float32Matrix:
    """`[parameter, cell]`: the derivative of K by each pattern's logarithms, times the weights."""
    known_m, known_s = position_m[-len(weights) :], time_s[-len(weights) :]
    derivatives = np.zeros((_COUNT, len(time_s)), np.float32)
    for index in range(len(patterns)):
        pace, per_m, per_s = patterns[index, 1], patterns[index, 2], patterns[index, 3]
        for one in range(len(time_s)):
            by_share = by_speed = by_m = by_s = np.float32(0)
            for other in range(len(weights)):
                dx_m = position_m[one] - known_m[other]
                along, across = dx_m * per_m, (time_s[one] - known_s[other] - dx_m * pace) * per_s
                part = correlations[index, one, other] * weights[other]
                fall = part / (np.float32(1e-9) - exponents[index, one, other])
                by_share, by_speed = by_share + part, by_speed - fall * across * dx_m
                by_m, by_s = by_m + fall * along * along, by_s + fall * across * across
            for parameter, slope in enumerate((by_share, by_speed * pace * per_s, by_m, by_s)):
                derivatives[4 * index + parameter, one] = patterns[index, 0] * slope
    return derivatives
