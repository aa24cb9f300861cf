"""Any record of a GPS report, read through the configuration's names and units."""

import math
from datetime import datetime
from typing import Any

from wavegrid.intake.records.decode import checked, dig, identifier, number
from wavegrid.intake.roads.fixes import Fix
from wavegrid.intake.timestamps import epoch_unit, find_zone, read_stamp, to_seconds
from wavegrid.model.config.ingest import FieldMapping, TimeMapping
from wavegrid.model.units import KMH


class TimeReader:
    def __init__(self, fields: TimeMapping) -> None:
        self._fields, self._zone = fields, find_zone(fields.timezone)

    def __call__(self, record: dict[str, Any]) -> float:
        """The Unix time of a record, or NaN."""
        value = value_at(record, self._fields.time)
        if isinstance(value, datetime):
            if value.tzinfo:
                return value.timestamp()
            value = value.isoformat()
        count = number(value)
        if math.isnan(count) and isinstance(value, str):
            stamp = read_stamp(value, self._zone, self._fields.date_order)
            return stamp.time_s if stamp.has_date else math.nan
        unit = self._fields.time_unit or epoch_unit(count)
        return to_seconds(count, unit) if unit else math.nan


class MappedDecoder:
    def __init__(self, fields: FieldMapping) -> None:
        self._fields = fields
        self._time = TimeReader(fields)

    def __call__(self, record: dict[str, Any]) -> Fix | str:
        fields = self._fields
        heading_deg = number(value_at(record, fields.heading))
        return checked(
            Fix(
                time_s=self._time(record),
                latitude=number(value_at(record, fields.latitude)),
                longitude=number(value_at(record, fields.longitude)),
                speed_kmh=number(value_at(record, fields.speed)) * KMH[fields.speed_unit],
                # Android and iOS write -1 for a heading that they do not have.
                heading_deg=heading_deg % 360
                if abs(heading_deg) <= 360 and heading_deg != -1
                else math.nan,
                vehicle_id=identifier(value_at(record, fields.vehicle_id)),
            )
        )


def value_at(record: Any, name: str | None) -> Any:
    if name is None or not isinstance(record, dict):
        return None
    return record[name] if name in record else dig(record, *name.split("."))
