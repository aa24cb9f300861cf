"""Loads the offsets and checkpoints of newly assigned partitions, without blocking the others."""

import time
from typing import Any, NamedTuple

from kafka import errors

from wavegrid.broker.group.handover import MovedKeyScan
from wavegrid.broker.group.inputs import Inputs
from wavegrid.broker.group.stage import Assignment, Stage
from wavegrid.broker.group.stalls import STALLED_AFTER_S, Stall
from wavegrid.broker.group.state_topic import StateTopic
from wavegrid.broker.patches.batches import UnreadableError
from wavegrid.broker.patches.leaders import END, FIRST, Leaders, PendingRequest, completed, pause
from wavegrid.broker.topics import clamp_offset, partition_of

_ASK_TIMEOUT_MS = 1000
_UNREADABLE_RETRY_S = 10.0


class Loaded(NamedTuple):
    number: int
    """The partition's number in `Inputs`."""
    assignment: Assignment
    lost: int
    sources: dict[int, int]
    """Other partitions that hold unread records of its keys, and from which offset."""


class PartitionLoader:
    def __init__(
        self,
        stage: Stage,
        inputs: Inputs,
        state: StateTopic | None,
        leaders: Leaders,
        consumer: Any,
    ) -> None:
        self.since: dict[int, float] = {}
        """The partitions that are not open yet, and when each was assigned."""
        self._stage, self._inputs, self._state = stage, inputs, state
        self._leaders, self._consumer = leaders, consumer
        self._loading: dict[int, PendingRequest[Loaded]] = {}
        self._loaded: dict[int, Loaded] = {}
        self._scan = MovedKeyScan(leaders, inputs.topic(0), stage.keys)
        self._details: dict[int, str] = {}

    def add(self, partition: int) -> None:
        self.drop(partition)
        self.since[partition], self._loading[partition] = time.monotonic(), self._load(partition)

    def drop(self, partition: int) -> None:
        for held in (self.since, self._loading, self._loaded, self._details):
            held.pop(partition, None)

    def step(self) -> list[Loaded]:
        """Advances the loading. Returns the partitions to open now."""
        self._loaded.update(completed(self._loading))
        ready = list(self._loaded.values())
        if self._stage.independent_partitions:
            ready = ready[:1]  # Restoring takes time, and maps may be due.
        elif self._loading.keys() - self.stalls().keys():
            ready = []  # Or the first would run ahead of those that it is merged with.
        for each in ready:
            self.drop(each.number)
        return ready

    def stalls(self) -> dict[int, Stall]:
        return {
            partition: (
                Stall("offline")
                if self._leaders.leader(self._inputs.topic_partition(partition)) is None
                else Stall("loading", self._details.get(partition, ""))
            )
            for partition in self._loading
            if time.monotonic() - self.since[partition] > STALLED_AFTER_S
        }

    def _load(self, number: int) -> PendingRequest[Loaded]:
        topic, leaders = self._inputs.topic(number), self._leaders
        tp = self._inputs.topic_partition(number)
        partition = tp.partition
        yield from leaders.metadata()
        # The commit comes first. Checkpoints that are read after it cannot be older than it.
        committed = yield from self._committed(tp)
        keys = [
            k for k in self._stage.keys if partition_of(k.encode(), topic.partitions) == partition
        ]
        checkpoints = yield from self._checkpoints(number, keys)
        first = (yield from leaders.offset(tp, FIRST)).offset
        end = (yield from leaders.offset(tp, END)).offset

        saved_offsets = []
        sources: dict[int, int] = {}
        for saved in filter(None, map(self._stage.position_of, checkpoints.values())):
            if (saved.topic_id, saved.partition) == (topic.id, partition):
                saved_offsets.append(saved.next_offset)
            elif saved.topic_id == topic.id and saved.partition < topic.partitions:
                sources[saved.partition] = min(
                    sources.get(saved.partition, 2**63), saved.next_offset
                )
        if keys and not checkpoints:
            sources = yield from self._scan.sources(partition)
        # An offset that an operator has set has no topic id with it.
        if committed is not None and committed.metadata in (topic.id, "", None):
            offset = committed.offset
        else:  # Checkpoints outlast the group's offsets, so they still show what was lost.
            offset = min(max(saved_offsets, default=first), first)
        start, lost = clamp_offset(tp, offset, first, end), max(first - offset, 0)
        assignment = Assignment(topic.name, partition, topic.id, end, keys, checkpoints, start)
        return Loaded(number, assignment, lost, sources)

    def _committed(self, tp: Any) -> PendingRequest[Any]:
        while True:
            try:
                return self._consumer.committed(tp, True, _ASK_TIMEOUT_MS)
            except (errors.KafkaTimeoutError, errors.RetriableError):
                yield

    def _checkpoints(self, partition: int, keys: list[str]) -> PendingRequest[dict[str, bytes]]:
        while self._state:
            try:
                return (yield from self._state.read(self._leaders, keys))
            except UnreadableError as error:
                self._details[partition] = str(error)
            yield from pause(_UNREADABLE_RETRY_S)
        return {}
