"""Reads whole topics from offsets that the caller keeps, with no consumer group."""

import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

from kafka import TopicPartition

from wavegrid.broker.connect import open_admin, open_consumer
from wavegrid.broker.faults import BrokerUnavailableError, explained
from wavegrid.broker.patches.batches import use_our_batch_parser
from wavegrid.broker.topics import Topic, clamp_offset, describe_topics
from wavegrid.model.config.kafka import KafkaSettings

_CHECK_EVERY_S = 5.0


class PartitionId(NamedTuple):
    topic: str
    topic_id: str
    """A topic that was deleted and made again has another id, and new offsets."""
    partition: int


class PartitionRecord(NamedTuple):
    partition_id: PartitionId
    offset: int
    value: bytes | None
    key: bytes | None = None
    timestamp_ms: int = -1
    headers: Sequence[tuple[str, bytes | None]] = ()


class ResumingReader:
    """Reads the topics that exist now, each partition from its offset or else from its start.

    With `since_s`, a partition that has no offset starts at that Unix time instead. An `optional`
    topic counts as missing if this user can see it but has no ACL to read it.

    It does not reconnect. After a `BrokerUnavailableError`, or once `outdated`, open another.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        topics: Collection[str],
        offsets: Mapping[PartitionId, int],
        *,
        optional: Collection[str] = (),
        since_s: float | None = None,
    ) -> None:
        self._settings, self._wanted = settings, set(topics)
        self._optional, self._since_s = optional, since_s
        self._check_at = time.monotonic() + _CHECK_EVERY_S
        with ExitStack() as opened, explained(settings):
            self._admin = opened.enter_context(closing(open_admin(settings)))
            # An offset that retention has passed must fail, or the loss would not be logged.
            self._consumer = open_consumer(settings, auto_offset_reset="none")
            opened.callback(self._consumer.close, timeout_ms=1000)
            use_our_batch_parser(self._consumer)
            self._topics = self._describe()
            self._partition_ids = {
                TopicPartition(topic.name, number): PartitionId(topic.name, topic.id, number)
                for topic in self._topics.values()
                for number in range(topic.partitions)
            }
            self._ends = self._seek(offsets) if self._partition_ids else {}
            self._opened = opened.pop_all()

    @property
    def missing(self) -> set[str]:
        """The topics that do not exist, or that this user may not see."""
        return self._wanted - self._topics.keys()

    def poll(self, timeout_s: float) -> list[PartitionRecord]:
        if not self._partition_ids:
            time.sleep(timeout_s)
            return []
        with explained(self._settings):
            batches = self._consumer.poll(timeout_ms=1000 * timeout_s)
        return [
            PartitionRecord(
                self._partition_ids[partition],
                record.offset,
                record.value,
                record.key,
                record.timestamp,
                record.headers,
            )
            for partition, records in batches.items()
            for record in records
        ]

    def caught_up(self) -> bool:
        """Whether all that the topics held at the opening has been read."""
        with explained(self._settings):
            return all(self._consumer.position(each) >= end for each, end in self._ends.items())

    def outdated(self) -> bool:
        """Whether a topic was created, deleted or given partitions. Checks every few seconds."""
        if time.monotonic() < self._check_at:
            return False
        self._check_at = time.monotonic() + _CHECK_EVERY_S
        with explained(self._settings):
            return self._describe() != self._topics

    def close(self) -> None:
        self._opened.close()

    def _describe(self) -> dict[str, Topic]:
        present = self._wanted.intersection(self._admin.list_topics())
        if optional := sorted(present.intersection(self._optional)):
            for each in self._admin.describe_topics(optional):
                if "READ" not in (each.get("authorized_operations") or ["READ"]):
                    present.remove(each["name"])
        return describe_topics(self._admin, present) if present else {}

    def _seek(self, offsets: Mapping[PartitionId, int]) -> dict[Any, int]:
        partitions = list(self._partition_ids)
        self._consumer.assign(partitions)
        try:
            firsts = self._consumer.beginning_offsets(partitions)
            ends = self._consumer.end_offsets(partitions)
            starts = firsts
            if self._since_s is not None:
                since_ms = dict.fromkeys(partitions, int(1000 * self._since_s))
                found = self._consumer.offsets_for_times(since_ms)
                starts = {p: min(found[p].offset, ends[p]) if found[p] else ends[p] for p in ends}
        except KeyError as lacking:  # How kafka-python reports a missing leader
            raise BrokerUnavailableError(f"{lacking} has no leader") from None
        for partition, partition_id in self._partition_ids.items():
            offset = offsets.get(partition_id, starts[partition])
            offset = clamp_offset(partition, offset, firsts[partition], ends[partition])
            self._consumer.seek(partition, offset)
        return ends
