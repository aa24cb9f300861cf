"""Finds a segment that has a live feed, by the newest records of the probe topic."""

import time
from collections.abc import Collection
from contextlib import closing
from typing import Any

from wavegrid.broker.connect import open_consumer
from wavegrid.broker.faults import explained
from wavegrid.broker.patches.leaders import END, Leaders, PendingRequest
from wavegrid.broker.record import Record
from wavegrid.broker.topics import partition_of
from wavegrid.model.arrivals import REPLAY_AFTER_S
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.messages.decode import Decoded, Refusal, decode, parse_json, segment_of
from wavegrid.model.messages.headers import REPLAY, has_header

_WITHIN_S = 15.0
_FIRST_SEARCH_S = 10.0  # Finds most feeds without reading minutes of a busy partition.


def find_live_feed(settings: KafkaSettings, segments: Collection[str], span_s: float) -> str | None:
    """One of the segments that was sent a probe in the last `span_s`, other than by a replay.

    Raises a `WavegridError` if the topic may not be read, or cannot be read in time.
    """
    topic = settings.topics.probes
    with explained(settings), closing(open_consumer(settings)) as consumer:
        leaders = Leaders(consumer, [topic])
        search = _search(leaders, topic, set(segments), span_s)
        return leaders.finish(search, _WITHIN_S, f"reading {topic}")


def _search(
    leaders: Leaders, topic: str, segments: set[str], span_s: float
) -> PendingRequest[str | None]:
    yield from leaders.metadata()
    if not (partitions := leaders.partitions(topic)):
        return None
    keys, now_s = {name.encode() for name in segments}, time.time()
    ends: dict[Any, int] = {}
    for number in sorted({partition_of(key, len(partitions)) for key in keys}):
        end = yield from leaders.offset(partitions[number], END, committed=True)
        ends[partitions[number]] = end.offset
    for back_s in (min(_FIRST_SEARCH_S, span_s), span_s):
        for partition, end_offset in ends.items():
            start = yield from leaders.offset(partition, int(1000 * (now_s - back_s)))
            if start.offset < 0:
                continue
            for records in leaders.read(partition, start.offset, end_offset):
                for record in records or ():
                    wanted = not record.key or record.key in keys
                    if wanted and (name := _live_segment(record, now_s)) in segments:
                        return name
                yield
            ends[partition] = min(start.offset, end_offset)
    return None


def _live_segment(record: Record, now_s: float) -> str | None:
    """The segment of a record that holds probes of a live feed."""
    if has_header(record.headers, REPLAY):
        return None
    try:
        document = parse_json(record.value)
        name, message = segment_of(document), decode(document)
    except Refusal:
        return None
    times_s = message.rows.time_s if isinstance(message, Decoded) else ()
    return name if any(each and now_s - each <= REPLAY_AFTER_S for each in times_s) else None
