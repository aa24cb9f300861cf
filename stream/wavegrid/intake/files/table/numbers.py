"""Parses numbers in any spelling. An unreadable one is NaN. An ambiguous one is an error."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.table.chunk import Cells, Chunk
from wavegrid.model.probes import Floats
from wavegrid.model.text import printable

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_EITHER = r"^\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*$"
_MARK = {"point": ".", "comma": ","}
_ENDS_WITH_FRACTION = {
    "point": r"^[^.]*\d\.\d+([eE][-+]?\d+)?[-)\s]*$",
    "comma": r"^[^,]*\d,\d+([eE][-+]?\d+)?[-)\s]*$",
}
_GROUPED = {
    "point": r"^[-+]?[1-9]\d{0,2}([, '\x{2019}]\d{3})+(\.\d*)?$",
    "comma": r"^[-+]?[1-9]\d{0,2}([. '\x{2019}]\d{3})+(,\d*)?$",
}
_SAMPLE_ROWS = 2000


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_string(cells.type))


class NumberParser:
    """Reads one table's numbers. A column's decimal mark is its own, else its neighbours'."""

    def __init__(self, separator: str, decimal: str | None, report: ReadLog) -> None:
        self._separator, self._given, self._report = separator, decimal, report
        self._marks: dict[str, str] = {}

    def read(self, chunk: Chunk, roles: Iterable[str]) -> dict[str, Floats]:
        present = [role for role in roles if role in chunk.cells]
        for role in present:
            self._detect_mark(role, chunk.cells[role])
        return {role: _parse(chunk.cells[role], self._mark(role, chunk)) for role in present}

    def _detect_mark(self, role: str, cells: Cells) -> None:
        if self._given or role in self._marks or not is_text(cells):
            return
        for sample in (cells[:_SAMPLE_ROWS], cells[_SAMPLE_ROWS:]):
            marked = sample.filter(_has(sample, "[.,]"))
            clear = marked.filter(pc.invert(_has(marked, _EITHER)))
            votes = {
                mark: _has(clear, pattern).true_count
                for mark, pattern in _ENDS_WITH_FRACTION.items()
            }
            if any(votes.values()):
                self._marks[role] = max(votes, key=lambda mark: votes[mark])
                if self._marks[role] == "comma":
                    self._report.note("decimal commas")
                return

    def _mark(self, role: str, chunk: Chunk) -> str:
        cells = chunk.cells[role]
        others = set(self._marks.values())
        mark = self._given or self._marks.get(role) or (others.pop() if len(others) == 1 else None)
        if mark or not is_text(cells):
            return mark or "point"
        # Where a decimal comma is the custom, fields are separated by semicolons.
        ambiguous = pc.and_(
            _has(cells, _EITHER), _has(cells, "[.,]" if self._separator == ";" else ",")
        )
        if ambiguous.true_count:
            row = pc.index(ambiguous, True).as_py()
            raise self._report.error(
                f"line {chunk.lines[row]}: '{printable(cells[row].as_py())}' may have a decimal "
                "mark or a thousands mark: give --decimal point or --decimal comma"
            )
        return "point"


def _has(cells: Cells, pattern: str) -> Cells:
    return pc.match_substring_regex(cells, pattern)


def _floats(cells: Cells) -> Floats:
    return np.array(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _parse(cells: Cells, mark: str) -> Floats:
    if not is_text(cells):
        return _floats(cells)
    if mark == "point":
        with suppress(pa.ArrowInvalid):
            # A cast that fails is slow in proportion to its failures, so a few cells go first.
            _floats(cells[:: 1 + len(cells) // 16])
            return _floats(cells)
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "\N{MINUS SIGN}", "-")
    cells = pc.utf8_trim_whitespace(cells)
    if pc.any(pc.or_(pc.ends_with(cells, ")"), pc.ends_with(cells, "-"))).as_py():
        # Negative numbers as accountants write them.
        cells = pc.replace_substring_regex(cells, r"^\((.+)\)$", r"-\1")
        cells = pc.replace_substring_regex(cells, r"^(.+)-$", r"-\1")
    grouped = _has(cells, _GROUPED[mark])
    if grouped.true_count:
        bare = cells
        for grouping in ",. '\N{RIGHT SINGLE QUOTATION MARK}".replace(_MARK[mark], ""):
            bare = pc.replace_substring(bare, grouping, "")
        cells = pc.if_else(grouped, bare, cells)
    if mark == "comma":
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
    try:
        return _floats(cells)
    except pa.ArrowInvalid:
        return _floats(pc.if_else(_has(cells, _PLAIN), cells, None))


def converted(values: Floats, factor: float) -> Floats:
    """Converts to another unit, and rounds away floating-point noise."""
    with np.errstate(all="ignore"):
        return values if factor == 1 else np.round(values * factor, 6)
