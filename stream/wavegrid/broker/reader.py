"""Reads output topics without a consumer group, so that every reader sees every message."""

import logging
import time
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple, Self

from wavegrid.broker.connect import open_consumer
from wavegrid.broker.faults import BrokerUnavailableError, explained
from wavegrid.broker.patches.batches import use_our_batch_parser
from wavegrid.broker.patches.leaders import END, Leaders, PendingRequest, completed
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.errors import WavegridError

_CLOSE_TIMEOUT_MS = 1000
_OPEN_WITHIN_S = 5.0
_REOPEN_AFTER_S = 30.0  # The known brokers may all have been replaced.
_REFETCH_AFTER_S = 5.0

_log = logging.getLogger(__name__)


class OutputRecord(NamedTuple):
    topic: str
    value: bytes
    timestamp_s: float
    """The record's Kafka timestamp, as Unix time."""
    key: bytes | None


class OutputReader:
    """Starts `history_s` back (`math.inf`: at the beginning). For one thread at a time.

    Opening raises a `WavegridError` if the broker cannot be reached. From then on the reader
    survives the brokers' restarts and its client's failures, and waits for topics that do not
    exist yet. A partition that is offline does not block the others.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        topics: Collection[str],
        *,
        history_s: float = 0.0,
        segments: Collection[str] | None = None,
    ) -> None:
        self._settings, self._topics = settings, list(topics)
        self._keys = None if segments is None else {name.encode() for name in segments}
        self._since_ms = int(1000 * max(time.time() - history_s, 0))
        self._next: dict[Any, int] = {}
        self._consumer: Any = None
        self._open()
        try:
            with suppress(BrokerUnavailableError), explained(settings):
                self._leaders.finish(self._find_starts(), _OPEN_WITHIN_S, "opening")
        except WavegridError:
            self.close()
            raise

    @property
    def connected(self) -> bool:
        """Whether a broker has answered in the last few seconds."""
        return self._consumer is not None and self._leaders.connected

    @property
    def unavailable(self) -> list[str]:
        """The partitions that have no leader or cannot be read, as TOPIC:PARTITION."""
        tps = [each for topic in self._topics for each in self._leaders.partitions(topic)]
        bad = [p for p in tps if self._leaders.leader(p) is None or p in self._paused_until]
        return [f"{tp.topic}:{tp.partition}" for tp in bad]

    def poll(self, timeout_s: float = 0.5) -> list[OutputRecord]:
        """What has arrived, in order within each segment. Empty if nothing comes in time.

        Raises a `WavegridError` while the broker reports a missing ACL or a wrong password.
        """
        try:
            with explained(self._settings):
                batches = self._poll(timeout_s)
        except Exception as error:
            if not isinstance(error, WavegridError):
                _log.exception("the Kafka client failed, and is opened again")
            self.close()
            if isinstance(error, WavegridError) and not isinstance(error, BrokerUnavailableError):
                raise
            time.sleep(timeout_s)
            return []
        self._next |= {tp: records[-1].offset + 1 for tp, records in batches.items()}
        return [
            OutputRecord(tp.topic, record.value, record.timestamp / 1000, record.key)
            for tp, records in batches.items()
            for record in records
            if record.value is not None and (self._keys is None or record.key in self._keys)
        ]

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            with suppress(Exception):  # One whose thread has died raises that again.
                consumer.close(timeout_ms=_CLOSE_TIMEOUT_MS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self) -> None:
        self._consumer = open_consumer(self._settings)
        self._leaders: Leaders = Leaders(self._consumer, self._topics)
        self._unreadable: dict[Any, str] = {}
        use_our_batch_parser(self._consumer, self._unreadable)
        self._paused_until: dict[Any, float] = {}
        self._starting: dict[Any, PendingRequest[int]] = {}
        self._followed: set[Any] = set()
        self._polled_at = self._polling_since = time.monotonic()

    def _poll(self, timeout_s: float) -> dict[Any, list[Any]]:
        if self._consumer is None:
            self._open()
        if time.monotonic() - self._polled_at > timeout_s + _OPEN_WITHIN_S:
            self._polling_since = time.monotonic()  # No answer is due while nobody polls.
        self._polled_at = time.monotonic()
        if min(self._leaders.silent_s, self._polled_at - self._polling_since) > _REOPEN_AFTER_S:
            raise BrokerUnavailableError("no broker answers")
        self._leaders.refresh()
        self._follow_new_partitions()
        self._pause_unreadable()
        if self._followed:
            return self._consumer.poll(timeout_ms=1000 * timeout_s)
        self._leaders.wait(timeout_s)
        return {}

    def _find_starts(self) -> PendingRequest[None]:
        yield from self._leaders.metadata()
        self._follow_new_partitions()
        while any(self._leaders.leader(tp) is not None for tp in self._starting):
            yield
            self._follow_new_partitions()

    def _follow_new_partitions(self) -> None:
        for topic in self._topics:
            for tp in self._leaders.partitions(topic):
                if tp not in self._followed and tp not in self._starting:
                    self._starting[tp] = self._start_of(tp)
        for tp, start in completed(self._starting):
            self._followed.add(tp)
            self._consumer.assign(list(self._followed))
            self._consumer.seek(tp, self._next.setdefault(tp, start))

    def _start_of(self, tp: Any) -> PendingRequest[int]:
        if tp in self._next:
            return self._next[tp]
        # The end comes first, so that a record which arrives between the two calls is not missed.
        end = yield from self._leaders.offset(tp, END, committed=True)
        first = yield from self._leaders.offset(tp, self._since_ms, committed=True)
        return first.offset if first.offset >= 0 else end.offset

    def _pause_unreadable(self) -> None:
        for tp, until in list(self._paused_until.items()):
            if time.monotonic() > until:
                del self._paused_until[tp]
                self._consumer.resume(tp)
        while self._unreadable:
            tp, error = self._unreadable.popitem()
            _log.warning("cannot read %s:%d: %s", tp.topic, tp.partition, error)
            self._paused_until[tp] = time.monotonic() + _REFETCH_AFTER_S
            self._consumer.pause(tp)
