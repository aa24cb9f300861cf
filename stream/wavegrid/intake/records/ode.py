"""SAE J2735 Basic Safety Messages, as the USDOT Operational Data Environment publishes them.

A record's structure is detected from its fields, since its version number is ambiguous.
"""

import math
from datetime import UTC, datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from wavegrid.intake.records.decode import NOT_A_BSM, checked, dig, identifier, number
from wavegrid.intake.roads.fixes import Fix
from wavegrid.model.units import KMH

# J2735's steps in a degree, a metre a second and a degree of heading.
_PER_DEGREE, _PER_MPS, _PER_HEADING_DEGREE = 1e7, 50.0, 80.0
# "Unavailable" is 8191 steps of speed, 28800 of heading, and just past the range of a coordinate.
_NO_SPEED_MPS, _NO_HEADING_DEG = 163.81, 360.0
_MINUTE_MS, _LAST_LEAP_MS = 60_000, 60_999
_CLOCK_SKEW_MS = 5_000
"""How far an ODE's clock may be behind a vehicle's, which is set by GPS."""
_CORE_PATHS = (
    ("coreData",),
    ("value", "BasicSafetyMessage", "coreData"),
    ("MessageFrame", "value", "BasicSafetyMessage", "coreData"),
)


class BsmTime(NamedTuple):
    time_s: float
    delay_s: float
    """The time until the ODE received the message."""
    ambiguous: bool
    """Whether another minute would fit the record nearly as well."""


UNDATED = BsmTime(math.nan, math.nan, False)


def is_ode(record: Any) -> bool:
    return dig(record, "payload", "data") is not None or _is_processed(record)


def _is_processed(record: Any) -> bool:
    return any(dig(record, "properties", name) is not None for name in ("secMark", "odeReceivedAt"))


def decode_ode(record: dict[str, Any]) -> Fix | str:
    return decode_bsm(record)[0]


def decode_bsm(record: dict[str, Any]) -> tuple[Fix | str, BsmTime]:
    data = dig(record, "payload", "data")
    for path in _CORE_PATHS:
        if isinstance(core := dig(data, *path), dict):
            return _from_core(core, record.get("metadata"))
    if not _is_processed(record):
        return "not_an_ode_record" if data is None else NOT_A_BSM, UNDATED
    core = record["properties"]
    if core.get("messageType", "BSM") != "BSM":
        return NOT_A_BSM, UNDATED
    longitude, latitude = (number(dig(record, "geometry", "coordinates", i)) for i in "01")
    return _fix(core, core, latitude, longitude, raw=False)


def is_raw(latitude: float, longitude: float) -> bool:
    """Whether coordinates are J2735's integers instead of degrees, as in some archives."""
    return max(abs(latitude), abs(longitude)) > 1000


def _from_core(core: dict[str, Any], metadata: Any) -> tuple[Fix | str, BsmTime]:
    if "position" not in core:
        return _fix(core, metadata, number(core.get("lat")), number(core.get("long")), raw=True)
    latitude, longitude = (number(dig(core, "position", n)) for n in ("latitude", "longitude"))
    return _fix(core, metadata, latitude, longitude, raw=is_raw(latitude, longitude))


def _fix(
    core: dict[str, Any], metadata: Any, latitude: float, longitude: float, *, raw: bool
) -> tuple[Fix | str, BsmTime]:
    received = dig(metadata, "odeReceivedAt")
    generated = dig(metadata, "recordGeneratedAt")
    generated_ms = _milliseconds(generated, near=received)
    moment = UNDATED
    if generated_ms is not None or not generated:
        stamped_ms = _milliseconds(core.get("timeStamp"))
        sec_mark = number(core.get("secMark"))
        moment = bsm_time(sec_mark, generated_ms, _milliseconds(received), stamped_ms)
    speed, heading = number(core.get("speed")), number(core.get("heading"))
    name, count = identifier(core.get("id")), number(core.get("msgCnt"))
    return bsm_fix(moment.time_s, latitude, longitude, speed, heading, name, count, raw=raw), moment


def bsm_fix(
    time_s: float,
    latitude: float,
    longitude: float,
    speed_mps: float,
    heading_deg: float,
    name: str,
    count: float,
    *,
    raw: bool,
) -> Fix | str:
    """With `raw`, the place, speed and heading are in J2735's steps."""
    if raw:
        latitude, longitude = latitude / _PER_DEGREE, longitude / _PER_DEGREE
        speed_mps, heading_deg = speed_mps / _PER_MPS, heading_deg / _PER_HEADING_DEGREE
    return checked(
        Fix(
            time_s=time_s,
            latitude=latitude,
            longitude=longitude,
            speed_kmh=round(speed_mps * KMH["mps"], 6) if speed_mps < _NO_SPEED_MPS else math.nan,
            heading_deg=heading_deg if 0 <= heading_deg < _NO_HEADING_DEG else math.nan,
            vehicle_id=name,
            message_count=int(count) if math.isfinite(count) else None,
        )
    )


def bsm_time(
    sec_mark: float,
    generated_ms: int | None,
    received_ms: int | None,
    stamped_ms: int | None = None,
) -> BsmTime:
    """A BSM holds only the millisecond of its minute. The record's own times give the minute.

    `stamped_ms` is a ProcessedBsm's timeStamp, which can be a minute off either way.
    """
    if not 0 <= sec_mark <= _LAST_LEAP_MS:
        return UNDATED

    def latest(until_ms: int) -> int:
        return until_ms - (until_ms - int(sec_mark)) % _MINUTE_MS

    half = _MINUTE_MS // 2
    if generated_ms is not None:
        time_ms = latest(generated_ms + half - 1)
        ambiguous = abs(time_ms - generated_ms) > _MINUTE_MS // 3
    elif received_ms is not None:
        # No message is made after it is received.
        time_ms = latest(received_ms + _CLOCK_SKEW_MS)
        ambiguous = received_ms - time_ms > half
        if stamped_ms is not None and (stamped := latest(stamped_ms + half)) <= time_ms:
            ambiguous = time_ms - stamped == _MINUTE_MS and received_ms - time_ms <= _CLOCK_SKEW_MS
            time_ms = time_ms if ambiguous else stamped
    else:
        return UNDATED
    delay_s = math.nan if received_ms is None else (received_ms - time_ms) / 1000
    return BsmTime(time_ms / 1000, delay_s, ambiguous)


def _milliseconds(text: Any, near: Any = None) -> int | None:
    """Parses a time. `near` disambiguates the hour that repeats when the clocks go back."""
    if not isinstance(text, str):
        return None
    stamp, _, zone = text.partition("[")
    try:
        moment = datetime.fromisoformat(stamp.strip())
        if moment.tzinfo or zone != "ET]":
            return round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1000)
        eastern = moment.replace(tzinfo=ZoneInfo("America/New_York"))
        readings = [round(eastern.replace(fold=fold).timestamp() * 1000) for fold in (0, 1)]
    except (ValueError, OverflowError):
        return None
    near_ms = _milliseconds(near) or readings[0]
    return min(readings, key=lambda reading: abs(reading - near_ms))
