"""Simulated roads as a feed that never ends."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from threading import Event

import numpy as np

from wavegrid.lab.simulator.scenario import EPISODE_S, MIN_LENGTH_M, Scenario
from wavegrid.lab.simulator.simulation import episodes
from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import Probes


def seconds(scenario: Scenario) -> Iterator[Probes]:
    """The reports that arrive in each second from time 0."""
    waiting = Probes.empty()
    for episode in episodes(replace(scenario, duration_s=EPISODE_S)):
        waiting = Probes.join([waiting, episode.probes]).by_arrival()
        edges = waiting.received_s.searchsorted(episode.raster.start_s + np.arange(EPISODE_S + 1))
        for first, last in pairwise(edges):
            yield waiting[first:last]
        waiting = waiting[edges[-1] :]


def feed(
    segments: Sequence[Segment],
    scenario: Scenario,
    send: Callable[[str, Probes], None],
    stop: Event,
    duration_s: float = math.inf,
    now: Callable[[], float] = time.time,
) -> int:
    """Sends each second's reports when it is over, in Unix time, and returns how many it sent.

    Each segment is a road of its own, with its own length and seed.
    """
    roads = []
    for number, segment in enumerate(segments):
        length_m, seed = max(segment.length_m, MIN_LENGTH_M), (scenario.seed + number) % 2**32
        roads.append(seconds(replace(scenario, length_m=length_m, seed=seed, duration_s=EPISODE_S)))
    sent, start_s = 0, None
    for second, batches in enumerate(zip(*roads, strict=True), 1):
        start_s = math.ceil(now()) if start_s is None else start_s
        if second > duration_s or stop.wait(max(start_s + second - now(), 0)):
            break
        for segment, probes in zip(segments, batches, strict=True):
            if len(probes := probes[probes.position_m < segment.length_m]):
                time_s, arrival_s = np.round(
                    start_s + np.array([probes.time_s, probes.arrival_s]), 2
                )
                send(segment.id, replace(probes, time_s=time_s, arrival_s=arrival_s))
                sent += len(probes)
    return sent
