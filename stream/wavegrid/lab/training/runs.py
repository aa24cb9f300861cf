"""The roads and feeds to train on, drawn at random: measured days, our simulator, and SUMO."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from wavegrid.lab.simulator import Feed, LaneSpeeds, Scenario, drive, simulate
from wavegrid.lab.simulator.lanes import TICK_S
from wavegrid.lab.simulator.multi_lane import MultiLaneRoad
from wavegrid.lab.simulator.scenes import CELL_M, LENGTH_M
from wavegrid.lab.training.days import Day
from wavegrid.lab.training.examples import Run
from wavegrid.lab.training.scene_cache import TrainingScene
from wavegrid.lab.training.sumo_roads import sumo_lanes
from wavegrid.model.probes import Floats, Probes
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver import correction

TICKS, LEAST_TICKS = 250, 360
# Examples of one size are batched together, so roads come in a few lengths, in rows of the grid.
_ROWS, _ROW_CHANCES = (24, 32, 64, 128), (0.25, 0.12, 0.38, 0.25)
WAVE_SPEEDS_KMH, FREE_SPEEDS_KMH, LANES = (-24.0, -12.0), (60.0, 140.0), (1, 5)
_KINDS = {"measured": 0.72, "one lane": 0.1, "lanes": 0.14, "sumo": 0.04}
# Simulated traffic needs few examples. Measured days need many feeds, against overfitting.
# Real radar is scarce, and the last roads all have it.
_MIXED_ROADS, RADAR_FROM = 370, 1000
# Only long stretches often include the stations at the ends of the measured road. But they also
# show which station is which, so a network that is trained on them throughout learns that road.
RADAR_ROWS, LAST_STAGE_RADAR_ROWS = 128, 256
_SCENE_ROWS = (128, 128, 64, 64)  # Of the stretches that are cut from each scene


def draw_runs(
    days: Sequence[Day], seed: int, number: int, radar_rows: int = RADAR_ROWS
) -> Iterator[Run]:
    """One road, with a feed or two. The same seed and number give the same."""
    random = np.random.default_rng([seed, number])
    setting_kmh = random.uniform(*correction.WAVE_SPEEDS_KMH) if random.random() < 0.15 else -18.0
    rows = random.choice(_ROWS, p=_ROW_CHANCES) - random.uniform(0, correction.ROW_MULTIPLE - 0.1)
    length_m = float(rows * -setting_kmh / KMH_PER_MPS * TICK_S)
    kind = random.choice(list(_KINDS), p=list(_KINDS.values()))
    kind = kind if number < _MIXED_ROADS else "measured"
    if number >= RADAR_FROM:
        yield _with_radar(days[int(random.integers(len(days)))], radar_rows, random)
        return
    if kind == "one lane":
        yield _real_trips(min(length_m, 1590), random)
        return
    radar, name = Probes.empty(), ""
    if kind == "measured":
        day = days[int(random.integers(len(days)))]
        name, (lanes, radar) = day.name, measured(day, length_m, random)
    elif kind == "sumo":
        lanes = sumo_lanes(length_m + 25, TICKS * TICK_S, random)
    else:
        lanes = MultiLaneRoad(_scenario(length_m, random)).drive(TICKS)
    for _ in range(1 if kind == "measured" else 2):
        probes = _fed(lanes, radar, random)
        yield Run(probes, lanes.mean_kmh(), lanes.cell_m, length_m, setting_kmh, name)


def scene_runs(scene: TrainingScene, seed: int, number: int) -> Iterator[Run]:
    """Stretches of a scene. The first has the scene's own feed, and the rest have other feeds."""
    random = np.random.default_rng([seed, number, 1])
    slowness = np.nansum(np.nanmax(scene.mean_kmh) - scene.mean_kmh, axis=1, dtype=float) ** 2
    for index, rows in enumerate(_SCENE_ROWS):
        length_m = 25 * (rows - random.uniform(0, correction.ROW_MULTIPLE - 0.1))
        cells = math.ceil(length_m / CELL_M)
        # The stretch includes a cell that is drawn by how slow it is.
        drawn = random.choice(len(slowness), p=slowness / slowness.sum()) - random.integers(cells)
        cell = int(np.clip(drawn, 0, LENGTH_M / CELL_M - cells))
        tick = int(random.integers(30, 60))  # The road starts empty.
        truth_kmh = scene.mean_kmh[cell : cell + cells, tick:].astype(float)
        if index == len(_SCENE_ROWS) - 1:
            speed_kmh = scene.speed_kmh[:, cell : cell + cells, tick:].astype(float)
            filled_kmh = np.nan_to_num(truth_kmh, nan=float(np.nanpercentile(scene.mean_kmh, 90)))
            lanes = LaneSpeeds(np.where(np.isnan(speed_kmh), filled_kmh, speed_kmh), CELL_M)
            truth_kmh = np.where(np.isnan(truth_kmh), np.nan, lanes.mean_kmh())
            yield Run(_fed(lanes, Probes.empty(), random), truth_kmh, CELL_M, length_m)
            continue
        table = _changed_feed(scene.reports, random) if index else scene.reports
        table = table - np.array([tick * TICK_S, cell * CELL_M, 0, 0, tick * TICK_S])[:, None]
        table = table[:, table[0] >= 0]
        yield Run(Probes.of(*table[:4], arrival_s=table[4]), truth_kmh, CELL_M, length_m)


