"""Runs one stage as a member of its consumer group, until it is stopped."""

from contextlib import closing

from wavegrid.broker.faults import BrokerUnavailableError, explained
from wavegrid.broker.group.health import Health
from wavegrid.broker.group.session import Session
from wavegrid.broker.group.stage import Stage
from wavegrid.broker.topics import ensure_topics
from wavegrid.model import logs
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.service.metrics import Metrics
from wavegrid.service.optional_topics import open_optional_topics, turn_off_refused
from wavegrid.service.supervisor import Stop

_RETRY_AFTER_S = 1.0
_CLIENTS = 6  # That a session opens, each of which may wait for the broker


def topics_of(stage: Stage, settings: KafkaSettings) -> list[str]:
    return [*stage.inputs, *stage.outputs, *([settings.topics.state] if stage.keys else [])]


class Worker:
    """Runs sessions. After any temporary failure, it starts a new one from the checkpoints.

    `run` raises a `WavegridError` only for a fault that the user must fix.
    """

    def __init__(self, stage: Stage, settings: Settings, metrics: Metrics, stop: Stop) -> None:
        self.health = Health()
        self._stage, self._settings, self._metrics, self._stop = stage, settings, metrics, stop
        metrics.ready.labels(stage.name).set_function(lambda: self.health.ready)
        # A counter that first appears at 1 shows no increase to an alert.
        for counter in (metrics.reconnects, metrics.records, metrics.lost, metrics.unpublished):
            counter.labels(stage.name)

    def run(self) -> None:
        name = self._stage.name
        while not self._stop.asked:
            try:
                with explained(self._settings.kafka):
                    self._run_session()
                return
            except BrokerUnavailableError as error:
                logs.warning("interrupted", str(error), stage=name)
            except WavegridError as error:
                if not turn_off_refused(self._stage, error):
                    raise
            except Exception:
                logs.failure("interrupted", "the worker failed", stage=name)
            self._metrics.reconnects.labels(name).inc()
            self._stop.wait(_RETRY_AFTER_S)

    def _run_session(self) -> None:
        kafka = self._settings.kafka
        self.health.heartbeat(_CLIENTS * kafka.connect_timeout_s)
        topics = ensure_topics(kafka, topics_of(self._stage, kafka))
        topics |= open_optional_topics(self._stage, self._settings)
        session = Session(self._stage, self._settings, topics, self._metrics, self.health)
        with closing(session):
            while not self._stop.asked:
                self.health.heartbeat()
                session.run_once()
            self.health.ready = False
            session.finish()
