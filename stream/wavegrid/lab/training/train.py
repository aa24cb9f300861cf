"""Implements `wavegrid train`: trains a new network, or adapts the shipped one to a road."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from wavegrid.lab.console import echo, progress_bar
from wavegrid.lab.evaluation.case import cell_means
from wavegrid.lab.training import network
from wavegrid.lab.training.days import Day
from wavegrid.lab.training.example_pool import make_examples
from wavegrid.lab.training.examples import Example, Run, examples_of
from wavegrid.lab.training.fit import fit, live_errors
from wavegrid.lab.training.runs import LEAST_TICKS
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Probes
from wavegrid_solver import correction
from wavegrid_solver.raster import Raster
from wavegrid_solver.threads import one_blas_thread

_FOLDS = 5  # Each hides a fifth of the vehicles.
_TESTED_SHARE = 0.25  # Of a road's probes, the last
_ADAPTING_RATE = 0.0002
_LAST_STAGE_ONE_IN, _LAST_STAGE_RATE = 16, 0.0007  # It has longer stretches of radar.
_CELL_M = 25.0
_LEAST_EXAMPLES, _MAX_KM_HOURS = 20, 60


def train(
    days: Sequence[Day],
    out: Path,
    *,
    roads: int,
    steps: int,
    seed: int,
    set_aside: str | None,
    scenes: int = 0,
    cache: Path | None = None,
) -> None:
    names = [day.name for day in days]
    if set_aside is not None and (set_aside not in names or len(days) < 2):
        raise WavegridError(f"--set-aside must be one of several days, of: {', '.join(names)}")
    if short := [day.name for day in days if day.lanes.raster.ticks < LEAST_TICKS]:
        raise WavegridError(f"{short[0]} is too short: a day needs {LEAST_TICKS} ticks")
    first: list[Example] = []
    last: list[Example] = []
    held_out: list[Example] = []
    with progress_bar("Making examples") as progress:
        for done, road in enumerate(make_examples(days, roads, scenes, seed, cache), 1):
            progress(done, roads + scenes)
            if road.day == set_aside:
                held_out += road.first_stage
            else:
                first += road.first_stage
                last += road.last_stage
    if not first:
        raise WavegridError("no example is left to train on: raise --roads")
    _prepare(seed)
    model = network.UNet()
    with progress_bar("Training") as progress:
        fit(model, first, steps, seed, progress)
    network.save(model, out)  # An interrupted run leaves this model.
    _prepare(seed)
    model = network.load(out)
    with progress_bar("Fine-tuning") as progress:
        fit(model, last, steps // _LAST_STAGE_ONE_IN, seed + 1, progress, rate=_LAST_STAGE_RATE)
    network.save(model, out)
    tested = held_out or first
    plain_kmh, corrected_kmh = live_errors(model, tested[:: len(tested) // 2000 + 1])
    where = f"on {set_aside}" if held_out else "on its own examples"
    echo(f"Live error {where}: {plain_kmh:.2f} km/h plain, {corrected_kmh:.2f} corrected")
    echo(f"Trained on {len(first):,} examples, and wrote {out}")


def adapt(probes: Probes, length_m: float, out: Path, *, steps: int, seed: int) -> None:
    """Hidden vehicles are the truth. The model is written only if it does better on later ones."""
    origin_s = probes.time_s.min() // correction.TICK_S * correction.TICK_S
    probes = replace(probes, time_s=probes.time_s - origin_s, arrival_s=probes.arrival_s - origin_s)
    if length_m / 1000 * probes.time_s.max() / 3600 > _MAX_KM_HOURS:
        raise WavegridError(f"length times duration is over {_MAX_KM_HOURS} km-hours: cut the file")
    split_s = np.quantile(probes.time_s, 1 - _TESTED_SHARE) // correction.TICK_S * correction.TICK_S
    later = probes[probes.time_s >= split_s]
    later = replace(later, time_s=later.time_s - split_s, arrival_s=later.arrival_s - split_s)
    with one_blas_thread():
        training = _held_out(probes[probes.time_s < split_s], length_m, seed)
        tested = _held_out(later, length_m, seed)
    if min(len(training), len(tested)) < _LEAST_EXAMPLES:
        raise WavegridError(
            "too few vehicles with ids to hold out: give an hour of traffic or more"
        )
    _prepare(seed)
    model = network.load(correction.SHIPPED)
    plain_kmh, shipped_kmh = live_errors(model, tested)
    with progress_bar("Adapting") as progress:
        fit(model, training, steps, seed, progress, rate=_ADAPTING_RATE, exact_truth=False)
    adapted_kmh = live_errors(model, tested)[1]
    echo(
        f"Live error against hidden vehicles in the last quarter, in km/h: {plain_kmh:.2f} plain, "
        f"{shipped_kmh:.2f} with the shipped model, {adapted_kmh:.2f} adapted"
    )
    if not adapted_kmh < shipped_kmh:
        raise WavegridError(
            "adapting gained nothing, so no model was written: keep the shipped one"
        )
    network.save(model, out)
    echo(f"Wrote {out}. Name it as correction_model under [estimator]")


def _held_out(probes: Probes, length_m: float, seed: int) -> list[Example]:
    names, vehicle = np.unique(probes.vehicle_id.astype(str), return_inverse=True)
    folds = np.random.default_rng(seed).permutation(len(names))[vehicle] % _FOLDS
    folds[probes.detector | (probes.vehicle_id == "")] = -1
    ticks = int(probes.time_s.max(initial=0) // correction.TICK_S) + 1
    raster = Raster(math.ceil(length_m / _CELL_M), _CELL_M, 0.0, ticks, correction.TICK_S)
    examples: list[Example] = []
    for fold in range(_FOLDS):
        truth_kmh = cell_means(probes[(folds == fold) & (probes.position_m < length_m)], raster)
        examples += examples_of(Run(probes[folds != fold], truth_kmh, _CELL_M, length_m))
    return examples


def _prepare(seed: int) -> None:
    """One thread, so that a seed gives one result. A second gains little on so small a network."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
