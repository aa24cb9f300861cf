"""Many segments with a feed at real time: how soon their maps come, and at what cost."""

import math
import re
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from wavegrid.broker.publish import ProbePublisher
from wavegrid.broker.reader import OutputReader
from wavegrid.broker.topics import stored_bytes
from wavegrid.lab.bench.broker_rig import scratch_topics, served
from wavegrid.lab.bench.workload import SETTINGS
from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import Floats, Probes

# Parsing whole maps would take the worker's share of a small machine.
_HEAD = re.compile(rb'"time_s":([0-9.]+).*?"status":"(\w+)"')
_GRACE_S = 10.0
_TOPICS = "probes", "maps", "live", "queues", "state"
_MEMORY = "process_resident_memory_bytes"
# The worker skips the ticks of the history that only fills its windows.
_CLOCK = "skip_after_s = 5"


class RealTime(NamedTuple):
    delays_s: Floats
    """For each segment and tick: from its end plus the allowed lateness to a reader having its map.

    Infinite for a map that is shed, has no data or never comes.
    """
    cpu_s: float
    """The whole process's, for each segment and tick."""
    memory_bytes: float
    """For each segment: the growth of the process since its windows were empty."""
    stored_bytes_per_s: dict[str, float]
    """For each segment: how fast the topics grow on the broker's disk, by their kind."""
    map_bytes: float


def real_time(
    address: str,
    segments: list[Segment],
    feeds: Sequence[Probes],
    history_s: float,
    ticks: int,
    workers: int = 1,
) -> RealTime:
    """Each gets one of `feeds`, a batch a second. The first `history_s` are sent at the start."""
    with (
        scratch_topics(address) as kafka,
        served(kafka, segments, _CLOCK, workers) as service,
        ProbePublisher(kafka) as publisher,
        OutputReader(kafka, [kafka.topics.maps]) as reader,
    ):
        service.wait(lambda: reader.poll(0.5) and len(service.events("started")) == workers)
        empty = service.metrics()
        sizes: list[int] = []
        start_s = time.time() - history_s
        feeds = [_starting_at(start_s, feed, history_s) for feed in feeds]
        sent_s, next_s = 0.0, 0.0
        seen: dict[float, dict[bytes | None, float]] = {}

        def step() -> None:
            nonlocal sent_s, next_s
            if (now_s := time.time()) >= next_s:
                due = [feed[slice(*feed.time_s.searchsorted([sent_s, now_s]))] for feed in feeds]
                for segment, probes in zip(segments, cycle(due)):
                    publisher.send(segment.id, probes)
                sent_s, next_s = now_s, math.floor(now_s) + 1
            for record in reader.poll(0.05):
                head = _HEAD.search(record.value, 0, 2000)
                if head and head[2] != b"no_data" and b'"shed":true' not in record.value:
                    sizes.append(len(record.value))
                    end_s = float(head[1])
                    delay_s = time.time() - end_s - SETTINGS.lateness_s
                    seen.setdefault(end_s, {}).setdefault(record.key, delay_s)

        def caught_up() -> bool:
            step()
            whole = (tick for tick in seen.values() if len(tick) == len(segments))
            return any(max(tick.values()) < SETTINGS.tick_s for tick in whole)

        # A worker that never catches up is measured all the same.
        last_s = max(float(feed.time_s[-1]) for feed in feeds)
        give_up_s = last_s - (ticks + 3) * SETTINGS.tick_s - _GRACE_S
        service.wait(lambda: caught_up() or time.time() > give_up_s)
        # The cost is taken from the end of one round to the end of another.
        first = math.ceil(time.time() / SETTINGS.tick_s) + 1
        ends_s = [tick * SETTINGS.tick_s for tick in range(first, first + ticks)]

        def finished(end_s: float) -> bool:
            step()
            return len(seen.get(end_s, ())) == len(segments) or time.time() > end_s + _GRACE_S

        service.wait(lambda: finished(ends_s[0] - SETTINGS.tick_s))
        topics = {kind: getattr(kafka.topics, kind) for kind in _TOPICS}
        stored = stored_bytes(kafka, topics.values())
        before, started_s = service.metrics(), time.time()
        service.wait(lambda: finished(ends_s[-1]))
        after, spent_s = service.metrics(), time.time() - started_s
        now_stored = stored_bytes(kafka, topics.values())
    keys = [segment.id.encode() for segment in segments]
    delays_s = [seen.get(end_s, {}).get(key, np.inf) for end_s in ends_s for key in keys]
    grown = {name: (after[name] - before[name]) / len(keys) for name in after}
    return RealTime(
        np.array(delays_s),
        grown.get("process_cpu_seconds_total", np.nan) * SETTINGS.tick_s / spent_s,
        (after[_MEMORY] - empty[_MEMORY]) / len(keys),
        {kind: (now_stored[at] - stored[at]) / len(keys) / spent_s for kind, at in topics.items()},
        float(np.median(sizes)) if sizes else np.nan,
    )


def _starting_at(start_s: float, probes: Probes, history_s: float) -> Probes:
    time_s = (probes.time_s + start_s).round(2)
    # Without arrivals of its own, the whole history would fall in one tick.
    arrival_s = np.where(probes.time_s < history_s, time_s, np.nan)
    return replace(probes, time_s=time_s, arrival_s=arrival_s)
