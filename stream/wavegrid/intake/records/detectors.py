"""A detector's record, read through the configuration's names and units."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

from wavegrid.intake.records.decode import identifier, number
from wavegrid.intake.records.mapped import TimeReader, value_at
from wavegrid.intake.roads.stations import Location, Placement, StationPlacer, heading_of
from wavegrid.model.config.ingest import DetectorMapping
from wavegrid.model.plausibility import MAX_INTERVAL_S, MAX_SPEED_KMH
from wavegrid.model.probes import MAX_VEHICLE_ID_CHARS
from wavegrid.model.units import KMH

_TO_THE_MIDDLE = {"start": 0.5, "middle": 0.0, "end": -0.5}


class Measurement(NamedTuple):
    """Of one lane or of a whole station. Either value is NaN where it was not measured."""

    speed_kmh: float
    flow_vph: float


class Reading(NamedTuple):
    """One decoded report of a detector."""

    time_s: float
    """The middle of its interval."""
    interval_s: float
    station: str
    placement: Placement
    lane: str | None
    """None for a whole station."""
    measured: Measurement

    @property
    def end_s(self) -> float:
        return self.time_s + self.interval_s / 2


def combined(lanes: Collection[Measurement]) -> Measurement:
    """The total flow, and the mean speed weighted by the lanes' flows.

    If a lane's flow is missing, so is the total. If that lane has a speed, the weights are equal.
    """
    timed = [lane for lane in lanes if not math.isnan(lane.speed_kmh)]
    counted = all(lane.flow_vph > 0 for lane in timed)
    weights = [lane.flow_vph if counted else 1.0 for lane in timed]
    total = math.fsum(lane.speed_kmh * w for lane, w in zip(timed, weights, strict=True))
    speed_kmh = total / math.fsum(weights) if timed else math.nan
    return Measurement(round(speed_kmh, 6), round(math.fsum(lane.flow_vph for lane in lanes), 6))


class DetectorDecoder:
    def __init__(self, fields: DetectorMapping, placer: StationPlacer) -> None:
        self._fields, self._placer, self._time = fields, placer, TimeReader(fields)

    def __call__(self, record: dict[str, Any]) -> Reading | str:
        fields = self._fields
        if not math.isfinite(time_s := self._time(record)):
            return "no_time"
        interval_s = number(value_at(record, fields.interval))
        interval_s = fields.interval_s or 0.0 if math.isnan(interval_s) else interval_s
        if not 1e-3 <= interval_s <= MAX_INTERVAL_S:
            return "bad_interval"
        lanes = value_at(record, fields.lanes) if fields.lanes else [record]
        if not isinstance(lanes, list) or not any(map(self._has_values, lanes)):
            return "no_measurement"
        station = identifier(value_at(record, fields.station))
        lane = identifier(value_at(record, fields.lane)) if fields.lane else None
        if lane == "":
            return "no_lane"
        if max(len(station), len(lane or "")) > MAX_VEHICLE_ID_CHARS:
            return "long_vehicle_id"
        placement = self._placer.place(station, self._location(record))
        if isinstance(placement, str):
            return placement
        time_s += _TO_THE_MIDDLE[fields.time_at] * interval_s
        measured = combined([self._measurement(each, interval_s) for each in lanes])
        return Reading(time_s, interval_s, station, placement, lane, measured)

    def _has_values(self, lane: Any) -> bool:
        names = self._fields.speed, self._fields.count, self._fields.flow
        return any(value_at(lane, name) is not None for name in names)

    def _location(self, record: dict[str, Any]) -> Location:
        fields = self._fields
        return Location.of(
            identifier(value_at(record, fields.road)),
            *(number(value_at(record, n)) for n in (fields.latitude, fields.longitude)),
            heading_of(identifier(value_at(record, fields.heading))),
            number(value_at(record, fields.post)),
        )

    def _measurement(self, lane: Any, interval_s: float) -> Measurement:
        """Detectors write values such as -1 for a fault, and 0 or a default for an empty lane."""
        fields = self._fields
        flow_vph = number(value_at(lane, fields.flow or fields.count))
        flow_vph *= 1.0 if fields.flow else 3600 / interval_s
        speed_kmh = number(value_at(lane, fields.speed)) * KMH[fields.speed_unit or "kmh"]
        return Measurement(
            speed_kmh if 0 <= speed_kmh <= MAX_SPEED_KMH and flow_vph != 0 else math.nan,
            flow_vph if 0 <= flow_vph < 1e9 else math.nan,
        )
