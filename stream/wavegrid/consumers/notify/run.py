"""Reads events from Kafka and posts them. It goes on reading while the endpoint is down."""

import time
from collections.abc import Callable
from contextlib import closing

from wavegrid.broker.faults import BrokerUnavailableError
from wavegrid.broker.resuming_reader import PartitionRecord
from wavegrid.consumers.event_reader import EventReader
from wavegrid.consumers.notify.outbox import Event, Outbox
from wavegrid.consumers.notify.state import load_state, save_state
from wavegrid.consumers.notify.webhook import Webhook
from wavegrid.model import logs
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import QueueEvent

_LOOK_BACK_S = 300.0
_POLL_S = 0.25
_SEND_FOR_S = 1.0  # Between two polls
_FIRST_RETRY_S, _LONGEST_RETRY_S = 1.0, 10.0  # Far shorter than an event's validity


class Notifier:
    def __init__(self, settings: Settings) -> None:
        if (notify := settings.notify) is None:
            raise WavegridError('add a [notify] section, with url = { env = "NAME" }')
        self._webhook, self._path = Webhook(notify), notify.state_file
        self._state = load_state(self._path)
        self._outbox = Outbox(settings, notify, self._state)
        topics = settings.kafka.topics
        self._kinds: dict[str, type[Event]] = {topics.incidents: Incident}
        if notify.include_queues:
            self._kinds[topics.queues] = QueueEvent
        offsets = dict(self._state.offsets)
        self._reader = EventReader(settings.kafka, self._kinds, offsets, _LOOK_BACK_S)
        self._retry_s, self._send_at_s = _FIRST_RETRY_S, 0.0
        self._save()

    def run(self, stopped: Callable[[], bool]) -> None:
        """Returns when stopped. Raises for a fault that needs a person, like a wrong password."""
        logs.info("notifying", "started", unsent=len(self._state.unsent))
        with closing(self._reader) as reader:
            while not stopped():
                records = reader.poll(_POLL_S)
                if reader.failure and not isinstance(reader.failure, BrokerUnavailableError):
                    raise reader.failure
                for record in records:
                    self._take(record)
                if records:
                    self._save()
                # An update that has not been read yet may extend the validity of what is waiting.
                if reader.caught_up or reader.failure:
                    self._send()

    def _take(self, record: PartitionRecord) -> None:
        if record.value is None:
            return
        topic, now_s = record.partition_id.topic, time.time()
        try:
            message = self._kinds[topic].from_json(record.value)
        except ValueError as error:
            logs.warning("unreadable", f"skipped a record on {topic}: {error}")
        else:
            self._outbox.offer(message, min(record.timestamp_ms / 1000, now_s))

    def _send(self) -> None:
        until_s = time.monotonic() + _SEND_FOR_S
        while self._send_at_s <= time.monotonic() < until_s:
            if expired := self._outbox.drop_expired(time.time()):
                logs.warning("notify_expired", "dropped events that expired", events=expired)
                self._save()
            if (oldest := self._outbox.oldest()) is None:
                return
            try:
                delivered = self._webhook.post(oldest.body)
            except WavegridError as error:
                message = f"{error}; trying again in {self._retry_s:g} s"
                logs.warning("notify_failed", message, unsent=len(self._state.unsent))
                self._send_at_s = time.monotonic() + self._retry_s
                self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
                return
            self._retry_s = _FIRST_RETRY_S
            self._outbox.remove_oldest(delivered=delivered)
            self._save()
            if delivered:
                logs.info("notified", oldest.body["summary"], id=oldest.body["id"])

    def _save(self) -> None:
        self._state.offsets = list(self._reader.offsets.items())
        save_state(self._state, self._path)
