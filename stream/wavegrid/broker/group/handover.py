"""Reads the unread records that a key leaves on its old partition when the topic grows.

They are older than all its records on the new partition, so the new owner reads them first.
If it waited for the old owner to forward them, they would come last.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import TopicPartition

from wavegrid.broker.patches.batches import UnreadableError
from wavegrid.broker.patches.leaders import END, FIRST, Leaders, PendingRequest
from wavegrid.broker.topics import Topic, partition_of
from wavegrid.model import logs

_GIVE_UP_AFTER_S = 15.0


class Fetched(NamedTuple):
    partition: int
    records: list[Any]


class MovedKeyScan:
    """Finds the keys that have moved, when no checkpoint records their old partition.

    A record that was written before the topic grew is older than the first on its last partition.
    So in a topic that has never grown there is very little to read. One scan serves all of a
    worker's partitions.
    """

    def __init__(self, leaders: Leaders, topic: Topic, keys: Collection[str]) -> None:
        self._leaders, self._topic = leaders, topic
        self._partition_of = {
            key.encode(): partition_of(key.encode(), topic.partitions) for key in keys
        }
        self._found: dict[int, dict[int, int]] = defaultdict(dict)
        self._steps = self._scan()

    def sources(self, partition: int) -> PendingRequest[dict[int, int]]:
        """The partitions that hold records of this one's keys, and the first such offset."""
        for _ in self._steps:
            yield
        return self._found[partition]

    def _scan(self) -> Iterator[None]:
        *older, last = (TopicPartition(self._topic.name, n) for n in range(self._topic.partitions))
        leaders, grown_ms = self._leaders, [-1]

        def find_growth_time() -> Iterator[None]:
            grown_ms[0] = (yield from leaders.offset(last, 0)).timestamp_ms

        for _ in _skip_if_unavailable(find_growth_time(), last, leaders) if older else ():
            yield
        for tp in older:
            for records in _skip_if_unavailable(self._before(tp, grown_ms[0]), tp, leaders):
                for record in records or ():
                    current = self._partition_of.get(record.key, tp.partition)
                    if current != tp.partition:
                        self._found[current].setdefault(tp.partition, record.offset)
                yield

    def _before(self, tp: Any, grown_ms: int) -> Iterator[list[Any] | None]:
        end = -1 if grown_ms < 0 else (yield from self._leaders.offset(tp, grown_ms)).offset
        yield from _read_range(self._leaders, tp, 0, end)


def read_moved_records(
    leaders: Leaders, topic: str, sources: dict[int, int]
) -> Iterator[Fetched | None]:
    """Reads each source from its offset to its end. Yields None while it waits."""
    for partition, start in sorted(sources.items()):
        tp = TopicPartition(topic, partition)
        for records in _skip_if_unavailable(_read_range(leaders, tp, start, -1), tp):
            yield Fetched(partition, records) if records else None


def _read_range(leaders: Leaders, tp: Any, start: int, end: int) -> Iterator[list[Any] | None]:
    if end < 0:
        end = (yield from leaders.offset(tp, END, committed=True)).offset
    if start < end:
        start = max(start, (yield from leaders.offset(tp, FIRST)).offset)
        yield from leaders.read(tp, start, end)


def _skip_if_unavailable(
    reading: Iterator[list[Any] | None], tp: Any, leaders: Leaders | None = None
) -> Iterator[list[Any] | None]:
    """Gives up on a partition that does not respond. Its records are forwarded later.

    Given `leaders`, it does not wait at all for a partition that has none.
    """
    waited_s = 0.0
    with suppress(UnreadableError):
        for records in reading:
            if waited_s > _GIVE_UP_AFTER_S or (leaders and leaders.leader(tp) is None):
                break
            since = time.monotonic()
            yield records
            # A long gap between two steps is a pause of the worker, as in a rebalance.
            waited_s = waited_s + min(time.monotonic() - since, 0.5) if records is None else 0.0
        else:
            return
    message = "could not search this partition for records from before the topic gained partitions"
    logs.warning("handover_skipped", message, topic=tp.topic, partition=tp.partition)
