"""What the decoders have in common."""

import math
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any, TypeVar
from uuid import UUID

import orjson

from wavegrid.intake.roads.bounded_cache import BoundedCache
from wavegrid.intake.roads.fixes import Fix
from wavegrid.model.messages.decode import MAX_RECORD_BYTES, Refusal, parse_json
from wavegrid.model.probes import MAX_VEHICLE_ID_CHARS

NOT_A_BSM = "not_a_bsm"
"""Not an error: an ODE's topics and logs also hold other types of message."""

Report = TypeVar("Report")
Decoder = Callable[[dict[str, Any]], Report | str]
"""From one JSON object to a report, or to the reason why it gives none."""


def decode_record(value: bytes | None, decoder: Decoder[Report]) -> list[Report | str]:
    """One result for an object, and one for each object of a list."""
    try:
        return decode_document(_parsed(value), decoder)
    except Refusal as refusal:
        return [refusal.reason]


def decode_document(document: Any, decoder: Decoder[Report]) -> list[Report | str]:
    objects = document if isinstance(document, list) else [document]
    results = [decoder(each) if isinstance(each, dict) else "not_an_object" for each in objects]
    return results or ["not_an_object"]


def _parsed(value: bytes | None) -> Any:
    # The decoders follow only fixed paths, so the costly walk that limits nesting can be spared.
    if value and len(value) <= MAX_RECORD_BYTES:
        with suppress(ValueError):
            return orjson.loads(value)
    return parse_json(value)


def dig(document: Any, *path: str) -> Any:
    """None where the path leads nowhere. A step of digits may index a list."""
    for step in path:
        if isinstance(document, dict):
            document = document.get(step)
        elif isinstance(document, list) and step.isdecimal() and int(step) < len(document):
            document = document[int(step)]
        else:
            return None
    return document


def number(value: Any) -> float:
    """Of a JSON number or a string that holds one. Anything else, and infinity, is NaN."""
    if type(value) not in (int, float, str, Decimal):
        return math.nan
    try:
        result = float(value)
    except (ValueError, OverflowError):
        return math.nan
    return result if math.isfinite(result) else math.nan


def checked(fix: Fix) -> Fix | str:
    """The fix, or the reason to reject it. The estimator checks whether values are plausible."""
    if not (abs(fix.latitude) <= 90 and abs(fix.longitude) <= 180):
        return "no_position"
    if not math.isfinite(fix.speed_kmh):
        return "no_speed"
    if not math.isfinite(fix.time_s):
        return "no_time"
    if len(fix.vehicle_id) > MAX_VEHICLE_ID_CHARS:
        return "long_vehicle_id"
    return fix


def identifier(value: Any) -> str:
    if type(value) is float and value.is_integer():
        return str(int(value))
    if type(value) is bytes:
        return value.hex()
    return str(value) if type(value) in (str, int, float, Decimal, UUID) else ""


class DuplicateFilter:
    """Detects duplicates. Several roadside units receive one message, perhaps with other ids."""

    def __init__(self, remembered: int = 200_000) -> None:
        self._seen: BoundedCache[bool] = BoundedCache(remembered)

    def is_copy(self, fix: Fix) -> bool:
        sender = fix.vehicle_id if fix.message_count is None else fix.message_count
        # Only the 64-bit hash is kept: it is a quarter of the size, and as good as unique here.
        key = hash((sender, fix.time_s, round(fix.latitude, 7), round(fix.longitude, 7)))
        if self._seen.get(key):
            return True
        self._seen.put(key, True)
        return False
