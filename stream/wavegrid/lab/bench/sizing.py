"""What a 3 km segment costs a worker and the broker, and what a second worker adds."""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from wavegrid.broker.publish import ProbePublisher
from wavegrid.broker.reader import OutputReader
from wavegrid.lab.bench.broker_delay import RealTime, real_time
from wavegrid.lab.bench.broker_rig import broker_at, scratch_topics, served
from wavegrid.lab.bench.frame import BenchOptions, Figure
from wavegrid.lab.bench.freeway import FREEWAY
from wavegrid.lab.bench.releases import THIS_RELEASE, other_release
from wavegrid.lab.bench.workload import SETTINGS, unlike_feeds
from wavegrid.lab.simulator import Scenario
from wavegrid.model.config.segment import DEFAULT_MARGIN_M, Segment
from wavegrid.model.probes import Probes

NEEDS_KAFKA = True
_LENGTH_M, _CELL_M = 3000, 25
_LOADED = 3  # Times as many segments
_NEARLY_FULL = 0.85  # Of what would fit at that many's cost


def run(options: BenchOptions) -> list[Figure]:
    """Segments as `wavegrid segments` cuts them, with 5% of vehicles reporting every second."""
    count, history_s, ticks = (2, 100, 1) if options.quick else (50, SETTINGS.window_s, 12)
    grid = {"length_m": _LENGTH_M, "cell_m": _CELL_M, "margin_m": DEFAULT_MARGIN_M}
    segments = [Segment.model_validate({"id": f"road-{number}", **grid}) for number in range(count)]
    road = Scenario(_LENGTH_M + 2 * DEFAULT_MARGIN_M, _CELL_M, duration_s=history_s + 300)
    feeds = [
        replace(feed, position_m=(feed.position_m - DEFAULT_MARGIN_M).round(2))
        for feed in unlike_feeds(road, count)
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
        if other := other_release():
            gain = (
                real_time(address, segments, feeds, history_s, ticks, 1, other).cpu_s / cost.cpu_s
            )
            figures.append(Figure("kilometres / the other release's", gain, "x", at_least=2))
        one, two = (_ticks_per_s(address, segments, feeds, workers) for workers in (1, 2))
        figures += [
            Figure("a backlog, one worker", one, "ticks/s"),
            Figure("a backlog, two workers / one", two / one, "x"),
        ]
        if other:
            gain = one / _ticks_per_s(address, segments, feeds, 1, other)
            figures.append(Figure("a backlog / the other release's", gain, "x", at_least=2))
        return figures + _loaded(address, count * _LOADED, history_s, ticks, options.quick)


def _loaded(address: str, count: int, history_s: float, ticks: int, quick: bool) -> list[Figure]:
    """The `freeway` part's road and feed: on `count` segments, then on nearly all that would fit.

    Idle polling is a share of the first cost, and the releases differ in it.
    """
    feeds = unlike_feeds(replace(FREEWAY, duration_s=history_s + 300), count)

    def costs(python: Sequence[str]) -> tuple[RealTime, RealTime]:
        def cost(count: int) -> RealTime:
            segments = [FREEWAY.segment(f"road-{number}") for number in range(count)]
            return real_time(address, segments, feeds, history_s, ticks, 1, python)

        first = cost(count)
        return first, first if quick else cost(int(_NEARLY_FULL * SETTINGS.tick_s / first.cpu_s))

    def kept(label: str, cost: RealTime) -> list[Figure]:
        on_time = 100 * float(np.mean(cost.delays_s <= SETTINGS.tick_s))
        return [
            Figure(f"{label}, road served", km * len(cost.delays_s) / ticks, "km"),
            Figure(f"{label}, maps solved and read within a tick", on_time, "%"),
        ]

    km, labels = FREEWAY.length_m / 1000, (f"{count} freeway segments", "nearly full")
    ours, figures = costs(THIS_RELEASE), []
    for label, cost in zip(labels, ours, strict=True):
        full_km = km * SETTINGS.tick_s / cost.cpu_s
        figures.append(Figure(f"{label}, kilometres that would fill a worker", full_km, "km"))
    figures += kept("nearly full", ours[1])
    if other := other_release():
        theirs = costs(other)
        figures += kept("the other release nearly full", theirs[1])
        for label, own, its in zip(labels, ours, theirs, strict=True):
            gain = its.cpu_s / own.cpu_s
            figures.append(Figure(f"{label} / the other release's", gain, "x", at_least=2))
    return figures


def _ticks_per_s(
    address: str,
    segments: list[Segment],
    feeds: list[Probes],
    workers: int,
    python: Sequence[str] = THIS_RELEASE,
) -> float:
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

        with served(kafka, segments, 'mode = "event"', workers, python) as service:
            service.wait(done)
    start_s, end_s = np.quantile(sent_s, [0.25, 0.75])
    return len(sent_s) / 2 / max(float(end_s - start_s), 1e-3)
