"""Learns where the owned partitions end, and why one of them has stopped."""

import math
import time
from collections.abc import Mapping
from typing import Any

from kafka import TopicPartition

from wavegrid.broker.batches import read_batches_ourselves
from wavegrid.broker.connect import BrokerUnavailableError
from wavegrid.broker.group.owned_partition import OwnedPartition
from wavegrid.broker.group.stalls import STALLED_AFTER_S, Stall
from wavegrid.broker.leaders import END, Leaders, Offset, PendingRequest
from wavegrid.broker.topics import Topic

_ASK_EVERY_S, _ASK_IN_A_LULL_EVERY_S = 0.1, 1.0
_ANSWER_WITHIN_S = 0.01
_NUDGE_EVERY_S = 1.0
_REFETCH_AFTER_S = 5.0
_MISSING_FOR_S = 3.0  # One broker may hear of a new topic after another.


class LagMonitor:
    def __init__(
        self, topic: Topic, leaders: Leaders, consumer: Any, owned: Mapping[int, OwnedPartition]
    ) -> None:
        self._topic, self._leaders, self._consumer, self._owned = topic, leaders, consumer, owned
        self._unreadable: dict[Any, str] = {}
        read_batches_ourselves(consumer, self._unreadable)
        self._asked_at = self._nudged_at = -math.inf
        self._since_s = -math.inf
        self._measured_at = time.monotonic()
        self._last = False
        self._missed_at: dict[str, float] = {}
        self._unmeasured: set[int] = set()
        self._stable_ends: dict[int, PendingRequest[Offset]] = {}
        self._causes: dict[int, tuple[int, Stall]] = {}  # With the position that each is about
        self._rests_until: dict[int, float] = {}

    def place(self, partition: int) -> Any:
        return TopicPartition(self._topic.name, partition)

    def wanted(self, partition: int) -> bool:
        """Whether to fetch. A damaged batch would otherwise be fetched without a pause."""
        if error := self._unreadable.pop(self.place(partition), None):
            self._rests_until[partition] = time.monotonic() + _REFETCH_AFTER_S
            self._causes[partition] = self._position(partition), Stall("unreadable", error)
        resting = time.monotonic() < self._rests_until.get(partition, 0)
        return self._owned[partition].has_room and not resting

    def ask_a_last_time(self) -> None:
        """What comes after the next answer is the next owner's."""
        self._last, self._since_s, self._unmeasured = True, time.time(), set(self._owned)
        for owned in self._owned.values():
            owned.forget_end()

    def measure(self, *, lull: bool, busy: bool) -> dict[int, int]:
        """The only evidence that moves a wall clock. Returns the lag of those that answered.

        The end is the high watermark. The last stable offset would hide an open transaction.
        """
        self._discount_absence()
        wanted = self._unmeasured if self._last else self._owned.keys()
        answers = self._leaders.ends()
        every_s = _ASK_IN_A_LULL_EVERY_S if lull else _ASK_EVERY_S
        if wanted and time.monotonic() - self._asked_at >= every_s:
            self._asked_at = time.monotonic()
            self._leaders.wait(0)
            self._leaders.ask_ends(list(map(self.place, wanted)))
            self._leaders.wait(0 if busy else _ANSWER_WITHIN_S)
        ends = {place.partition: end for place, end in (answers | self._leaders.ends()).items()}
        lags = {}
        for partition, owned in self._owned.items():
            end = ends.get(partition)
            if owned.hungry and (not owned.at_the_end or (end and owned.position < end.offset)):
                owned.skip_to(self._position(partition))
            if end and end.asked_at_s >= self._since_s and partition in wanted:
                owned.note_end(end.offset, end.asked_at_s)
                lags[partition] = max(end.offset - owned.position, 0)
        if self._last:
            self._unmeasured -= lags.keys()
        self._look_into_starvation()
        return lags

    def stall(self, partition: int) -> Stall | None:
        """Of its input."""
        owned = self._owned[partition]
        asking = not self._last or partition in self._unmeasured
        if asking and time.monotonic() - owned.answered_at > STALLED_AFTER_S:
            return Stall("offline")
        if owned.starved_s > STALLED_AFTER_S:
            position, cause = self._causes.get(partition, (-1, None))
            return cause if position == owned.position else Stall("unreadable")
        return None

    def require_unchanged(self, topics: Mapping[str, Topic]) -> None:
        now = time.monotonic()
        for topic in topics.values() if self._leaders.informed else ():
            count = len(self._leaders.partitions(topic.name))
            if count and self._leaders.topic_id(topic.name) == topic.id:
                self._missed_at.pop(topic.name, None)
            elif now - self._missed_at.setdefault(topic.name, now) > _MISSING_FOR_S or count:
                raise BrokerUnavailableError(f"{topic.name} has been deleted")
            if count > topic.partitions:
                raise BrokerUnavailableError(f"{topic.name} has gained partitions")

    def _discount_absence(self) -> None:
        """While the loop neither asks nor fetches, as in a rebalance, no partition is at fault."""
        now = time.monotonic()
        away_s, self._measured_at = now - self._measured_at - _NUDGE_EVERY_S, now
        for owned in self._owned.values() if away_s > 0 else ():
            owned.answered_at = min(owned.answered_at + away_s, now)
            owned.moved_at = min(owned.moved_at + away_s, now)

    def _position(self, partition: int) -> int:
        return self._consumer.position(self.place(partition), 0) or 0

    def _look_into_starvation(self) -> None:
        if time.monotonic() - self._nudged_at > _NUDGE_EVERY_S:
            self._nudged_at = time.monotonic()
            for partition, owned in self._owned.items():
                if owned.starved_s > _NUDGE_EVERY_S:
                    # After a change of leader the client can wait long to confirm its position.
                    self._consumer.seek(self.place(partition), owned.position)
                    asking = self._leaders.offset(self.place(partition), END, committed=True)
                    self._stable_ends.setdefault(partition, asking)
        for partition, asking in list(self._stable_ends.items()):
            try:
                next(asking)
            except StopIteration as answer:
                del self._stable_ends[partition]
                held = self._owned.get(partition)
                if held and answer.value.offset <= held.position:
                    stall = Stall("open_transaction", f"from offset {answer.value.offset}")
                    self._causes[partition] = held.position, stall