def _changed_feed(reports: Floats, random: np.random.Generator) -> Floats:
    """Fewer of the vehicles, with another delay, and sometimes a longer interval."""
    kept = random.random(int(reports[3].max()) + 1) < random.uniform(0.5, 1)
    table = reports[:, kept[reports[3].astype(int)]]
    table[4] = table[0] + random.choice([0, 2, 5, 20, 40], p=[0.3, 0.2, 0.2, 0.25, 0.05])
    every_s = random.choice([3, 15, 30], p=[0.85, 0.07, 0.08])
    return np.asarray(table[:, (table[0] + table[3]) % every_s == 0])


def measured(
    day: Day, length_m: float, random: np.random.Generator, *, as_it_was: bool = False
) -> tuple[LaneSpeeds, Probes]:
    """A stretch of a day, stretched in space and time, and on some of its lanes."""
    count, cells, ticks = day.lanes.speed_kmh.shape
    plain = random.random() < 0.4 or as_it_was
    pace = 1.0 if plain else random.uniform(0.85, 1.4)
    cell_m = day.lanes.cell_m * (1.0 if plain else random.uniform(0.75, 1.25) / pace)
    faster = 1.0 if plain else random.uniform(0.6, 1.15)
    wide = min(math.ceil(length_m / cell_m), cells)
    cell_m = max(cell_m, length_m / wide)
    lanes = np.arange(count)
    if (chance := random.random()) < 0.35 and not as_it_was:
        lanes = np.sort(random.permutation(count)[: 1 if chance < 0.22 else random.integers(2, 4)])
    # Free flow adds little to training, so the slower of two draws is usually taken.
    draws = [
        (random.integers(cells - wide + 1), random.integers(ticks - math.ceil(TICKS * pace)))
        for _ in range(2)
    ]
    means = [
        day.lanes.speed_kmh[:, at : at + wide, then:][..., :TICKS].mean() for at, then in draws
    ]
    cell, tick = draws[int(means[1] < means[0] > 80)]
    places = np.meshgrid(
        lanes, cell + np.arange(wide), tick + np.arange(TICKS) * pace, indexing="ij"
    )
    speed_kmh = faster * map_coordinates(day.lanes.speed_kmh, places, order=1)
    radar = day.radar if plain and len(lanes) == count else Probes.empty()
    radar = replace(
        radar,
        time_s=radar.time_s - tick * TICK_S,
        arrival_s=radar.arrival_s - tick * TICK_S,
        position_m=radar.position_m - cell * cell_m,
    )
    return LaneSpeeds(speed_kmh, cell_m), radar[radar.time_s > 30]


