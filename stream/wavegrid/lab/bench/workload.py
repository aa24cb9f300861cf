"""The traffic that the estimator's benchmarks run on, and the tick that they time."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wavegrid.estimator.estimator import Estimator
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.probes import Probes

SETTINGS = EstimatorSettings()
WINDOW_TICKS = round(SETTINGS.window_s / SETTINGS.tick_s)
_MOST_FEEDS = 50

US101_SIZED = Scenario(length_m=621, cell_m=3, duration_s=2400, interval_s=0.1, noise_m=0.1)
"""The size of the paper's NGSIM case: 207 cells, with 5% of vehicles reporting at 10 Hz."""

Batch = tuple[Probes, float]
"""Probes, and the time at which the tick that they complete is due."""


def by_tick(probes: Probes, start_s: float, ticks: int) -> Iterator[Batch]:
    """`start_s` is the start of a tick, and the probes are by time."""
    first = 0
    for tick in range(1, ticks + 1):
        due_s = start_s + tick * SETTINGS.tick_s + SETTINGS.lateness_s
        last = int(np.searchsorted(probes.time_s, due_s))
        yield probes[first:last], due_s
        first = last


def every_vehicle(lanes: int, duration_s: float) -> Probes:
    """All the traffic of a US-101-sized road at 10 Hz. Each lane has its own waves."""
    parts = []
    for lane in range(lanes):
        probes = simulate(replace(US101_SIZED, share=1.0, duration_s=duration_s, seed=lane)).probes
        parts.append(replace(probes, vehicle_id=probes.vehicle_id + f"/{lane}"))
    return Probes.join(parts).by_time()


def distinct_feeds(scenario: Scenario, segments: int) -> list[Probes]:
    """Traffic of one kind, for segments to take in turn.

    With one feed for all, their equal maps would compress against each other in a Kafka batch.
    """
    seeds = range(min(segments, _MOST_FEEDS))
    return [simulate(replace(scenario, seed=seed)).probes for seed in seeds]


def lasting(scenario: Scenario, ticks: int) -> Scenario:
    return replace(scenario, duration_s=ticks * SETTINGS.tick_s)


def whole_tick_s(estimator: Estimator, batch: Batch) -> float:
    """CPU seconds to take a tick's probes in, solve, and encode all that is published.

    NaN for a tick with nothing to solve, which would make the estimator look faster.
    """
    probes, due_s = batch
    started = time.process_time()
    output = estimator.push(probes)
    output.extend(estimator.advance(due_s))
    for message in (*output.maps, *output.anomalies, *output.queue_events):
        message.to_json()
    spent_s = time.process_time() - started
    return spent_s if any(each.speed_kmh is not None for each in output.maps) else np.nan
