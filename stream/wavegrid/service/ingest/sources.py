"""Converts each kind of source's records to probes. `ingest` and `replay` both use this."""

import math
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wavegrid.intake.records.decode import NOT_A_BSM
from wavegrid.intake.records.detectors import DetectorDecoder, Reading
from wavegrid.intake.records.mapped import MappedDecoder
from wavegrid.intake.records.ode import decode_ode
from wavegrid.intake.roads.network import SegmentChain
from wavegrid.intake.roads.stations import AMBIGUOUS, OFF_ROAD, UNKNOWN_STATION, StationPlacer
from wavegrid.model.config.ingest import MAX_STATION_OFFSET_M, IngestSettings, SourceSettings
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.model.privacy import pseudonyms, source_ids
from wavegrid.model.probes import Probes
from wavegrid.service.ingest.lanes import LaneCombiner
from wavegrid.service.ingest.merge import Stamped
from wavegrid.service.ingest.sorter import Sorter

NOT_WANTED = (NOT_A_BSM, OFF_ROAD, UNKNOWN_STATION)
"""A decoder's reasons that are counted, but are not errors."""

_ODE_REMEDIES = {
    "no_position": "its latitude or longitude is missing or unavailable",
    "no_speed": "its speed is missing or unavailable (a ProcessedBsm has none before schema 2)",
    "no_time": "it needs a secMark, and recordGeneratedAt or odeReceivedAt",
    "not_an_ode_record": 'for a feed of your own, set {0}format = "json"',
}
_MAPPED_REMEDIES = {
    "no_position": "check {0}fields.latitude and longitude, which are in degrees",
    "no_speed": "check {0}fields.speed",
    "no_time": "check {0}fields.time, which is a Unix time or ISO 8601",
}
_DETECTOR_REMEDIES = {
    "no_position": "check {0}detector_fields.post, or latitude and longitude",
    "no_time": "check {0}detector_fields.time, which is a Unix time or ISO 8601",
    "bad_interval": "check {0}detector_fields.interval, which is up to 3600 seconds",
    "no_measurement": "check {0}detector_fields.speed, count, flow and lanes",
    "no_lane": "check {0}detector_fields.lane",
    AMBIGUOUS: "the station fits two roads: give {0}road, or its heading",
}


class Converted(NamedTuple):
    reports: Sequence[Stamped[Any]]
    batches: list[tuple[str, Probes]]
    """Each segment's probes. A probe's `origin` is its index in `reports`."""
    outcomes: Counter[str]


class Source(ABC):
    decoder: Callable[[dict[str, Any]], Any]
    """From one JSON object to a report, or to the reason why it gives none."""
    outcomes: tuple[str, ...]
    lanes: LaneCombiner | None = None
    _remedies: dict[str, str]

    def __init__(self, settings: Settings, own: SourceSettings) -> None:
        self.name, self.topic = own.name, own.topic
        self._ids = source_ids(own.name, pseudonyms(settings.privacy))

    def remedy(self, reason: str) -> str:
        table = f"source {self.name}'s " if self.name else "ingest."
        return self._remedies.get(reason, reason.replace("_", " ")).format(table)

    @abstractmethod
    def convert(
        self, reports: Sequence[Stamped[Any]], now_s: float, written_by_s: float = -math.inf
    ) -> Converted:
        """`reports` are in order of their own times. The two times are `LaneCombiner.take`'s."""

    @abstractmethod
    def end_s(self, report: Any) -> float:
        """When a report's measurement was complete."""

    def forget_copies(self) -> None:  # noqa: B027
        """Call before records are read again."""

    def backward_roads(self) -> Iterator[SegmentChain]:
        return iter(())


