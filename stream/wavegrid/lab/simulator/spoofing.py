"""Spoofed vehicles: their positions agree with their speeds, and both are false."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from wavegrid.lab.simulator.scenario import Scenario
from wavegrid.lab.simulator.sensors import report
from wavegrid.lab.simulator.single_lane import SingleLaneRoad, Trip
from wavegrid.model.probes import Probes
from wavegrid.model.units import KMH_PER_MPS

SpoofKind = Literal["crawling", "racing", "replayed", "cloned"]

IDS_PER_CLONE = 6
_CRAWL_KMH, _CRAWL_M = (5.0, 25.0), 200.0
_BRAKING, _ACCELERATION = 2.5, 1.5  # In m/s each second: realistic values
_NUMBERS = 10**8  # Beyond those of real trips, so that their errors are their own


def with_spoofing(
    scenario: Scenario, kind: SpoofKind, a_minute: float = 3.0, *, mid_road: bool = False
) -> Scenario:
    """The scenario with so many spoofed ids a minute, once they have begun."""
    count: dict[str, Any] = {kind: round(a_minute * scenario.duration_s / 60 * 2 / 3)}
    return replace(scenario, faults=replace(scenario.faults, mid_road=mid_road, **count))


def spoofed_runs(scenario: Scenario, start_s: float) -> Iterator[tuple[SpoofKind, Probes]]:
    """Each spoofed id's reports. They set off evenly over the last two thirds of the episode."""
    random = np.random.default_rng([scenario.seed, 9, int(start_s)])
    wanted, length_m = scenario.faults, scenario.length_m
    back_m = random.uniform(0.35, 0.55) * length_m
    crawl_m = back_m, back_m + min(_CRAWL_M, length_m / 4)
    for kind in get_args(SpoofKind):
        if not (count := getattr(wanted, kind)):
            continue
        slow = kind == "crawling" or (kind != "racing" and scenario.free_flow)
        shown_m = crawl_m if slow else (0.25 * length_m, 0.95 * length_m)
        recording = _recording(scenario) if kind == "replayed" else None
        if recording and slow:
            middle = recording[np.abs(recording.position_m - length_m / 2) <= length_m / 4]
            slowest_m = middle.position_m[middle.speed_kmh.argmin()] if len(middle) else back_m
            shown_m = slowest_m - _CRAWL_M / 2, slowest_m + _CRAWL_M / 2
        ids = IDS_PER_CLONE if kind == "cloned" else 1
        vehicles = -(-count // ids)
        for vehicle in range(vehicles):
            share = (1 + 2 * (vehicle + random.random()) / vehicles) / 3
            set_off_s = start_s + share * scenario.duration_s
            trip = _trip(scenario, crawl_m if slow else None, random)
            for number in range(vehicle * ids, min((vehicle + 1) * ids, count)):
                run = recording or report(
                    replace(trip, number=_NUMBERS + int(random.integers(_NUMBERS))), scenario
                )
                name = f"{kind}-{start_s:.0f}-{number}"
                time_s = (run.time_s - (run.time_s[0] if recording else 0) + set_off_s).round(2)
                run = Probes.of(time_s, run.position_m, run.speed_kmh, name)
                shown = run.time_s < start_s + scenario.duration_s
                if wanted.mid_road:
                    shown &= (run.position_m >= shown_m[0]) & (run.position_m <= shown_m[1])
                if shown.any():
                    yield kind, run[shown]


def _trip(
    scenario: Scenario, crawl_m: tuple[float, float] | None, random: np.random.Generator
) -> Trip:
    """From the road's start at time 0, at the road's speed but for the crawl."""
    position_m = np.arange(0, scenario.length_m + 2)
    speed = np.full(len(position_m), random.normal(1, 0.04) * scenario.road_speed_kmh / KMH_PER_MPS)
    if crawl_m:
        before_m, after_m = crawl_m[0] - position_m, position_m - crawl_m[1]
        room = np.maximum(_BRAKING * before_m, _ACCELERATION * after_m).clip(0)
        crawl = random.uniform(*_CRAWL_KMH) / KMH_PER_MPS
        speed = np.minimum(speed, np.sqrt(crawl**2 + 2 * room))
    return Trip(0, np.cumsum(1 / speed) - 1 / speed[0], position_m, speed * KMH_PER_MPS)


def _recording(scenario: Scenario) -> Probes:
    """A whole trip from another day: congested if the road is now free, and otherwise free."""
    day = replace(scenario, free_flow=not scenario.free_flow, bottleneck=None)
    trips = SingleLaneRoad(day).drive(max(scenario.length_m / 2, 300.0))
    whole = [trip for trip in trips if trip.position_m[0] <= 0]
    slowest = max(whole, key=lambda trip: (trip.position_m[-1] >= day.length_m, len(trip.time_s)))
    return report(slowest, day)
