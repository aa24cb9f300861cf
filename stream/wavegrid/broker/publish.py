"""Puts probes on the probe topic."""

from typing import Self

from wavegrid.broker.faults import explained
from wavegrid.broker.sender import Sender
from wavegrid.broker.topics import ensure_topics
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.messages.encode import encode_flush, encode_probes
from wavegrid.model.messages.headers import REPLAY
from wavegrid.model.probes import Probes


class ProbePublisher:
    """Sends in order, keyed by segment, and creates the topic if it is missing.

    Sending waits only while too much is in flight. `close` waits for the rest, and raises a
    `WavegridError` if anything was not delivered. With `replay`, the probes are marked as one.
    """

    def __init__(self, settings: KafkaSettings, *, replay: bool = False) -> None:
        self._settings = settings
        self._headers = [(REPLAY, b"")] if replay else None
        self._topic = settings.topics.probes
        ensure_topics(settings, [self._topic])
        self._sender = Sender(settings)

    def send(self, segment: str, probes: Probes) -> None:
        with explained(self._settings):
            for value in encode_probes(segment, probes):
                self._sender.send(self._topic, segment.encode(), value, headers=self._headers)

    def send_flush(self, segment: str) -> None:
        with explained(self._settings):
            self._sender.send(self._topic, segment.encode(), encode_flush(segment))

    def wait(self) -> None:
        """Returns once the broker has everything that was sent."""
        with explained(self._settings):
            self._sender.flush()

    def close(self) -> None:
        try:
            self.wait()
        finally:
            self._sender.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
