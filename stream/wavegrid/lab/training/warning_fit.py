"""Implements `wavegrid train-warnings`: fits the network behind `slow_ahead`, in NumPy."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.special import expit

from wavegrid.estimator.traffic.warnings import slow_ahead
from wavegrid.estimator.traffic.warnings.slow_ahead import Weights
from wavegrid.lab.console import echo, progress_bar
from wavegrid.lab.training.days import Day
from wavegrid.lab.training.warning_roads import (
    WarningExamples,
    examples_of,
    measured_road,
    scene_road,
)
from wavegrid_solver.threads import one_blas_thread

HIDDEN = 24, 12
_EPOCHS, _BATCH, _RATE, _DECAY = 12, 512, 0.004, 0.3
# Weight decay shrinks the log odds. Without this factor, 84% of held-out drives that were given
# 0.7 to 0.9 met a queue.
_LOG_ODDS_FACTOR = 1.05
_HELD_OUT = 8  # One road in this many is used only to measure the fit.


def train_warnings(
    days: Sequence[Day], out: Path, *, scenes: int, stretches: int, seed: int, cache: Path | None
) -> None:
    roads = draw_examples(days, scenes, stretches, seed, cache)
    fitted = _joined([each for number, each in enumerate(roads) if (number + 1) % _HELD_OUT])
    with one_blas_thread():
        weights = fit(fitted, seed)
    slow_ahead.save(weights, out)
    if held_out := roads[_HELD_OUT - 1 :: _HELD_OUT]:
        tested = _joined(held_out)
        chance = expit(slow_ahead.log_odds(weights, tested.inputs))
        echo("On roads that were held out, by the probability given:")
        for low, high in pairwise([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]):
            if (met := tested.met[(chance > low) & (chance <= high)]).size:
                echo(f"  {low} to {high}: {met.mean():.2f} of {met.size:,} drives met slow traffic")
    echo(f"Fitted to {len(fitted.met):,} drives, and wrote {out}")


def draw_examples(
    days: Sequence[Day], scenes: int, stretches: int, seed: int, cache: Path | None
) -> list[WarningExamples]:
    roads = []
    with progress_bar("Making examples") as progress, one_blas_thread():
        for number in range(scenes + stretches):
            progress(number, scenes + stretches)
            random = np.random.default_rng([seed, number])
            road = (
                scene_road(number, random, cache)
                if number < scenes
                else measured_road(days, random)
            )
            roads.append(examples_of(road, random))
    return roads


def fit(examples: WarningExamples, seed: int) -> Weights:
    """Minimises the log loss by AdamW, with a learning rate that falls to zero."""
    random, (inputs, met) = np.random.default_rng(seed), examples
    weights = [
        (random.normal(0, rows**-0.5, (rows, columns)).astype("f4"), np.zeros(columns, "f4"))
        for rows, columns in pairwise([inputs.shape[1], *HIDDEN, 1])
    ]
    parts = [part for layer in weights for part in layer]
    means, squares = ([np.zeros_like(part) for part in parts] for _ in range(2))
    steps = _EPOCHS * math.ceil(len(met) / _BATCH)
    for step in range(1, steps + 1):
        rows = random.integers(len(met), size=_BATCH)
        rate = _RATE * (1 - step / steps)
        gradients = _gradients(weights, WarningExamples(inputs[rows], met[rows]))
        for part, gradient, mean, square in zip(parts, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.001 * (gradient**2 - square)
            scale = np.sqrt(square / (1 - 0.999**step)) + 1e-8
            part -= rate * (mean / (1 - 0.9**step) / scale + _DECAY * part)
    for part in weights[-1]:
        part *= _LOG_ODDS_FACTOR
    return weights


def _gradients(weights: Weights, batch: WarningExamples) -> list[np.ndarray]:
    """Of the mean log loss, for each layer's matrix and then its bias."""
    values = [batch.inputs]
    for matrix, bias in weights[:-1]:
        values.append(np.maximum(values[-1] @ matrix + bias, 0))
    logits = values[-1] @ weights[-1][0] + weights[-1][1]
    error = (expit(logits) - batch.met[:, None]) / len(logits)
    gradients: list[np.ndarray] = []
    for (matrix, _), value in zip(reversed(weights), reversed(values), strict=True):
        gradients[:0] = value.T @ error, error.sum(axis=0)
        error = error @ matrix.T * (value > 0)
    return gradients


def _joined(roads: Sequence[WarningExamples]) -> WarningExamples:
    return WarningExamples(*(np.concatenate(part) for part in zip(*roads, strict=True)))
