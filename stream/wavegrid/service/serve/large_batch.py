"""Takes a large batch straight from its JSON to arrays, with no Python object for each value.

msgspec has checked the syntax, and reads whatever is not a short decimal. So the loops here only
find where values end, and need no opinion of bad input.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.sorting import MIXER
from wavegrid.model.messages.decode import NOT_PLAIN, PlainId, unparsed_batch
from wavegrid.model.messages.inputs import MAX_BATCH_ROWS
from wavegrid.model.probes import MAX_VEHICLE_ID_CHARS, Floats, Probes, id_as_text
from wavegrid_solver.compiled import Indices, jit

LARGE_BYTES = 4_000  # About 130 rows. Fewer are cheaper as lists, gathered with others.

_Text = NDArray[np.uint8]
_OPEN, _CLOSE, _COMMA, _QUOTE, _ESCAPE, _MINUS, _POINT, _ZERO, _SPACE = b'[],"\\-.0 '
_EXACT_DIGITS = 15  # A float holds such a whole number exactly, so one division rounds correctly.
_TENS = 10.0 ** np.arange(_EXACT_DIGITS + 1)
_SLOT_BITS = 11
_read_number = msgspec.json.Decoder(float | None).decode
_read_numbers = msgspec.json.Decoder(list[float | None]).decode
_read_ids = msgspec.json.Decoder(list[PlainId]).decode
_read_sources = msgspec.json.Decoder(list[str | None]).decode


def large_batch(value: bytes | None, segment: str, first_origin: int) -> Probes | None:
    """None means that it is small, or has something to explain."""
    if value is None or len(value) < LARGE_BYTES or not (batch := unparsed_batch(value, segment)):
        return None
    try:
        time_s = _numbers(batch.time_s)
        if (rows := len(time_s)) > MAX_BATCH_ROWS:
            return None
        ids, id_of = _texts(batch.vehicle_id, rows, _read_ids)
        sources, source_of = _texts(batch.source, rows, _read_sources)
        columns = (
            time_s,
            _numbers(batch.position_m),
            _numbers(batch.speed_kmh),
            np.fromiter(map(_name, ids), object, len(ids)).take(id_of),
            np.array([each == "detector" for each in sources], bool).take(source_of),
            np.arange(first_origin, first_origin + rows, dtype=np.int64),
            _optional(batch.arrival_s, rows, math.nan),
            _optional(batch.interval_s, rows, 0.0),
            _optional(batch.flow_vph, rows, math.nan),
        )
    except NOT_PLAIN:
        return None
    return Probes(*columns) if set(map(len, columns)) == {rows} else None


@lru_cache(maxsize=16_384)
def _name(vehicle_id: str | int | None) -> str:
    """A vehicle's rows share one string from batch to batch, so it is keyed once a tick."""
    name = id_as_text(vehicle_id)
    if len(name) > MAX_VEHICLE_ID_CHARS:
        raise ValueError("it is too long to keep")
    return name


def _is_list(raw: msgspec.Raw) -> bool:
    return memoryview(raw)[0] == _OPEN


def _numbers(raw: msgspec.Raw) -> Floats:
    column = _short_decimals(np.array(memoryview(raw))) if _is_list(raw) else None
    return np.array(_read_numbers(raw), float) if column is None else column


def _optional(raw: msgspec.Raw, rows: int, absent: float) -> Floats:
    if not _is_list(raw):
        number = _read_number(raw)
        return np.full(rows, absent if number is None else number)
    column = _numbers(raw)
    return np.where(np.isnan(column), absent, column)


def _texts(
    raw: msgspec.Raw, rows: int, read: Callable[[Any], list[Any]]
) -> tuple[list[Any], Indices]:
    """The values with few repeats, and each row's place among them."""
    if not _is_list(raw):
        return read(b"[%b]" % raw), np.zeros(rows, np.intp)
    shorter, places = _without_repeats(np.array(memoryview(raw)))
    values = read(shorter)
    return values, places if values else places[:0]


@jit
def _short_decimals(text: _Text) -> Floats | None:
    """None if the list has anything else."""
    numbers, count = np.empty(len(text) // 2), 0
    whole, digits, point, sign = 0, 0, -1, 1.0
    for letter in text[1:]:
        if _ZERO <= letter <= _ZERO + 9:
            whole, digits = 10 * whole + (letter - _ZERO), digits + 1
        elif letter == _POINT:
            point = digits
        elif letter in (_COMMA, _CLOSE) and 0 < digits <= _EXACT_DIGITS:
            numbers[count] = sign * whole / _TENS[digits - point if point >= 0 else 0]
            whole, digits, point, sign, count = 0, 0, -1, 1.0, count + 1
        elif letter == _MINUS:
            sign = -1.0
        elif letter > _SPACE:
            return None
    return numbers[:count]


@jit
def _without_repeats(text: _Text) -> tuple[_Text, Indices]:
    """A shorter list. Values that share a slot are both kept, so no feed can make this slow."""
    shorter, places = np.empty_like(text), np.empty(len(text) // 2, np.intp)
    slots = np.zeros((1 << _SLOT_BITS, 3), np.uint32)  # A value's start, size and place
    shorter[0], filled, kept, count, start = _OPEN, 1, 0, 0, 1
    mark, quoted, escaped = np.uint64(0), False, False
    for end, letter in enumerate(text[1:], 1):
        if quoted or not (letter == _COMMA or end == len(text) - 1):
            mark = (mark << np.uint64(5)) + mark + letter
            quoted ^= letter == _QUOTE and not escaped
            escaped = letter == _ESCAPE and not escaped
            continue
        slot, size = (mark * MIXER) >> np.uint64(64 - _SLOT_BITS), end - start
        same = size > 0 and slots[slot, 1] == size
        for step in range(size * same):
            same &= text[np.uintp(slots[slot, 0] + step)] == text[np.uintp(start + step)]
        if not same:
            slots[slot, 0], slots[slot, 1], slots[slot, 2] = start, size, kept
            for step in range(size + 1):
                shorter[filled + step] = text[start + step]
            filled, kept = filled + size + 1, kept + 1
        places[count], count, start, mark = slots[slot, 2], count + 1, end + 1, np.uint64(0)
    shorter[filled - 1] = _CLOSE
    return shorter[:filled], places[:count]
