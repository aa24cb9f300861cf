"""The whole configuration file."""

from collections import Counter
from typing import Any, Self

from pydantic import model_validator

from wavegrid.model.config.corridor import CorridorSettings
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.ingest import IngestSettings
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.config.layout import RoadLayout, lay_out
from wavegrid.model.config.notify import NotifySettings
from wavegrid.model.config.section import Section
from wavegrid.model.config.security import PrivacySettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.config.service import ClockSettings, HttpSettings, LogSettings, ServiceSettings
from wavegrid.model.errors import WavegridError

CONFIG_VERSION = 1

# A speed and its sigma at their longest, "123.45," and "12.34,".
_BYTES_PER_CELL = 13
# A map's other fields, a long list of queues, and Kafka's framing.
_BYTES_BESIDE_THE_CELLS = 20_000


class Settings(Section):
    version: int = CONFIG_VERSION
    kafka: KafkaSettings
    segments: list[Segment] = []  # noqa: RUF012
    corridors: list[CorridorSettings] = []  # noqa: RUF012
    estimator: EstimatorSettings = EstimatorSettings()
    ingest: IngestSettings | None = None
    clock: ClockSettings = ClockSettings()
    service: ServiceSettings = ServiceSettings()
    privacy: PrivacySettings = PrivacySettings()
    notify: NotifySettings | None = None
    http: HttpSettings = HttpSettings()
    log: LogSettings = LogSettings()

    def layout(self) -> RoadLayout:
        """The corridors, named or found, and the segments with what those give them."""
        return lay_out(self.segments, self.corridors)

    @staticmethod
    def map_bytes(segment: Segment, rows: int) -> int:
        """The most that a map of so many rows can take."""
        return _BYTES_BESIDE_THE_CELLS + segment.cells * rows * _BYTES_PER_CELL

    @model_validator(mode="before")
    @classmethod
    def _a_version_that_is_known(cls, given: Any) -> Any:
        known = (CONFIG_VERSION, str(CONFIG_VERSION))
        if isinstance(given, dict) and given.get("version", CONFIG_VERSION) not in known:
            raise ValueError(f"this wavegrid reads only version = {CONFIG_VERSION}: upgrade it")
        return given

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        for name, uses in Counter(segment.id for segment in self.segments).items():
            if uses > 1:
                raise ValueError(f"{uses} segments have the id {name!r}: give each its own")
        return self

    @model_validator(mode="after")
    def _named_corridors_are_valid(self) -> Self:
        if self.corridors:
            self.layout()
        return self

    @model_validator(mode="after")
    def _queue_thresholds_are_in_order(self) -> Self:
        segments = self.layout().segments if self.corridors else self.segments
        for kind, roads in (("corridor", self.corridors), ("segment", segments)):
            for road in roads:
                try:
                    self.estimator.queues.overridden_by(road.queues)
                except WavegridError as error:
                    raise ValueError(f"{kind} {road.id!r}: {error}") from None
        return self

    @model_validator(mode="after")
    def _ingest_is_apart(self) -> Self:
        for source in self.ingest.all_sources if self.ingest else ():
            if source.topic in self.kafka.topics.names:
                setting = f"the topic of source {source.name}" if source.name else "ingest.topic"
                raise ValueError(f"{setting} is one of wavegrid's own topics: name the raw feed's")
        if self.ingest and self.ingest.group_id == self.kafka.group:
            raise ValueError("ingest.group_id must differ from kafka.group")
        return self

    @model_validator(mode="after")
    def _maps_fit_a_message(self) -> Self:
        room = self.kafka.max_message_bytes - _BYTES_BESIDE_THE_CELLS
        most = room // (self.estimator.rows * _BYTES_PER_CELL)
        for segment in self.segments:
            if segment.cells > most:
                raise ValueError(
                    f"segment {segment.id!r} has {segment.cells} cells, but a map of over {most} "
                    "does not fit a Kafka message: raise cell_m, cut the segment, or raise "
                    "kafka.max_message_bytes"
                )
        return self
