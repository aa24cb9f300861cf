"""The service's output topics as the source."""

import logging
import threading
import time
from contextlib import ExitStack

from wavegrid.broker.reader import OutputReader
from wavegrid.consumers.dashboard.store import Kind, MapStore
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.corridor import CorridorMap
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import Anomaly, SpeedMap

# The other messages are small, and bring no past as a map does, so they start further back.
_FURTHER_BACK_S = 600.0
_POLL_S = 0.25
_RETRY_S = 2.0
_RETRY_OPTIONAL_S = 60.0

_log = logging.getLogger(__name__)


class TopicSource:
    """Connects at once, so that a wrong address or password stops the command."""

    def __init__(
        self, settings: KafkaSettings, store: MapStore, history_s: float, *, corridors: bool = True
    ) -> None:
        self._store, self._address = store, settings.bootstrap_servers
        with ExitStack() as opened:

            def reader(topic: str, back_s: float = _FURTHER_BACK_S) -> OutputReader:
                started = OutputReader(settings, [topic], history_s=history_s + back_s)
                return opened.enter_context(started)

            self._maps = reader(settings.topics.maps, 0.0)
            self._anomalies = reader(settings.topics.anomalies)
            optional: dict[Kind, str] = {Incident: settings.topics.incidents}
            if corridors:
                optional[CorridorMap] = settings.topics.corridors
            self._optional = [
                _OptionalTopic(settings, topic, kind, history_s + _FURTHER_BACK_S)
                for kind, topic in optional.items()
            ]
            for each in self._optional:
                opened.callback(each.close)
            self._readers = opened.pop_all()

    def __call__(self, stop: threading.Event) -> None:
        with self._readers:
            while not stop.is_set():
                try:
                    self._read()
                except WavegridError as error:
                    self._store.problem = str(error)
                    stop.wait(_RETRY_S)

    def _read(self) -> None:
        for record in self._maps.poll(_POLL_S):
            self._store.add_record(SpeedMap, record.value, record.timestamp_s)
        for record in self._anomalies.poll(0.01):
            self._store.add_record(Anomaly, record.value, record.timestamp_s)
        for each in self._optional:
            each.read(self._store)
        if not self._maps.connected:
            self._store.problem = f"Kafka at {self._address} does not answer. Reconnecting…"
        elif places := self._maps.unavailable:
            self._store.problem = f"Some maps are missing: cannot read {', '.join(places[:5])}."
        else:
            self._store.problem = None


class _OptionalTopic:
    """A topic that may not exist, or that the user may not read. The maps are shown without it."""

    def __init__(self, settings: KafkaSettings, topic: str, kind: Kind, history_s: float) -> None:
        self._settings, self._topic, self._kind, self._history_s = settings, topic, kind, history_s
        self._reader: OutputReader | None = None
        self._denied_until_s = 0.0

    def read(self, store: MapStore) -> None:
        if time.monotonic() < self._denied_until_s:
            return
        try:
            self._reader = self._reader or OutputReader(
                self._settings, [self._topic], history_s=self._history_s
            )
            for record in self._reader.poll(0.01):
                store.add_record(self._kind, record.value, record.timestamp_s)
        except WavegridError as error:
            if not self._denied_until_s:
                _log.warning("nothing from %s is shown: %s", self._topic, error)
            self._denied_until_s = time.monotonic() + _RETRY_OPTIONAL_S

    def close(self) -> None:
        if self._reader:
            self._reader.close()
