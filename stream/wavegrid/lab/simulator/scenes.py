"""Five kilometres of freeway in SUMO, with an incident, true speeds and fault-free reports."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from wavegrid.lab.simulator.lanes import TICK_S
from wavegrid.lab.simulator.scene_inputs import (
    APPROACH_M,
    BLOCKING,
    DURATION_S,
    LENGTH_M,
    PARKED,
    SCENE_KINDS,
    Scene,
    draw_scene,
    network,
    routes,
)
from wavegrid.lab.simulator.sumo import floating_car_data
from wavegrid.model.probes import Columns, Floats, Probes
from wavegrid.model.units import KMH_PER_MPS

__all__ = ["CELL_M", "LENGTH_M", "SCENE_KINDS", "Scene", "SceneRun", "simulate_scene"]

CELL_M = 50.0
_INTERVAL_S, _ENGINE_OFF_S, _PULLS_OVER_KMH = 3, 90, 60
_SAMPLE = re.compile(
    rb'<timestep time="([\d.]+)"'
    rb'|<vehicle id="([^"]+)" speed="([^"]+)" pos="([^"]+)" lane="(up|down)_(\d)"'
)


@dataclass(frozen=True, slots=True)
class SceneRun:
    scene: Scene
    probes: Probes
    """In order of arrival."""
    lanes_kmh: Floats
    """`[lane, cell, tick]`, the rightmost lane first. NaN where a lane is empty."""
    mean_kmh: Floats
    """Of all vehicles, as `[cell, tick]`. NaN where the road is empty."""
    trips: Floats
    """A row for each vehicle that drove the whole road: when it entered, and how long it took."""


@dataclass(frozen=True, slots=True)
class _Samples(Columns):
    """One row for each vehicle and second on the mainline, in order of time."""

    vehicle: NDArray[np.intp]
    time_s: Floats
    position_m: Floats
    speed_kmh: Floats
    lane: NDArray[np.intp]


def simulate_scene(
    kind: str, seed: int, *, incident_s: int | None = None, duration_s: int = DURATION_S
) -> SceneRun:
    """The seed also draws the lanes, the speed limit, the place and the feed.

    Unless `incident_s` is given, a closure lasts 14 minutes, and any other incident 10.
    """
    scene = draw_scene(kind, seed, incident_s, duration_s)
    samples, names = _run(scene)
    parked = samples.vehicle == (names.index(PARKED) if PARKED in names else -1)
    traffic = samples[~(parked & (samples.speed_kmh < _PULLS_OVER_KMH))]
    lanes_kmh, mean_kmh = _true_speeds(traffic, scene)
    return SceneRun(scene, _reports(samples, names, scene), lanes_kmh, mean_kmh, _trips(traffic))


def _run(scene: Scene) -> tuple[_Samples, list[str]]:
    """The samples, and the name of each vehicle by its number."""
    options = (
        f"--end {scene.duration_s} --seed {scene.seed} --no-step-log --no-warnings "
        "--time-to-teleport -1 --collision.action none --fcd-output.attributes speed,pos,lane"
    )
    data = floating_car_data(network(scene), routes(scene), options, "--no-internal-links")
    numbers: dict[bytes, int] = {}
    rows, now_s = [], 0.0
    for found in _SAMPLE.finditer(data):
        stamp, name, speed, position, edge, index = found.groups()
        if stamp:
            now_s = float(stamp)
        else:
            number = numbers.setdefault(name, len(numbers))
            rows.append((number, now_s, float(position), float(speed), int(index), edge == b"down"))
    vehicle, time_s, along_m, speed_mps, lane, down = np.array(rows).T
    samples = _Samples(
        vehicle.astype(np.intp),
        time_s,
        along_m + np.where(down, scene.place_m, -APPROACH_M),
        speed_mps * KMH_PER_MPS,
        # SUMO numbers each edge's lanes from 0, also after the right lane has ended.
        (lane + down * (scene.kind == "lane_drop")).astype(np.intp),
    )
    return samples, [name.decode() for name in numbers]


def _true_speeds(samples: _Samples, scene: Scene) -> tuple[Floats, Floats]:
    """Distance over time spent, in the 150 m and 15 s around each cell: by lane, and of all."""
    shape = scene.lanes, int(LENGTH_M / CELL_M), math.ceil(scene.duration_s / TICK_S)
    inside = samples[(samples.position_m >= 0) & (samples.position_m < LENGTH_M)]
    cell, tick = (inside.position_m // CELL_M).astype(int), (inside.time_s // TICK_S).astype(int)
    index = np.ravel_multi_index((inside.lane, cell, tick), shape)
    sums = [np.bincount(index, part, math.prod(shape)) for part in (inside.speed_kmh, None)]
    padded = np.pad(np.reshape(sums, (2, *shape)), [(0, 0), (0, 0), (1, 1), (1, 1)])
    driven, spent = sliding_window_view(padded, (3, 3), (2, 3)).sum(axis=(-2, -1))
    with np.errstate(invalid="ignore"):
        return driven / spent, driven.sum(axis=0) / spent.sum(axis=0)


def _trips(samples: _Samples) -> Floats:
    def first_rows(beyond_m: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        rows = np.flatnonzero(samples.position_m >= beyond_m)
        vehicles, first = np.unique(samples.vehicle[rows], return_index=True)
        return vehicles, rows[first]

    (entered, entry), (left, last) = first_rows(0), first_rows(LENGTH_M)
    entry = entry[entered.searchsorted(left)]
    start_s = samples.time_s[entry]
    trips = np.column_stack([start_s, samples.time_s[last] - start_s])
    # A vehicle that blocks a lane is inserted part of the way along.
    return np.asarray(trips[samples.position_m[entry] < CELL_M])


def _reports(samples: _Samples, names: list[str], scene: Scene) -> Probes:
    """With noise. In a closure, a vehicle that has stood for a while stops reporting."""
    random, parts = np.random.default_rng(scene.seed), []
    for vehicle, name in enumerate(names):
        if name != PARKED and (random.random() >= scene.share or name.startswith(BLOCKING)):
            continue
        _, time_s, position_m, speed_kmh, _ = samples[samples.vehicle == vehicle].columns()
        sent = (time_s + vehicle) % _INTERVAL_S == 0
        if scene.kind == "closure":
            moved_s = np.maximum.accumulate(np.where(speed_kmh > 1, time_s, time_s[0]))
            sent &= time_s - moved_s < _ENGINE_OFF_S
        position_m = position_m + random.normal(0, 2.5) + random.normal(0, 1, len(time_s))
        shown_kmh = np.where(speed_kmh > 0.5, speed_kmh + random.normal(0, 1, len(time_s)), 0)
        sent &= (position_m >= 0) & (position_m < LENGTH_M - 0.1)
        rows = np.column_stack([np.full(len(time_s), vehicle), time_s, position_m, shown_kmh])
        parts.append(rows[sent])
    table = np.concatenate(parts)
    number, time_s, position_m, speed_kmh = table[np.argsort(table[:, 1], kind="stable")].T
    return Probes.of(
        time_s,
        position_m.round(1),
        speed_kmh.clip(0).round(1),
        [f"{vehicle:.0f}" for vehicle in number],
        arrival_s=time_s + scene.delay_s,
    )
