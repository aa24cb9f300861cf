"""A producer that bounds what is in flight, and that cannot lose a message unnoticed."""

from collections import deque
from contextlib import suppress
from typing import Any

from kafka.errors import KafkaTimeoutError

from wavegrid.broker.connect import open_producer
from wavegrid.broker.patches.clients import close_producer
from wavegrid.model.config.kafka import KafkaSettings

# The client has no such bound. A message also costs about a kilobyte of bookkeeping.
MAX_IN_FLIGHT_BYTES = 32 << 20
BYTES_PER_MESSAGE = 1000


class Sender:
    """Raises the client's error for the first message that could not be delivered."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._producer = open_producer(settings)
        self._in_flight: deque[tuple[Any, int]] = deque()
        self._bytes = 0

    def send(
        self,
        topic: str,
        key: bytes | None,
        value: bytes | None,
        *,
        partition: int | None = None,
        timestamp_s: float | None = None,
        headers: list[tuple[str, bytes]] | None = None,
    ) -> None:
        timestamp_ms = None if timestamp_s is None else int(1000 * timestamp_s)
        future = self._producer.send(topic, value, key, headers, partition, timestamp_ms)
        size = len(value or b"") + BYTES_PER_MESSAGE
        self._in_flight.append((future, size))
        self._bytes += size
        self._wait(MAX_IN_FLIGHT_BYTES)

    def flush(self) -> None:
        """Returns once the broker has acknowledged every message."""
        self._wait(0)

    def close(self) -> None:
        """Drops what has not been flushed."""
        close_producer(self._producer, force=bool(self._in_flight))

    def _wait(self, most_bytes: int) -> None:
        while self._in_flight:
            future, size = self._in_flight[0]
            if future.is_done:
                if future.failed():
                    raise future.exception
                self._in_flight.popleft()
                self._bytes -= size
            elif self._bytes <= most_bytes:
                return
            else:
                with suppress(KafkaTimeoutError):
                    future.get(timeout=0.2)
