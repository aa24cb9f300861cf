"""The roads and feeds to which the model of `slow_ahead` is fitted, and their examples."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.estimator import Estimator
from wavegrid.estimator.traffic.sightings.passes import BIN_M
from wavegrid.lab.evaluation.warnings import drives
from wavegrid.lab.simulator import Feed, LaneSpeeds, drive
from wavegrid.lab.simulator.lanes import TICK_S
from wavegrid.lab.simulator.scenes import CELL_M
from wavegrid.lab.training.days import Day
from wavegrid.lab.training.scene_cache import training_scene
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import SLOW_AHEAD_M
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Float32Matrix

_DAY_TICKS = 480
_EVERY_TICKS = 2  # Successive maps are much alike.


class TrainingRoad(NamedTuple):
    probes: Probes
    lanes_kmh: NDArray[np.floating[Any]]
    cell_m: float


class WarningExamples(NamedTuple):
    inputs: Float32Matrix
    met: NDArray[np.bool_]


def scene_road(number: int, random: np.random.Generator, cache: Path | None) -> TrainingRoad:
    """Some scenes have their feed changed to a fleet's, or to a later one."""
    table, lanes_kmh, _ = training_scene(number, cache)
    if (chance := random.random()) < 0.12:
        table = table[:, (table[0] + table[3]) % random.choice([15, 30]) == 0]
    elif chance < 0.18:
        table[4] = table[0] + random.uniform(20, 50)
    return TrainingRoad(Probes.of(*table[:4], arrival_s=table[4]), lanes_kmh, CELL_M)


def measured_road(days: Sequence[Day], random: np.random.Generator) -> TrainingRoad:
    """Forty minutes of a day, with one of the usual kinds of feed."""
    day = days[int(random.integers(len(days)))]
    first = int(random.integers(day.lanes.raster.ticks - _DAY_TICKS + 1))
    lanes = LaneSpeeds(day.lanes.speed_kmh[..., first : first + _DAY_TICKS], day.lanes.cell_m)
    headway_s = math.exp(random.uniform(math.log(8), math.log(40)))
    cars = Feed(headway_s, float(random.choice([1, 3, 3, 5])), lag_s=2, gps_m=3)
    feeds = [
        (0.3, cars),
        (0.17, replace(cars, headway_s=4.5 * headway_s)),
        (0.2, replace(cars, headway_s=0.7 * headway_s, interval_s=random.choice([15, 30, 30, 60]))),
        (0.17, replace(cars, delay_s=random.uniform(15, 55))),
        (0.06, replace(cars, upload_s=30, delay_s=5)),
        (0.1, replace(cars, headway_s=math.inf, detector_spacing_m=random.uniform(400, 1000))),
    ]
    feed = feeds[random.choice(len(feeds), p=[share for share, _ in feeds])][1]
    return TrainingRoad(
        drive(lanes, feed, int(random.integers(2**31))), lanes.speed_kmh, lanes.cell_m
    )


def examples_of(road: TrainingRoad, random: np.random.Generator) -> WarningExamples:
    """The estimator runs on all of the road, or on its start, so that queues lie at its end too."""
    cells = road.lanes_kmh.shape[1]
    cells = cells if random.random() < 0.8 else int(random.uniform(0.5, 0.9) * cells)
    segment = Segment(id="road", length_m=cells * road.cell_m, cell_m=road.cell_m)
    beyond = (0, 0), (0, math.ceil(SLOW_AHEAD_M / road.cell_m)), (0, 0)
    truth = drives(np.pad(road.lanes_kmh[:, :cells], beyond, constant_values=np.nan), road.cell_m)
    on_road = truth.signs_m < segment.length_m
    signs, rows = (truth.signs_m[on_road] // BIN_M).astype(int), truth.ticks.tolist()
    met = dict(zip(rows[::_EVERY_TICKS], truth.met[::_EVERY_TICKS, on_road], strict=True))

    probes = road.probes[road.probes.position_m < segment.length_m].by_arrival()
    estimator, inputs, labels = Estimator(segment), [], []
    lateness_s, start = estimator.settings.lateness_s, 0
    for tick in range(rows[-1] + 1):
        closes_s = (tick + 1) * TICK_S + lateness_s
        stop = int(probes.received_s.searchsorted(closes_s))
        estimator.push(probes[start:stop])
        start = stop
        if estimator.advance(closes_s).maps and tick in met and estimator.sign_inputs is not None:
            inputs.append(estimator.sign_inputs[signs])
            labels.append(met[tick])
    return WarningExamples(np.concatenate(inputs), np.concatenate(labels))
