"""Converts a time, given as text or as a number, to Unix seconds."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from wavegrid.model.errors import WavegridError
from wavegrid.model.text import printable

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# CST and BST are left out: each names several zones.
_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6}
_OFFSET_HOURS |= {"pst": -8, "pdt": -7, "cet": 1, "cest": 2}
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(?P<a>\d{1,4}|[a-z]{3,9})[-/. ]+(?P<b>\d{1,2}|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})[t_, ]+)?"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>[a-z]{1,4})? ?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?(?:\[[^\]]*\])?",
    re.ASCII,
)
_MAX_CHARS = 80
_DAYS_BEFORE_1970 = 25569
"""In a spreadsheet's count."""


class ParsedTime(NamedTuple):
    """NaN where the text is no time, or a local time that a clock change skips or repeats."""

    time_s: float
    has_date: bool = True
    has_offset: bool = True


NO_TIME = ParsedTime(float("nan"))


def find_zone(name: str | None) -> tzinfo:
    try:
        return UTC if name is None else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise WavegridError(
            f"no time zone is named {printable(name or '')}: use one such as America/Denver"
        ) from None


def epoch_unit(value: float) -> str | None:
    """The unit in which a number is a Unix time from 1990 to 2100, if any."""
    for unit, per_second in (("s", 1.0), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if 6.3e8 <= value / per_second <= 4.1e9:
            return unit
    return None


def to_seconds(value: Any, unit: str) -> Any:
    """Converts a number or an array. Division makes 100 ms exactly the same float as 0.1 s."""
    if unit == "excel":
        return ((value - _DAYS_BEFORE_1970) * 86_400_000 + 0.5) // 1 / 1000
    if unit in ("min", "h"):
        return value * (60 if unit == "min" else 3600)
    return value / {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[unit]


def _match(text: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(" ".join(text.lower().split())) if len(text) <= _MAX_CHARS else None


def date_orders(text: str) -> set[str] | None:
    """Which of `dmy` and `mdy` fit a date such as 01/02/2024. None for any other spelling."""
    found = _match(text)
    if not found or not (a := found["a"]) or len(a) > 2 or not (a + found["b"]).isdigit():
        return None
    return {order for order, month in (("dmy", found["b"]), ("mdy", a)) if int(month) <= 12}


def read_stamp(text: str, zone: tzinfo = UTC, date_order: str | None = None) -> ParsedTime:
    """Parses a written time. A time of day with no date counts from midnight."""
    found = _match(text)
    if not found:
        return NO_TIME
    hour, second = int(found["hour"]), int(found["second"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    leap = second == 60
    try:
        offset = _offset(found)
        date = _date(found, date_order) if found["a"] else (1970, 1, 1)
        local = offset or (zone if found["a"] else UTC)
        moment = datetime(*date, hour, int(found["minute"]), second - leap, tzinfo=local)
        whole = moment.timestamp()
        if not offset and whole != moment.replace(fold=1).timestamp():
            return NO_TIME
    except (ValueError, KeyError, OverflowError):
        return NO_TIME
    micros = int((found["fraction"] or "").ljust(6, "0")[:6])
    return ParsedTime(((int(whole) + leap) * 10**6 + micros) / 1e6, bool(found["a"]), bool(offset))


def _offset(found: re.Match[str]) -> tzinfo | None:
    named = _OFFSET_HOURS[found["zone"]] if found["zone"] else None
    if found["sign"]:
        ahead = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        return timezone(ahead if found["sign"] == "+" else -ahead)
    return None if named is None else timezone(timedelta(hours=named))


def _date(found: re.Match[str], order: str | None) -> tuple[int, int, int]:
    a, b, c = found["a"], found["b"], found["c"]
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif a.isalpha() or (order == "mdy" and b.isdigit()):
        month, day, year = a, b, c
    elif b.isalpha() or order == "dmy" or a == b:
        day, month, year = a, b, c
    else:
        raise ValueError("day and month could be either way round")
    century = 0 if len(year) > 2 else 2000 if int(year) < 69 else 1900
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    return int(year) + century, number, int(day)
