"""Columns of text: vehicle ids, and the labels of sites and lanes."""

import re
import sys
import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from wavegrid.intake.files.table.chunk import EMPTY, Cells
from wavegrid.model.probes import MAX_VEHICLE_ID_CHARS

# As a data frame with gaps (12.0) or a spreadsheet (1,073 and 1.2E+01) writes a whole number.
_WHOLE = re.compile(r"(\d+)[.,]0")
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_EXPONENT = re.compile(r"\d(\.\d+)?[eE]\+0\d")
_KEPT_CHARS = 2 * MAX_VEHICLE_ID_CHARS
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def clean_name(cell: str) -> str:
    """Undoes a spreadsheet's formatting of an id. After an apostrophe, the text is literal."""
    if cell.startswith("'"):
        return cell[1:]
    name = unicodedata.normalize("NFC", cell.strip().strip("\x00"))
    if whole := _WHOLE.fullmatch(name):
        return whole[1]
    if _GROUPED.fullmatch(name):
        return name.replace(",", "")
    if _EXPONENT.fullmatch(name) and float(name).is_integer():
        return str(int(float(name)))
    return "" if name.lower() in EMPTY else name


def spreadsheet_safe(name: str) -> str:
    """A cell that no spreadsheet runs as a formula, and that `clean_name` turns back to `name`."""
    # Python's csv leaves a lone carriage return unquoted, which would start a new row.
    name = name.replace("\r", "\n")
    risky = unicodedata.normalize("NFKC", name).startswith(_FORMULA_STARTS)
    return f"'{name}" if risky or clean_name(name) != name else name


def encode(cells: Cells, clean: Callable[[str], str]) -> tuple[NDArray[np.int32], list[str]]:
    """Each row's index into a list of the cleaned values, which may repeat."""
    coded = pc.dictionary_encode(pc.fill_null(pc.cast(cells, pa.string()), ""))
    return coded.indices.to_numpy(), [clean(value) for value in coded.dictionary.to_pylist()]


def read_names(cells: Cells, clean: Callable[[str], str] = clean_name) -> NDArray[np.object_]:
    codes, names = encode(cells, clean)
    # A truncated id is still rejected as too long, but is short enough to report.
    return np.array([sys.intern(name[:_KEPT_CHARS]) for name in names], object)[codes]


def label(cell: str) -> str:
    return clean_name(unicodedata.normalize("NFKC", cell)).casefold()