class GpsSource(Source):
    outcomes = ("matched", "copy", OFF_ROAD, "crossing", "wrong_way", NOT_A_BSM, "rejected")

    def __init__(self, settings: Settings, ingest: IngestSettings, own: SourceSettings) -> None:
        super().__init__(settings, own)
        self.decoder = MappedDecoder(own.fields) if own.fields else decode_ode
        self._remedies = _MAPPED_REMEDIES if own.fields else _ODE_REMEDIES
        limits = ingest.model_copy(update={"max_offset_m": own.max_offset_m or ingest.max_offset_m})
        self._sorter = Sorter(settings.segments, limits, self._ids)

    def convert(
        self, reports: Sequence[Stamped[Any]], now_s: float, written_by_s: float = -math.inf
    ) -> Converted:
        if not reports:
            return Converted([], [], Counter())
        return Converted(reports, *self._sorter.sort([each.report for each in reports]))

    def end_s(self, report: Any) -> float:
        return report.time_s

    def forget_copies(self) -> None:
        self._sorter.forget_copies()

    def backward_roads(self) -> Iterator[SegmentChain]:
        return self._sorter.backward_roads()


class DetectorSource(Source):
    outcomes = ("matched", OFF_ROAD, UNKNOWN_STATION, "rejected")
    _remedies = _DETECTOR_REMEDIES

    def __init__(self, settings: Settings, own: SourceSettings) -> None:
        super().__init__(settings, own)
        fields = own.detector_fields
        assert fields is not None
        self.decoder = DetectorDecoder(fields, _placer(settings, own))
        self.lanes = (
            LaneCombiner(by_own_times=settings.clock.mode == "event") if fields.lane else None
        )

    def convert(
        self, reports: Sequence[Stamped[Any]], now_s: float, written_by_s: float = -math.inf
    ) -> Converted:
        outcomes = +Counter(matched=len(reports))
        if self.lanes:
            for each in reports:
                self.lanes.add(each)
            reports = self.lanes.take(now_s, written_by_s)
        rows = defaultdict(list)
        for index, each in enumerate(reports):
            if not all(map(math.isnan, each.report.measured)):
                for segment, position_m in each.report.placement:
                    rows[segment].append((index, position_m, each.report))
        batches = [(name, self._probes(*zip(*own, strict=True))) for name, own in rows.items()]
        return Converted(reports, batches, outcomes)

    def end_s(self, report: Any) -> float:
        return report.end_s

    def _probes(
        self, origin: Sequence[int], position_m: Sequence[float], readings: Sequence[Reading]
    ) -> Probes:
        time_s, interval_s, stations, *_ = zip(*readings, strict=True)
        speed_kmh, flow_vph = np.array([each.measured for each in readings]).T
        ids = list(map(self._ids, stations)) if self._ids else stations
        probes = Probes.of(time_s, position_m, speed_kmh, ids, detector=True, origin=origin)
        return replace(probes, interval_s=np.array(interval_s, float), flow_vph=flow_vph)


def _placer(settings: Settings, own: SourceSettings) -> StationPlacer:
    table, fields = None, own.detector_fields
    if own.stations:
        from wavegrid.intake.files.station_table import read_stations  # pyarrow is slow to import.

        table = read_stations(own.stations)
    layout = settings.layout()
    if table is None and fields:
        lines = fields.latitude and any(each.centre_line for each in layout.segments)
        if not lines and not (fields.post and any(each.posts for each in layout.segments)):
            needed = "a centre_line" if fields.latitude else "posts"
            raise WavegridError(f"no segment has {needed} to place its stations by: add that")
    return StationPlacer(layout, own.max_offset_m or MAX_STATION_OFFSET_M, own.road, table)


def open_sources(settings: Settings, ingest: IngestSettings) -> list[Source]:
    sources: list[Source] = []
    for own in ingest.all_sources:
        try:
            fixed = own.detector_fields is not None
            sources.append(
                DetectorSource(settings, own) if fixed else GpsSource(settings, ingest, own)
            )
        except WavegridError as error:
            raise WavegridError(f"source {own.name}: {error}" if own.name else error) from None
    return sources
