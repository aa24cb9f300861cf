"""A stage's messages from when they are made until the broker has acknowledged them.

They wait in send queues. An offline output partition delays only the checkpoints of the queue that
writes to it, until that queue is full. Nothing here blocks. A message is kept until it is
acknowledged, so the producer can be replaced at any time.
"""

import math
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Collection
from typing import Any

from wavegrid.broker.connect import open_producer
from wavegrid.broker.faults import is_permanent
from wavegrid.broker.group.stage import Outgoing
from wavegrid.broker.patches.clients import close_producer, in_one_request, prefetch_metadata
from wavegrid.broker.sender import BYTES_PER_MESSAGE, MAX_IN_FLIGHT_BYTES
from wavegrid.model import logs
from wavegrid.model.config.kafka import KafkaSettings

_MIN_QUEUE_BYTES = 1 << 20
# A request takes one batch of a partition. The client splits one that is too large for its topic.
_BATCH_BYTES = 740_000
# A producer retries a changed password for ever, with no error. Opening a new one raises it.
_RENEW_AFTER_S = 30.0
_FAILURES_APART_S = 1.0


class SendQueue:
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
        """Whether the broker has acknowledged the first `count` messages."""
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
        self._queues: list[SendQueue] = []
        self._failed_at = -math.inf
        self._producer: Any = None
        self._results: deque[tuple[SendQueue, int, Any]] = deque()
        self._open()

    def add_queue(self) -> SendQueue:
        self._queues.append(SendQueue())
        return self._queues[-1]

    def drop_queue(self, queue: SendQueue) -> None:
        """An old checkpoint must not land after those of the partition's next owner."""
        self._queues.remove(queue)
        if queue.in_flight:
            self.reset_producer()

    def full(self, queue: SendQueue) -> bool:
        return queue.bytes > max(MAX_IN_FLIGHT_BYTES // len(self._queues), _MIN_QUEUE_BYTES)

    @property
    def in_flight(self) -> bool:
        return any(queue.in_flight for queue in self._queues)

    def send(self, allowed: Callable[[], bool]) -> None:
        queues = [queue for queue in self._queues if queue.unsent]
        if not queues or time.monotonic() - self._failed_at <= _FAILURES_APART_S or not allowed():
            return
        if self._producer is None:
            self._open()
        with in_one_request(self._producer):
            for queue in queues:
                while queue.unsent and allowed():
                    self._send_next(queue)

    def collect(self) -> None:
        """Takes the acknowledgements. Raises the client's error if it is permanent."""
        faults = []
        while self._results:
            queue, number, result = self._results.popleft()
            if isinstance(result, Exception):
                faults.append((result, queue.unacknowledged[number][0].topic))
            else:
                message, _ = queue.unacknowledged.pop(number)
                queue.bytes -= len(message.value) + BYTES_PER_MESSAGE
        for fault, topic in faults:
            if is_permanent(fault):
                raise type(fault)(topic)
        if faults:
            logs.warning("resending", f"sending again after {faults[0][0]}", topic=faults[0][1])
            self._failed_at = time.monotonic()
        waited_s = max((queue.oldest[1] for queue in self._queues), default=0.0)
        if faults or min(waited_s, time.monotonic() - self._opened_at) > _RENEW_AFTER_S:
            self.reset_producer()

    def reset_producer(self) -> None:
        """Closes the producer. The next `send` repeats the unacknowledged messages, in order."""
        if self._producer is not None:
            close_producer(self._producer, force=True)
            self._producer, self._results = None, deque()
            for queue in self._queues:
                queue.unsent = deque(queue.unacknowledged)

    def _send_next(self, queue: SendQueue) -> None:
        number = queue.unsent.popleft()
        topic, key, value, stamp_s, headers, partition = queue.unacknowledged[number][0]
        stamp_ms = None if stamp_s is None else int(1000 * stamp_s)
        future = self._producer.send(topic, value, key, list(headers), partition, stamp_ms)
        results = self._results  # Late results of a closed producer must not reach the next.
        future.add_both(lambda result: results.append((queue, number, result)))

    def _open(self) -> None:
        # Nothing expires, since a later message could then overtake it.
        self._producer = open_producer(
            self._settings,
            delivery_timeout_ms=3_600_000,
            linger_ms=0,
            batch_size=_BATCH_BYTES,
        )
        prefetch_metadata(self._producer, self._topics)
        self._opened_at = time.monotonic()
