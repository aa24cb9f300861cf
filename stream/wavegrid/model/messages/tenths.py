"""JSON for a map's rows. Formatting 15,000 floats one by one would take a quarter of a tick."""

import numpy as np
import orjson
from numpy.typing import NDArray

from wavegrid_solver.compiled import Table, jit_unchecked

_LIMIT = 10_000  # In tenths. With its comma, each value below it fits 6 bytes.
_WORD = 8
_TEXTS = np.array([b"%d.%d," % divmod(tenths, 10) for tenths in range(_LIMIT)], "S8").view("<u8")
_OPEN, _CLOSE, _COMMA = b"[],"


def encode_rows(rows: Table) -> orjson.Fragment | Table:
    """Looks the text up if every value is a whole number of tenths. Others are left to orjson."""
    rows = np.ascontiguousarray(rows)
    text = _text(rows, _TEXTS) if rows.size else b""
    return orjson.Fragment(bytes(text)) if len(text) else rows


@jit_unchecked
def _text(rows: Table, texts: NDArray[np.uint64]) -> NDArray[np.uint8]:
    """Empty if some value has no text."""
    text, at = np.empty(6 * rows.size + 2 * len(rows) + _WORD, np.uint8), np.uintp(1)
    one = np.uintp(1)
    text[0] = _OPEN
    for row in rows:
        text[at] = _OPEN
        at += one
        for value in row:
            rounded = np.rint(value * 10)
            if not (0 <= rounded < _LIMIT and rounded / 10 == value):
                return text[:0]
            tenths = np.uintp(rounded)
            word = texts[tenths]
            for letter in range(_WORD):  # One store. The next value overwrites the excess.
                text[at + np.uintp(letter)] = word >> np.uintp(8 * letter)
            at += np.uintp(4 + (tenths >= 100) + (tenths >= 1000))
        text[at - one], text[at] = _CLOSE, _COMMA
        at += one
    text[at - one] = _CLOSE
    return text[:at]
