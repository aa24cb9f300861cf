"""Keeps the newest maps from Kafka in memory, so that no query waits for the network."""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection
from contextlib import closing
from pathlib import Path
from typing import Self

from wavegrid.broker.reader import OutputReader, OutputRecord
from wavegrid.consumers.client.answers import (
    LowestAhead,
    NoAnswer,
    QueueAhead,
    Reading,
    TravelTime,
    which_exist,
)
from wavegrid.consumers.client.incidents import REMEMBERED_S, NewestIncidents
from wavegrid.consumers.client.newest import MAX_AGE_S, NewestMaps, Spot
from wavegrid.consumers.event_reader import EventReader
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.config.load import kafka_at, load_settings
from wavegrid.model.config.queues import QueueSettings
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import SpeedMap

# Twice the default validity: a map that is still good when the client starts is found.
_LOOK_BACK_S = 30.0
_POLL_S = 0.2
_RETRY_S = 2.0

_log = logging.getLogger(__name__)


class Client:
    """A controller's view of the roads. Every query raises `NoAnswer` rather than guess.

    `kafka` is "HOST:PORT", the `Path` of a configuration file, or its `[kafka]` settings. The
    client reads the compact live rows of every segment, unless `full_maps` or `segments` says
    otherwise. It reconnects after a restart of the broker, and is thread-safe.
    """

    def __init__(
        self,
        kafka: str | Path | KafkaSettings,
        segments: str | Collection[str] | None = None,
        *,
        full_maps: bool = False,
        allow_stale: bool = False,
        allow_replay: bool = True,
        max_lag_s: float | None = None,
        incidents: bool = False,
    ) -> None:
        settings, queues = _settings(kafka)
        self._segments = {segments} if isinstance(segments, str) else segments
        self._maps = NewestMaps(
            allow_stale=allow_stale, allow_replay=allow_replay, max_lag_s=max_lag_s, queues=queues
        )
        self._arrived, self._closed = threading.Event(), threading.Event()
        topic = settings.topics.maps if full_maps else settings.topics.live
        reader = OutputReader(settings, [topic], history_s=_LOOK_BACK_S, segments=self._segments)
        self._incidents = NewestIncidents() if incidents else None
        self._threads = [_started("wavegrid-client", self._follow, reader)]
        if self._incidents:
            # With its own connection, a fault of this topic cannot hold up the maps.
            events = EventReader(settings, [settings.topics.incidents], {}, REMEMBERED_S)
            follow = self._follow_incidents
            self._threads.append(_started("wavegrid-incidents", follow, events, self._incidents))

    def wait(self, timeout_s: float) -> bool:
        """Returns True as soon as a map has come since the last call, or False after a time."""
        arrived = self._arrived.wait(timeout_s)
        if arrived:
            self._arrived.clear()
        return arrived

    def segments(self) -> list[str]:
        """The ids of the segments for which a map has arrived, even if it is no longer usable."""
        return self._maps.segments()

    def newest(self, segment: str) -> SpeedMap:
        """The newest map, if it may be used now. Ask again rather than keep it."""
        return self._maps.newest(self._subscribed(segment))

    def speed_at(self, segment: str, position_m: float) -> Reading:
        return self._maps.speed_at(self._subscribed(segment), position_m)

    def lowest_ahead(
        self, segment: str, position_m: float, distance_m: float = 1000.0
    ) -> LowestAhead:
        """The lowest live speed over a distance, on into the segments downstream."""
        return self._maps.lowest_ahead(self._subscribed(segment), position_m, distance_m)

    def queue_ahead(
        self,
        segment: str,
        position_m: float,
        distance_m: float = math.inf,
        *,
        max_age_s: float = MAX_AGE_S,
    ) -> QueueAhead | None:
        """The next queue within a distance, by default as far as the road goes.

        None means that all of that road is clear, and has been seen within `max_age_s`.
        """
        name = self._subscribed(segment)
        return self._maps.queue_ahead(name, position_m, distance_m, max_age_s=max_age_s)

    def slow_ahead(self, segment: str, position_m: float, *, max_age_s: float = MAX_AGE_S) -> float:
        """The probability that a driver here now meets traffic under 40 km/h within 1,000 m.

        It counts any lane, and looks into the segments downstream. An answer under 0.5 means that
        all of that road has been seen within `max_age_s`.
        """
        return self._maps.slow_ahead(self._subscribed(segment), position_m, max_age_s=max_age_s)

    def travel_time(self, start: Spot, end: Spot) -> TravelTime:
        """Between two of `(segment, position_m)`, or from one id's start to another's end."""
        for spot in (start, end):
            self._subscribed(spot if isinstance(spot, str) else spot[0])
        return self._maps.travel_time(start, end)

    def incidents(self, segment: str) -> list[Incident]:
        """The newest message of each incident in progress, upstream first.

        It needs `incidents=True`. An empty list means that a live map has none.
        """
        if self._incidents is None:
            raise WavegridError("this client does not read incidents: pass incidents=True")
        speed_map = self.newest(segment)
        found = self._incidents.on(speed_map)
        if not found and speed_map.status != "live":
            raise NoAnswer(segment, "stale")
        return found

    def at_post(self, segment: str, post: float) -> tuple[str, float]:
        """The segment and position of a milepost or kilometre post, here or further downstream."""
        return self._maps.at_post(self._subscribed(segment), post)

    def close(self) -> None:
        self._closed.set()
        for thread in self._threads:
            thread.join(timeout=10)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _subscribed(self, segment: str) -> str:
        if self._segments is not None and segment not in self._segments:
            hint = which_exist(segment, self._segments)
            raise WavegridError(f"segment {segment!r} is not among this client's segments{hint}")
        return segment

    def _follow(self, reader: OutputReader) -> None:
        with reader:
            while not self._closed.is_set():
                try:
                    if sum(map(self._take, reader.poll(_POLL_S))):
                        self._arrived.set()
                except Exception as error:
                    unforeseen = not isinstance(error, WavegridError)
                    _log.warning("cannot read maps: %s", error, exc_info=unforeseen)
                    self._closed.wait(_RETRY_S)

    def _follow_incidents(self, reader: EventReader, incidents: NewestIncidents) -> None:
        with closing(reader):
            while not self._closed.is_set():
                try:
                    records = reader.poll(_POLL_S)
                except Exception:
                    _log.exception("the Kafka client failed, and is opened again")
                    incidents.readable = False
                    reader.close()
                    self._closed.wait(_RETRY_S)
                    continue
                for record in records:
                    try:
                        message = Incident.from_json(record.value or b"")
                    except ValueError as error:
                        _log.warning("skipped a record on %s: %s", record.partition_id.topic, error)
                    else:
                        incidents.offer(message, min(record.timestamp_ms / 1000, time.time()))
                incidents.forget_old(time.time())
                incidents.readable = reader.caught_up and not reader.missing

    def _take(self, record: OutputRecord) -> bool:
        try:
            return self._maps.offer(SpeedMap.from_json(record.value), record.timestamp_s)
        except ValueError as error:
            _log.warning("skipped a record on %s: %s", record.topic, error)
            return False


def _started(name: str, target: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=target, args=arguments, name=name, daemon=True)
    thread.start()
    return thread


def _settings(kafka: str | Path | KafkaSettings) -> tuple[KafkaSettings, QueueSettings | None]:
    if isinstance(kafka, KafkaSettings):
        return kafka, None
    if isinstance(kafka, Path) or kafka.lower().endswith(".toml"):
        settings = load_settings(kafka)
        return settings.kafka, settings.estimator.queues
    return kafka_at(kafka), None