def _with_radar(day: Day, rows: int, random: np.random.Generator) -> Run:
    day_rows = day.lanes.raster.cells * day.lanes.cell_m / 25
    length_m = 25 * (min(day_rows, rows) - random.uniform(0, correction.ROW_MULTIPLE - 0.1))
    lanes, radar = measured(day, length_m, random, as_it_was=True)
    stations = np.unique(radar.position_m)
    radar = radar[np.isin(radar.position_m, stations[random.random(len(stations)) < 0.9])]
    feed = Feed(random.choice([math.inf, math.inf, _between(random, 60, 240)]), lag_s=2, gps_m=3)
    probes = Probes.join([drive(lanes, feed, int(random.integers(2**31))), radar])
    return Run(probes, lanes.mean_kmh(), lanes.cell_m, length_m, day=day.name)


def _fed(lanes: LaneSpeeds, radar: Probes, random: np.random.Generator) -> Probes:
    every_s = random.choice([1, 3, 5, 10, 15, 30, 60], p=[0.22, 0.4, 0.06, 0.06, 0.05, 0.17, 0.04])
    feed = Feed(
        headway_s=_between(random, *((5, 160) if every_s < 10 else (4, 40))),
        interval_s=float(every_s),
        noise_kmh=random.uniform(0.3, 1.6),
        lag_s=random.choice([0, 2, 2, 3]),
        gps_m=random.choice([0, 3, 3, 5]),
    )
    if (chance := random.random()) < 0.12:
        feed = replace(feed, delay_s=random.uniform(5, 60))
    elif chance < 0.24:
        feed = replace(feed, upload_s=random.choice([15, 30, 30, 60]), delay_s=random.uniform(1, 8))
    long = lanes.raster.cells * lanes.cell_m > 1000
    if random.random() < (0.6 if len(radar) and long else 0.1):
        feed = replace(feed, headway_s=random.choice([math.inf, _between(random, 30, 200)]))
        if not len(radar):
            interval_s = random.choice([20, 30, 30, 60, 300])
            spacing_m = random.uniform(400, 1000)
            feed = replace(feed, detector_spacing_m=spacing_m, detector_interval_s=interval_s)
        else:
            return Probes.join([drive(lanes, feed, int(random.integers(2**31))), radar])
    # Ticks and detectors' intervals do not always end together.
    early = int(random.integers(6))
    padded = np.pad(lanes.speed_kmh, ((0, 0), (0, 0), (early, 0)), "edge")
    probes = drive(LaneSpeeds(padded, lanes.cell_m), feed, int(random.integers(2**31)))
    shift_s = early * TICK_S
    probes = replace(probes, time_s=probes.time_s - shift_s, arrival_s=probes.arrival_s - shift_s)
    probes = probes[probes.time_s >= 0]
    return _anonymous(probes) if every_s <= 3 and random.random() < 0.06 else probes


def _scenario(length_m: float, random: np.random.Generator) -> Scenario:
    lanes = int(random.integers(LANES[0], LANES[1] + 1))
    kinds: list[dict[str, Any]] = [
        {"bottleneck": "waves"},
        {"bottleneck": "blockage"},
        {"bottleneck": "lane-drop" if lanes > 1 else "waves"},
        {"free_flow": True, "flow_vph": _between(random, 30, 1500)},
    ]
    return Scenario(
        length_m,
        cell_m=25,
        duration_s=TICKS * TICK_S,
        wave_speed_kmh=random.uniform(*WAVE_SPEEDS_KMH),
        seed=int(random.integers(2**31)),
        lanes=lanes,
        free_speed_kmh=random.uniform(*FREE_SPEEDS_KMH),
        **kinds[random.choice(4, p=[0.4, 0.3, 0.15, 0.15])],
    )


def _real_trips(length_m: float, random: np.random.Generator) -> Run:
    """One lane, on which the reporting vehicles are themselves the traffic."""
    scenario = Scenario(
        length_m,
        cell_m=12.5,
        duration_s=TICKS * TICK_S,
        wave_speed_kmh=random.uniform(*WAVE_SPEEDS_KMH),
        free_flow=random.random() < 0.1,
        share=_between(random, 0.02, 0.25),
        noise_kmh=random.uniform(0, 1.5),
        seed=int(random.integers(2**31)),
    )
    road = simulate(scenario)
    probes = _anonymous(road.probes) if random.random() < 0.3 else road.probes
    return Run(probes, road.truth, scenario.cell_m, length_m)


def _anonymous(probes: Probes) -> Probes:
    return replace(probes, vehicle_id=np.where(probes.detector, probes.vehicle_id, ""))


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))
