"""The corridors' own connection to Kafka, in a thread, so that no fault of theirs stops a map."""

import threading
import time
from collections import defaultdict, deque
from contextlib import closing, suppress

from wavegrid.broker.check import why_no_corridors
from wavegrid.broker.faults import BrokerUnavailableError, explained
from wavegrid.broker.group.stage import Outgoing
from wavegrid.broker.group.state_topic import StateTopic
from wavegrid.broker.reader import OutputReader
from wavegrid.broker.sender import Sender
from wavegrid.broker.topics import ensure_topics
from wavegrid.model import logs
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.service.corridors.runner import Checkpoint, CorridorRunner

_POLL_S = 0.05
_RETRY_S = 2.0
_ASK_AGAIN_S = 300.0  # After a missing ACL or topic
_MAX_WAITING = 500  # Maps, for one corridor. Reading stops until its owner has taken them.


class CorridorChannel:
    """The two queues between the connection's thread and one corridor's runner."""

    def __init__(self, runner: CorridorRunner) -> None:
        self.runner = runner
        self.inbox: deque[tuple[SpeedMap, float] | None] = deque()
        """Maps and their Kafka timestamps. None where the reading starts again from earlier."""
        self.outbox: deque[Checkpoint | Outgoing] = deque()


class CorridorConnection:
    """Reads maps and sends corridors, in a thread that runs while this worker owns a corridor."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.channels: frozenset[CorridorChannel] = frozenset()
        self.off = False
        """A topic or an ACL is missing."""
        self._settings, self._lock = settings, threading.Lock()
        self._running, self._ask_at = False, 0.0

    def add(self, channels: list[CorridorChannel]) -> None:
        with self._lock:
            self.channels |= frozenset(channels)
            if self.channels and not self._running:
                self._running = True
                threading.Thread(target=self._run, name="corridors", daemon=True).start()

    def remove(self, channels: list[CorridorChannel]) -> None:
        """What they have not sent yet is dropped, since it is the next owner's to send."""
        with self._lock:
            self.channels -= frozenset(channels)

    def _run(self) -> None:
        while self._wanted():
            try:
                if time.monotonic() >= self._ask_at:
                    with explained(self._settings):
                        self._run_session()
                    continue
            except BrokerUnavailableError:
                pass  # The worker's own loop reports an outage.
            except WavegridError as error:
                if not self.off:
                    logs.warning("corridors_off", f"corridors are not published: {error}")
                self.off, self._ask_at = True, time.monotonic() + _ASK_AGAIN_S
            except Exception:
                logs.failure("corridors_interrupted", "the corridors' connection failed")
            for channel in self.channels:
                channel.outbox.clear()  # By the time that it could go, it would be old.
            time.sleep(_RETRY_S)

    def _wanted(self) -> bool:
        with self._lock:
            self._running = bool(self.channels)
            return self._running

    def _run_session(self) -> None:
        """Runs until another corridor is assigned, because that needs earlier maps."""
        settings, names = self._settings, self._settings.topics
        if lacking := why_no_corridors(settings):
            raise WavegridError(lacking)
        topics = ensure_topics(settings, [names.corridors, names.state])
        state, channels = StateTopic(topics[names.state], settings.group), self.channels
        readers = defaultdict(list)
        for channel in channels:
            channel.inbox.append(None)
            for segment in channel.runner.corridor.segments:
                readers[segment.id].append(channel)
        now_s = time.time()
        history_s = now_s - min((channel.runner.read_from_s for channel in channels), default=now_s)
        with (
            closing(Sender(settings)) as sender,
            OutputReader(settings, [names.maps], history_s=history_s, segments=readers) as reader,
        ):
            while self.channels and self.channels <= channels:
                self._send(sender, state)
                if any(len(channel.inbox) > _MAX_WAITING for channel in self.channels):
                    time.sleep(_POLL_S)
                    continue
                for record in reader.poll(_POLL_S):
                    with suppress(ValueError):  # What is not a map leaves a hole.
                        speed_map = SpeedMap.from_json(record.value)
                        for channel in self.channels.intersection(
                            readers.get(speed_map.segment, ())
                        ):
                            channel.inbox.append((speed_map, record.timestamp_s))

    def _send(self, sender: Sender, state: StateTopic) -> None:
        sent = False
        for channel in self.channels:
            while channel.outbox and channel in self.channels:
                item = channel.outbox.popleft()
                if isinstance(item, Checkpoint):
                    sender.flush()
                    saved = state.message(item.key, item.data)
                    sender.send(saved.topic, saved.key, saved.value, partition=saved.partition)
                    sender.flush()
                else:
                    sender.send(item.topic, item.key, item.value, timestamp_s=item.timestamp_s)
                    sent = True
        sender.flush()
        if sent and self.off:
            self.off = False
            logs.info("corridors_on", "corridors are published again")
