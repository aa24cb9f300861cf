"""Checkpoints on the state topic, keyed `GROUP/KEY` and partitioned as their input is."""

from collections.abc import Collection, Iterator
from typing import Any

from kafka import TopicPartition

from wavegrid.broker.group.stage import Outgoing
from wavegrid.broker.patches.leaders import END, FIRST, Leaders, PendingRequest
from wavegrid.broker.topics import Topic, partition_of


class StateTopic:
    def __init__(self, topic: Topic, group: str) -> None:
        self.name, self._partitions, self._prefix = topic.name, topic.partitions, f"{group}/"

    def record_key(self, key: str) -> bytes:
        return f"{self._prefix}{key}".encode()

    def partition(self, key: str) -> int:
        return partition_of(key.encode(), self._partitions)

    def message(self, key: str, data: bytes) -> Outgoing:
        return Outgoing(self.name, self.record_key(key), data, partition=self.partition(key))

    def read(self, leaders: Leaders, keys: Collection[str]) -> PendingRequest[dict[str, bytes]]:
        """The newest checkpoint of each key."""
        wanted = {self.record_key(key): key for key in keys}
        newest: dict[str, bytes | None] = {}
        for partition in sorted(set(map(self.partition, keys))):
            for records in self._records(leaders, partition):
                newest |= {wanted[r.key]: r.value for r in records or () if r.key in wanted}
                yield
        return {key: data for key, data in newest.items() if data is not None}

    def stored(self, leaders: Leaders) -> PendingRequest[set[tuple[str, int]]]:
        """Each key of the group that has a checkpoint, with the partition that it is on."""
        found: dict[tuple[str, int], bool] = {}
        for partition in range(self._partitions):
            for records in self._records(leaders, partition):
                for record in records or ():
                    name = (record.key or b"").decode("utf-8", "replace")
                    if name.startswith(self._prefix):
                        found[name.removeprefix(self._prefix), partition] = record.value is not None
                yield
        return {tp for tp, present in found.items() if present}

    def _records(self, leaders: Leaders, partition: int) -> Iterator[list[Any] | None]:
        tp = TopicPartition(self.name, partition)
        first = yield from leaders.offset(tp, FIRST)
        end = yield from leaders.offset(tp, END)
        yield from leaders.read(tp, first.offset, end.offset)
