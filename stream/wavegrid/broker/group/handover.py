"""The unread records that a key leaves on its old partition when the topic gains partitions.

They are older than all that it has on its new one. So its new owner reads them from where they
are, before anything else. Waiting for the old owner to forward them would put them last.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import TopicPartition

from wavegrid.broker.batches import UnreadableError
from wavegrid.broker.leaders import END, FIRST, Leaders, PendingRequest
from wavegrid.broker.topics import Topic, partition_of
from wavegrid.model import logs

_GIVE_UP_AFTER_S = 15.0


class Fetched(NamedTuple):
    partition: int
    records: list[Any]


class Survey:
    """Finds the keys that have moved, for those that have no checkpoint to say so.

    A record that was written before the topic grew is older than the first on its last partition.
    So in a topic that has never grown there is next to nothing to read. One survey serves all of a
    worker's partitions.
    """

    def __init__(self, leaders: Leaders, topic: Topic, keys: Collection[str]) -> None:
        self._leaders, self._topic = leaders, topic
        self._homes = {key.encode(): partition_of(key.encode(), topic.partitions) for key in keys}
        self._found: dict[int, dict[int, int]] = defaultdict(dict)
        self._steps = self._survey()

    def sources(self, partition: int) -> PendingRequest[dict[int, int]]:
        """The partitions that hold records of this one's keys, and the first such offset."""
        for _ in self._steps:
            yield
        return self._found[partition]

    def _survey(self) -> Iterator[None]:
        *older, last = (TopicPartition(self._topic.name, n) for n in range(self._topic.partitions))
        leaders, grown_ms = self._leaders, [-1]

        def date_the_last() -> Iterator[None]:
            grown_ms[0] = (yield from leaders.offset(last, 0)).timestamp_ms

        for _ in _patiently(date_the_last(), last, leaders) if older else ():
            yield
        for place in older:
            for records in _patiently(self._before(place, grown_ms[0]), place, leaders):
                for record in records or ():
                    home = self._homes.get(record.key, place.partition)
                    if home != place.partition:
                        self._found[home].setdefault(place.partition, record.offset)
                yield

    def _before(self, place: Any, grown_ms: int) -> Iterator[list[Any] | None]:
        end = -1 if grown_ms < 0 else (yield from self._leaders.offset(place, grown_ms)).offset
        yield from _stretch(self._leaders, place, 0, end)


def handed_over(leaders: Leaders, topic: str, sources: dict[int, int]) -> Iterator[Fetched | None]:
    """Reads each source from its offset to its end. Yields None while it waits."""
    for partition, start in sorted(sources.items()):
        place = TopicPartition(topic, partition)
        for records in _patiently(_stretch(leaders, place, start, -1), place):
            yield Fetched(partition, records) if records else None


def _stretch(leaders: Leaders, place: Any, start: int, end: int) -> Iterator[list[Any] | None]:
    if end < 0:
        end = (yield from leaders.offset(place, END, committed=True)).offset
    if start < end:
        start = max(start, (yield from leaders.offset(place, FIRST)).offset)
        yield from leaders.read(place, start, end)


def _patiently(
    reading: Iterator[list[Any] | None], place: Any, leaders: Leaders | None = None
) -> Iterator[list[Any] | None]:
    """One bad partition must not hold up the others. What is left on it is forwarded later.

    Given `leaders`, it does not wait at all for a partition that has none.
    """
    waited_s = 0.0
    with suppress(UnreadableError):
        for records in reading:
            if waited_s > _GIVE_UP_AFTER_S or (leaders and leaders.leader(place) is None):
                break
            since = time.monotonic()
            yield records
            # A long gap between two steps is the worker's own, as in a rebalance.
            waited_s = waited_s + min(time.monotonic() - since, 0.5) if records is None else 0.0
        else:
            return
    message = "could not look here for records from before the topic gained partitions"
    logs.warning("handover_skipped", message, topic=place.topic, partition=place.partition)
