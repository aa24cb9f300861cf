"""What a 3 km segment costs a worker and the broker, and what a second worker adds."""

import time
from dataclasses import replace
from itertools import cycle

import numpy as np

from wavegrid.broker.publish import ProbePublisher
from wavegrid.broker.reader import OutputReader
from wavegrid.lab.bench.broker_delay import real_time
from wavegrid.lab.bench.broker_rig import broker_at, scratch_topics, served
from wavegrid.lab.bench.frame import BenchOptions, Figure
from wavegrid.lab.bench.workload import SETTINGS, distinct_feeds
from wavegrid.lab.simulator import Scenario
from wavegrid.model.config.segment import DEFAULT_MARGIN_M, Segment
from wavegrid.model.config.service import ServiceSettings
from wavegrid.model.probes import Probes

NEEDS_KAFKA = True
_LENGTH_M, _CELL_M = 3000, 25


def run(options: BenchOptions) -> list[Figure]:
    """Segments as `wavegrid segments` cuts them, with 5% of vehicles reporting every second."""
    # Each segment writes one checkpoint in this many ticks.
    period = round(ServiceSettings().checkpoint_every_s / SETTINGS.tick_s)
    count, history_s, ticks = (2, 100, 1) if options.quick else (50, SETTINGS.window_s, period)
    grid = {"length_m": _LENGTH_M, "cell_m": _CELL_M, "margin_m": DEFAULT_MARGIN_M}
    segments = [Segment.model_validate({"id": f"road-{number}", **grid}) for number in range(count)]
    road = Scenario(_LENGTH_M + 2 * DEFAULT_MARGIN_M, _CELL_M, duration_s=history_s + 300)
    feeds = [
        replace(feed, position_m=(feed.position_m - DEFAULT_MARGIN_M).round(2))
        for feed in distinct_feeds(road, count)
    ]
    reports = sum(map(len, feeds)) / len(feeds)

    with broker_at(options.kafka) as address:
        cost = real_time(address, segments, feeds, history_s, ticks)
        kilometres = _LENGTH_M / 1000 * SETTINGS.tick_s / cost.cpu_s
        figures = [
            Figure("probes in a tick", reports * SETTINGS.tick_s / road.duration_s),
            Figure("worker's CPU for a tick", 1000 * cost.cpu_s, "ms"),
            Figure("kilometres that would fill a worker", kilometres, "km"),
            Figure("memory", cost.memory_bytes / 1e6, "MB"),
            Figure("a map, before compression", cost.map_bytes / 1e3, "kB"),
            *(
                Figure(f"written to the broker's disk, {kind}", rate / 1e3, "kB/s")
                for kind, rate in cost.stored_bytes_per_s.items()
            ),
        ]
        one, two = (_ticks_per_s(address, segments, feeds, workers) for workers in (1, 2))
    return [
        *figures,
        Figure("a backlog, one worker", one, "ticks/s"),
        Figure("a backlog, two workers / one", two / one, "x"),
    ]


def _ticks_per_s(address: str, segments: list[Segment], feeds: list[Probes], workers: int) -> float:
    """By the wall clock, over the middle half of the maps, when every worker is at work."""
    windows = [feed[feed.time_s < SETTINGS.window_s] for feed in feeds]
    backlog = list(zip(segments, cycle(windows)))
    maps = sum(int(np.ptp(probes.time_s) / SETTINGS.tick_s - 1) for _, probes in backlog)
    with (
        scratch_topics(address) as kafka,
        OutputReader(kafka, [kafka.topics.live]) as reader,
    ):
        with ProbePublisher(kafka) as publisher:
            for segment, probes in backlog:
                publisher.send(segment.id, probes)
        sent_s: list[float] = []

        def done() -> bool:
            time.sleep(1)  # The records have their own times, and the workers need the cores.
            while records := reader.poll(0.01):
                sent_s.extend(record.timestamp_s for record in records)
            return len(sent_s) >= maps

        with served(kafka, segments, 'mode = "event"', workers) as service:
            service.wait(done)
    start_s, end_s = np.quantile(sent_s, [0.25, 0.75])
    return len(sent_s) / 2 / max(float(end_s - start_s), 1e-3)
