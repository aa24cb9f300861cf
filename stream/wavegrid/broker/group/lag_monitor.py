"""Measures the lag of the owned partitions, and finds out why one has stalled."""

import math
import time
from collections.abc import Mapping
from typing import Any

from wavegrid.broker.faults import BrokerUnavailableError
from wavegrid.broker.group.inputs import Inputs
from wavegrid.broker.group.owned_partition import OwnedPartition
from wavegrid.broker.group.stalls import STALLED_AFTER_S, Stall
from wavegrid.broker.patches.batches import use_our_batch_parser
from wavegrid.broker.patches.leaders import END, Leaders, Offset, PendingRequest, completed
from wavegrid.broker.topics import Topic

_ASK_EVERY_S, _ASK_WHEN_IDLE_EVERY_S = 0.1, 1.0
_ANSWER_WITHIN_S = 0.01
_RESEEK_EVERY_S = 1.0
_REFETCH_AFTER_S = 5.0
_MISSING_FOR_S = 3.0  # One broker may get the metadata of a new topic later than another.


class LagMonitor:
    def __init__(
        self, inputs: Inputs, leaders: Leaders, consumer: Any, owned: Mapping[int, OwnedPartition]
    ) -> None:
        self._inputs, self._leaders, self._consumer, self._owned = inputs, leaders, consumer, owned
        self._unreadable: dict[Any, str] = {}
        use_our_batch_parser(consumer, self._unreadable)
        self._asked_at = self._reseeked_at = -math.inf
        self._since_s = -math.inf
        self._measured_at = time.monotonic()
        self._last = False
        self._missed_at: dict[str, float] = {}
        self._unmeasured: set[int] = set()
        self._stable_ends: dict[int, PendingRequest[Offset]] = {}
        self._causes: dict[int, tuple[int, Stall]] = {}  # With the position that each is about
        self._paused_until: dict[int, float] = {}

    def topic_partition(self, partition: int) -> Any:
        return self._inputs.topic_partition(partition)

    def wanted(self, partition: int) -> bool:
        """Whether to fetch. A damaged batch would otherwise be fetched without a pause."""
        if error := self._unreadable.pop(self.topic_partition(partition), None):
            self._paused_until[partition] = time.monotonic() + _REFETCH_AFTER_S
            self._causes[partition] = self._position(partition), Stall("unreadable", error)
        paused = time.monotonic() < self._paused_until.get(partition, 0)
        return self._owned[partition].can_prefetch and not paused

    def request_final_ends(self) -> None:
        """Fixes the end offsets at shutdown. Later records are left to the next owner."""
        self._last, self._since_s, self._unmeasured = True, time.time(), set(self._owned)
        for owned in self._owned.values():
            owned.forget_end()

    def measure(self, *, idle: bool, busy: bool) -> dict[int, int]:
        """Updates the end offsets, which alone advance the live clocks. Returns the new lags.

        The end is the high watermark. The last stable offset would hide an open transaction.
        """
        self._exclude_loop_pauses()
        wanted = self._unmeasured if self._last else self._owned.keys()
        answers = self._leaders.ends()
        every_s = _ASK_WHEN_IDLE_EVERY_S if idle else _ASK_EVERY_S
        if wanted and time.monotonic() - self._asked_at >= every_s:
            self._asked_at = time.monotonic()
            self._leaders.wait(0)
            self._leaders.ask_ends(list(map(self.topic_partition, wanted)))
            self._leaders.wait(0 if busy else _ANSWER_WITHIN_S)
        ends = {
            self._inputs.number(tp): end for tp, end in (answers | self._leaders.ends()).items()
        }
        lags = {}
        for partition, owned in self._owned.items():
            end = ends.get(partition)
            if owned.needs_records and (
                not owned.at_the_end or (end and owned.position < end.offset)
            ):
                owned.skip_to(self._position(partition))
            if end and end.asked_at_s >= self._since_s and partition in wanted:
                owned.note_end(end.offset, end.asked_at_s)
                lags[partition] = max(end.offset - owned.position, 0)
        if self._last:
            self._unmeasured -= lags.keys()
        self._diagnose_slow_fetches()
        return lags

    def stall(self, partition: int) -> Stall | None:
        """Why the input of this partition has stalled, if it has."""
        owned = self._owned[partition]
        asking = not self._last or partition in self._unmeasured
        if asking and time.monotonic() - owned.answered_at > STALLED_AFTER_S:
            return Stall("offline")
        if owned.fetch_wait_s > STALLED_AFTER_S:
            position, cause = self._causes.get(partition, (-1, None))
            return cause if position == owned.position else Stall("unreadable")
        return None

    def require_unchanged(self, topics: Mapping[str, Topic]) -> None:
        now = time.monotonic()
        for topic in topics.values() if self._leaders.has_metadata else ():
            count = len(self._leaders.partitions(topic.name))
            if count and self._leaders.topic_id(topic.name) == topic.id:
                self._missed_at.pop(topic.name, None)
            elif now - self._missed_at.setdefault(topic.name, now) > _MISSING_FOR_S or count:
                raise BrokerUnavailableError(f"{topic.name} has been deleted")
            if count > topic.partitions:
                raise BrokerUnavailableError(f"{topic.name} has gained partitions")

    def _exclude_loop_pauses(self) -> None:
        """Time in which the loop did not run, as in a rebalance, does not count as a stall."""
        now = time.monotonic()
        away_s, self._measured_at = now - self._measured_at - _RESEEK_EVERY_S, now
        for owned in self._owned.values() if away_s > 0 else ():
            owned.answered_at = min(owned.answered_at + away_s, now)
            owned.moved_at = min(owned.moved_at + away_s, now)

    def _position(self, partition: int) -> int:
        return self._consumer.position(self.topic_partition(partition), 0) or 0

    def _diagnose_slow_fetches(self) -> None:
        if time.monotonic() - self._reseeked_at > _RESEEK_EVERY_S:
            self._reseeked_at = time.monotonic()
            for partition, owned in self._owned.items():
                if owned.fetch_wait_s > _RESEEK_EVERY_S:
                    # After a change of leader the client can wait long to confirm its position.
                    self._consumer.seek(self.topic_partition(partition), owned.position)
                    asking = self._leaders.offset(
                        self.topic_partition(partition), END, committed=True
                    )
                    self._stable_ends.setdefault(partition, asking)
        for partition, stable_end in completed(self._stable_ends):
            held = self._owned.get(partition)
            if held and stable_end.offset <= held.position:
                stall = Stall("open_transaction", f"from offset {stable_end.offset}")
                self._causes[partition] = held.position, stall
