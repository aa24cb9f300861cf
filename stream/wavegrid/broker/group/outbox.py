"""A stage's messages from when they are made until the broker has acknowledged them.

They wait in lanes, so that an output partition that is offline holds up only the checkpoints of
the lane that writes to it, and at length its work. Nothing here waits for the broker. A message
is kept until it is acknowledged, so the producer can be thrown away whenever it is in doubt.
"""

import math
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Collection
from typing import Any

from wavegrid.broker.connect import in_one_request, open_producer
from wavegrid.broker.group.stage import Outgoing
from wavegrid.broker.refusals import is_refusal
from wavegrid.broker.sender import BYTES_PER_MESSAGE, MAX_IN_FLIGHT_BYTES, discard
from wavegrid.model import logs
from wavegrid.model.config.kafka import KafkaSettings

_LEAST_LANE_BYTES = 1 << 20
# A request takes one batch of a partition. The client splits one that is too large for its topic.
_BATCH_BYTES = 740_000
# A producer retries a changed password for ever, in silence. Opening a new one brings that out.
_RENEW_AFTER_S = 30.0
_FAILURES_APART_S = 1.0


class Lane:
    def __init__(self) -> None:
        self.count = 0
        """Messages ever put in. They are numbered from 0."""
        self.bytes = 0
        self.unacknowledged: OrderedDict[int, tuple[Outgoing, float]] = OrderedDict()
        self.unsent: deque[int] = deque()

    def put(self, message: Outgoing) -> None:
        self.unacknowledged[self.count] = message, time.monotonic()
        self.unsent.append(self.count)
        self.count += 1
        self.bytes += len(message.value) + BYTES_PER_MESSAGE

    def delivered(self, count: int) -> bool:
        """Whether the broker has the first so many messages."""
        return next(iter(self.unacknowledged), count) >= count

    @property
    def oldest(self) -> tuple[Outgoing | None, float]:
        """The message that has waited longest, and for how many seconds."""
        for message, since in self.unacknowledged.values():
            return message, time.monotonic() - since
        return None, 0.0

    @property
    def in_flight(self) -> bool:
        return len(self.unacknowledged) > len(self.unsent)


class Outbox:
    def __init__(self, settings: KafkaSettings, topics: Collection[str] = ()) -> None:
        self._settings, self._topics = settings, topics
        self._lanes: list[Lane] = []
        self._failed_at = -math.inf
        self._producer: Any = None
        self._receipts: deque[tuple[Lane, int, Any]] = deque()
        self._open()

    def add_lane(self) -> Lane:
        self._lanes.append(Lane())
        return self._lanes[-1]

    def drop_lane(self, lane: Lane) -> None:
        """An old checkpoint must not land after those of the partition's next owner."""
        self._lanes.remove(lane)
        if lane.in_flight:
            self.recall()

    def full(self, lane: Lane) -> bool:
        return lane.bytes > max(MAX_IN_FLIGHT_BYTES // len(self._lanes), _LEAST_LANE_BYTES)

    @property
    def in_flight(self) -> bool:
        return any(lane.in_flight for lane in self._lanes)

    def send(self, allowed: Callable[[], bool]) -> None:
        lanes = [lane for lane in self._lanes if lane.unsent]
        if not lanes or time.monotonic() - self._failed_at <= _FAILURES_APART_S or not allowed():
            return
        if self._producer is None:
            self._open()
        with in_one_request(self._producer):
            for lane in lanes:
                while lane.unsent and allowed():
                    self._send_next(lane)

    def collect(self) -> None:
        """Takes the acknowledgements. Raises the client's error for a lasting refusal."""
        faults = []
        while self._receipts:
            lane, number, result = self._receipts.popleft()
            if isinstance(result, Exception):
                faults.append((result, lane.unacknowledged[number][0].topic))
            else:
                message, _ = lane.unacknowledged.pop(number)
                lane.bytes -= len(message.value) + BYTES_PER_MESSAGE
        for fault, topic in faults:
            if is_refusal(fault):
                raise type(fault)(topic)
        if faults:
            logs.warning("resending", f"sending again after {faults[0][0]}", topic=faults[0][1])
            self._failed_at = time.monotonic()
        waited_s = max((lane.oldest[1] for lane in self._lanes), default=0.0)
        if faults or min(waited_s, time.monotonic() - self._opened_at) > _RENEW_AFTER_S:
            self.recall()

    def recall(self) -> None:
        """Takes back what is in the producer. It goes again, in order, at the next `send`."""
        if self._producer is not None:
            discard(self._producer, at_once=True)
            self._producer, self._receipts = None, deque()
            for lane in self._lanes:
                lane.unsent = deque(lane.unacknowledged)

    def close(self) -> None:
        self.recall()

    def _send_next(self, lane: Lane) -> None:
        number = lane.unsent.popleft()
        topic, key, value, stamp_s, headers, partition = lane.unacknowledged[number][0]
        stamp_ms = None if stamp_s is None else int(1000 * stamp_s)
        receipt = self._producer.send(topic, value, key, list(headers), partition, stamp_ms)
        receipt.add_both(_note, self._receipts, lane, number)

    def _open(self) -> None:
        # Nothing expires, since a later message could then overtake it.
        self._producer = open_producer(
            self._settings,
            delivery_timeout_ms=3_600_000,
            request_timeout_ms=10_000,
            linger_ms=0,
            batch_size=_BATCH_BYTES,
        )
        for topic in self._topics:  # Or the first message to each would wait for its metadata.
            self._producer._sender.add_topic(topic)
        self._producer._sender.wakeup()
        self._opened_at = time.monotonic()


def _note(receipts: deque[Any], lane: Lane, number: int, result: Any) -> None:
    receipts.append((lane, number, result))
