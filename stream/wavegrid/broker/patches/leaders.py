"""Non-blocking requests for metadata, offsets and records, sent to each partition's leader.

Fault: kafka-python's calls for offsets block, fail as a whole if one partition has no leader, and
keep asking a leader that has been replaced. Its metadata can wait 30 s for a frozen broker.

A `PendingRequest` is a generator that yields while it waits, and then returns its result.
"""

import math
import random
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Generator, Iterator
from typing import Any, NamedTuple, TypeVar

from kafka import TopicPartition, errors
from kafka.protocol.consumer import FetchRequest, ListOffsetsRequest

from wavegrid.broker.faults import BrokerUnavailableError, is_permanent
from wavegrid.broker.patches.batches import records_in

FIRST, END = -2, -1
"""What the protocol takes in place of a timestamp."""

_REFRESH_EVERY_S = 1.0
_SILENT_AFTER_S = 5.0
_RETRY_S = 0.2
_FETCH_BYTES = 1 << 20

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")
PendingRequest = Generator[None, None, _Result]


class Offset(NamedTuple):
    offset: int
    """-1 when no record is as new as the timestamp that was asked for."""
    timestamp_ms: int
    asked_at_s: float


class Leaders:
    """Shares a consumer's connections, and keeps its metadata fresh. For one thread."""

    def __init__(self, consumer: Any, topics: Collection[str]) -> None:
        self._manager, self._topics = consumer._manager, set(topics)
        self._cluster = self._manager.cluster
        self._refreshes: dict[int, Any] = {}
        self._refresh_at = -math.inf
        self._last_response_at = time.monotonic()
        self._asked: dict[int, tuple[Any, float]] = {}
        self._answered = threading.Event()
        self.has_metadata = False
        """The metadata of its topics has arrived."""

    @property
    def silent_s(self) -> float:
        """How long it is since any broker answered."""
        return time.monotonic() - self._last_response_at

    @property
    def connected(self) -> bool:
        return self.silent_s < _SILENT_AFTER_S

    def refresh(self) -> None:
        """To be called often. Raises the client's error for a missing ACL or a wrong password."""
        for node, asked in list(self._refreshes.items()):
            if asked.is_done:
                self._value(self._refreshes.pop(node))
        if denied := self._cluster.unauthorized_topics & self._topics:
            raise errors.TopicAuthorizationFailedError(", ".join(sorted(denied)))
        if time.monotonic() < self._refresh_at:
            return
        self._refresh_at = time.monotonic() + _REFRESH_EVERY_S
        free = {each.node_id for each in self._cluster.brokers()} - set(self._refreshes)
        # Brokers that are in use come first, so that a large cluster is not connected to in full.
        used = {node for node in free if self._cluster.partitions_for_broker(node)}
        if nodes := (used if self.silent_s < 2 * _REFRESH_EVERY_S else free) or free:
            node = random.choice(sorted(nodes))
            self._refreshes[node] = self._start(self._refresh_from, node)

    def partitions(self, topic: str) -> list[Any]:
        """Empty for a topic that does not exist."""
        numbers = self._cluster.partitions_for_topic(topic) or ()
        return [TopicPartition(topic, number) for number in sorted(numbers)]

    def topic_id(self, topic: str) -> str:
        return str(self._cluster.topic_id(topic))

    def leader(self, tp: Any) -> int | None:
        node = self._cluster.leader_for_partition(tp)
        return None if node == -1 else node

    def ask_ends(self, tps: Collection[Any]) -> None:
        """For the high watermarks. A broker with a request in flight is not asked again."""
        by_leader = defaultdict(list)
        for tp in tps:
            by_leader[self.leader(tp)].append(tp)
        for node, own in by_leader.items():
            if node is not None and node not in self._asked:
                self._asked[node] = self._list(node, own, END, committed=False)

    def ends(self) -> dict[Any, Offset]:
        """The answers to `ask_ends` that have come since the last call."""
        done = [node for node, (asked, _) in self._asked.items() if asked.is_done]
        return dict(each for node in done for each in self._listed(*self._asked.pop(node)))

    def wait(self, seconds: float) -> None:
        """Returns early when an answer has come since the last call."""
        self._answered.wait(seconds)
        self._answered.clear()

    def offset(self, tp: Any, at_ms: int, *, committed: bool = False) -> PendingRequest[Offset]:
        """With `committed`, the `END` is where the oldest open transaction begins."""
        while True:
            if (node := self.leader(tp)) is not None:
                asked, at_s = self._list(node, [tp], at_ms, committed=committed)
                yield from self._answer(asked, tp, node)
                if found := dict(self._listed(asked, at_s)):
                    return found[tp]
            yield from pause()

    def read(self, tp: Any, start: int, end: int) -> Iterator[list[Any] | None]:
        """The committed records in a range, a fetch at a time. Yields None while it waits."""
        while start < end:
            if (node := self.leader(tp)) is None:
                yield None
                continue
            asked = self._start(self._manager.send, _fetch_request(tp, start), node)
            yield from self._answer(asked, tp, node)
            response, before = self._value(asked), start
            for topic in response.responses if response else ():
                [fetched] = topic.partitions
                if fetched.error_code == errors.OffsetOutOfRangeError.errno:
                    first = (yield from self.offset(tp, FIRST)).offset
                    start = first if first > start else end
                elif _succeeded(fetched.error_code, tp):
                    records, start = records_in(tp, start, fetched)
                    yield [record for record in records if record.offset < end]
            if start == before:
                yield from pause()

    def finish(self, request: PendingRequest[_Result], within_s: float, what: str) -> _Result:
        """Blocks until a request has finished."""
        deadline = time.monotonic() + within_s
        while time.monotonic() < deadline:
            self.refresh()
            try:
                next(request)
            except StopIteration as end:
                return end.value
            self.wait(0.02)
        raise BrokerUnavailableError(f"{what} took over {within_s:g} s")

    def metadata(self) -> PendingRequest[None]:
        while not self.has_metadata:
            yield

    async def _refresh_from(self, node: int) -> None:
        for topic in self._topics:
            self._cluster.add_topic(topic)
        asked_at = time.monotonic()
        response = await self._manager.send(self._cluster.metadata_request(), node)
        # A broker that was frozen answers with outdated metadata.
        if time.monotonic() - asked_at < _SILENT_AFTER_S and response.brokers:
            try:
                self._cluster.update_metadata(response)
            finally:
                self._last_response_at, self.has_metadata = time.monotonic(), True

    def _start(self, call: Any, *arguments: Any) -> Any:
        asked = self._manager.call_soon(call, *arguments)
        return asked.add_both(lambda _: self._answered.set())

    def _answer(self, asked: Any, tp: Any, node: int) -> PendingRequest[None]:
        while not asked.is_done and self.leader(tp) == node:
            yield

    def _list(self, node: int, tps: list[Any], at_ms: int, *, committed: bool) -> Any:
        topic = ListOffsetsRequest.ListOffsetsTopic
        by_topic = defaultdict(list)
        for tp in tps:
            by_topic[tp.topic].append(
                topic.ListOffsetsPartition(
                    partition_index=tp.partition, current_leader_epoch=-1, timestamp=at_ms
                )
            )
        request = ListOffsetsRequest(
            replica_id=-1,
            isolation_level=int(committed),
            topics=list(by_topic.items()),
            min_version=2,
            max_version=7,
        )
        at_s = time.time()
        return self._start(self._manager.send, request, node), at_s

    def _listed(self, asked: Any, at_s: float) -> Iterator[tuple[Any, Offset]]:
        response = self._value(asked)
        for topic in response.topics if response else ():
            for each in topic.partitions:
                tp = TopicPartition(topic.name, each.partition_index)
                if _succeeded(each.error_code, tp):
                    yield tp, Offset(each.offset, each.timestamp, at_s)

    def _value(self, asked: Any) -> Any:
        """None for a request that is to be made again."""
        error = asked.exception
        if error and (is_permanent(error) or not isinstance(error, errors.KafkaError | OSError)):
            raise error
        return asked.value


def _fetch_request(tp: Any, offset: int) -> Any:
    topic = FetchRequest.FetchTopic
    wanted = topic.FetchPartition(
        partition=tp.partition, fetch_offset=offset, partition_max_bytes=_FETCH_BYTES
    )
    return FetchRequest(
        max_wait_ms=0,
        min_bytes=1,
        max_bytes=_FETCH_BYTES,
        isolation_level=1,
        topics=[topic(topic=tp.topic, partitions=[wanted])],
        min_version=4,
        max_version=12,
    )


def _succeeded(code: int, tp: Any) -> bool:
    """Raises a permanent error. After any other, the caller retries."""
    if code and is_permanent(error := errors.for_code(code)(tp.topic)):
        raise error
    return not code


def completed(pending: dict[_Key, PendingRequest[_Result]]) -> Iterator[tuple[_Key, _Result]]:
    """Advances each request by one step. Removes and yields those that have finished."""
    for key, request in list(pending.items()):
        try:
            next(request)
        except StopIteration as end:
            del pending[key]
            yield key, end.value


def pause(seconds: float = _RETRY_S) -> PendingRequest[None]:
    until = time.monotonic() + seconds
    yield
    while time.monotonic() < until:
        yield
