"""The name of a road's time zone."""

from datetime import UTC, tzinfo
from functools import cache
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator

from wavegrid.model.text import printable


def zone_named(name: str) -> tzinfo:
    """UTC needs no time zone database."""
    return UTC if name == "UTC" else ZoneInfo(name)


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def _known(name: str) -> str:
    """Returns the database's own spelling."""
    key = name.strip().lower()
    if key == "utc":
        return "UTC"
    if key not in _names():
        raise ValueError(
            f'"{printable(name, 60)}" is not a known time zone: '
            'use an IANA name, such as "America/Chicago"'
        )
    return _names()[key]


TimeZone = Annotated[str, AfterValidator(_known)]
