"""Takes up newly assigned partitions a step at a time, while the others go on working."""

import time
from typing import Any, NamedTuple

from kafka import TopicPartition, errors

from wavegrid.broker.batches import UnreadableError
from wavegrid.broker.group.handover import Survey
from wavegrid.broker.group.stage import Claim, Stage
from wavegrid.broker.group.stalls import STALLED_AFTER_S, Stall
from wavegrid.broker.group.starting_offset import starting_offset
from wavegrid.broker.group.state_topic import StateTopic
from wavegrid.broker.leaders import END, FIRST, Leaders, PendingRequest
from wavegrid.broker.topics import Topic, partition_of

_ASK_TIMEOUT_MS = 1000
_UNREADABLE_RETRY_S = 10.0


class Loaded(NamedTuple):
    claim: Claim
    lost: int
    sources: dict[int, int]
    """Other partitions that hold unread records of its keys, and from which offset."""


class Claims:
    def __init__(
        self, stage: Stage, topic: Topic, state: StateTopic | None, leaders: Leaders, consumer: Any
    ) -> None:
        self.since: dict[int, float] = {}
        """The partitions that are not taken up yet, and when each was assigned."""
        self._stage, self._topic, self._state = stage, topic, state
        self._leaders, self._consumer = leaders, consumer
        self._loading: dict[int, PendingRequest[Loaded]] = {}
        self._loaded: dict[int, Loaded] = {}
        self._survey = Survey(leaders, topic, stage.keys)
        self._details: dict[int, str] = {}

    def add(self, partition: int) -> None:
        self.drop(partition)
        self.since[partition], self._loading[partition] = time.monotonic(), self._load(partition)

    def drop(self, partition: int) -> None:
        for held in (self.since, self._loading, self._loaded, self._details):
            held.pop(partition, None)

    def step(self) -> list[Loaded]:
        """Those that are to be opened now."""
        for partition, loading in list(self._loading.items()):
            try:
                next(loading)
            except StopIteration as end:
                self._loaded[partition] = end.value
                del self._loading[partition]
        ready = list(self._loaded.values())
        if self._stage.partitions_apart:
            ready = ready[:1]  # Restoring is work, and maps may be due.
        elif self._loading.keys() - self.stalls().keys():
            ready = []  # Or the first would run ahead of those that it is merged with.
        for each in ready:
            self.drop(each.claim.partition)
        return ready

    def stalls(self) -> dict[int, Stall]:
        return {
            partition: (
                Stall("offline")
                if self._leaders.leader(TopicPartition(self._topic.name, partition)) is None
                else Stall("loading", self._details.get(partition, ""))
            )
            for partition in self._loading
            if time.monotonic() - self.since[partition] > STALLED_AFTER_S
        }

    def _load(self, partition: int) -> PendingRequest[Loaded]:
        topic, leaders = self._topic, self._leaders
        place = TopicPartition(topic.name, partition)
        yield from leaders.metadata()
        # The commit comes first. Checkpoints that are read after it cannot be older than it.
        committed = yield from self._committed(place)
        keys = [
            k for k in self._stage.keys if partition_of(k.encode(), topic.partitions) == partition
        ]
        checkpoints = yield from self._checkpoints(partition, keys)
        first = (yield from leaders.offset(place, FIRST)).offset
        end = (yield from leaders.offset(place, END)).offset

        stood = None
        sources: dict[int, int] = {}
        for made in filter(None, map(self._stage.made_at, checkpoints.values())):
            if (made.topic_id, made.partition) == (topic.id, partition):
                stood = max(stood or 0, made.next_offset)
            elif made.topic_id == topic.id and made.partition < topic.partitions:
                sources[made.partition] = min(sources.get(made.partition, 2**63), made.next_offset)
        if keys and not checkpoints and self._stage.inherits:
            sources = yield from self._survey.sources(partition)
        start, lost = starting_offset(committed, stood, first, end, topic, partition)
        claim = Claim(topic.name, partition, topic.id, end, keys, checkpoints, start)
        return Loaded(claim, lost, sources)

    def _committed(self, place: Any) -> PendingRequest[Any]:
        while True:
            try:
                return self._consumer.committed(place, True, _ASK_TIMEOUT_MS)
            except (errors.KafkaTimeoutError, errors.RetriableError):
                yield

    def _checkpoints(self, partition: int, keys: list[str]) -> PendingRequest[dict[str, bytes]]:
        while self._state:
            try:
                return (yield from self._state.read(self._leaders, keys))
            except UnreadableError as error:
                self._details[partition] = f"{error} is damaged"
            retry_at = time.monotonic() + _UNREADABLE_RETRY_S
            while time.monotonic() < retry_at:
                yield
        return {}
