"""Excel workbooks. A sheet is read as the CSV that it would be saved as, with nothing rounded."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any

from wavegrid.intake.files.format import Content, FileFormat
from wavegrid.intake.files.lines import PIECE_BYTES
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.table.delimited import DelimitedTable
from wavegrid.intake.files.table.header import MAX_TITLE_LINES, find_header
from wavegrid.intake.files.table.xml import XmlWalk
from wavegrid.model.text import printable

MAX_UNPACKED_BYTES = 1 << 30
MAX_HELD_BYTES = 64 << 20
"""Of the parts that are held in memory whole, which is all but the sheets."""
_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 16_384  # Excel's own
_CELL_CHARS = 256
"""Longer than any id. Cells share their texts, so a small workbook can spell out a huge table."""


def read_workbook(content: Content) -> DelimitedTable:
    import openpyxl

    report = content.report
    with _explained(report):
        _check_parts(content)
        book = openpyxl.load_workbook(
            content.source.seekable_file(), read_only=True, data_only=True, keep_links=False
        )
        sheet = _choose(book.worksheets, content)
    report.note(f"the sheet {printable(sheet.title)} of an Excel workbook")
    return DelimitedTable(_pieces(sheet, report), content.score, report)


def _check_parts(content: Content) -> None:
    archive, report = content.source.archive, content.report
    assert archive is not None
    parts = archive.infolist()
    held = [part for part in parts if not part.filename.startswith(("xl/worksheets/", "xl/media/"))]
    packed = sum(part.compress_size for part in parts)
    content.source.check_expansion(sum(part.file_size for part in parts), packed)
    for some, limit in ((parts, MAX_UNPACKED_BYTES), (held, MAX_HELD_BYTES)):
        if sum(part.file_size for part in some) > limit:
            raise report.error(f"the workbook unpacks to over {limit >> 20} MiB: save it as CSV")
    for part in parts:
        if part.filename.endswith((".xml", ".rels")):
            with archive.open(part) as file:
                next(XmlWalk(report).walk(iter([file.read(1 << 16)])))


def _choose(sheets: list[Any], content: Content) -> Any:
    """By `--sheet`, or else the one whose header has the most known names."""
    wanted, titles = content.options.sheet, listed(sheet.title for sheet in sheets)
    if wanted is not None:
        sheets = [each for each in sheets if each.title.casefold() == wanted.casefold()]
        if not sheets:
            raise content.report.error(f"no sheet is named {printable(wanted)}: it has {titles}")
    scores = []
    for sheet in sheets:
        header = find_header(list(itertools.islice(_lines(sheet), MAX_TITLE_LINES)), content.score)
        # Three known names identify a table of reports. More do not make it a better choice.
        scores.append(min(content.score(header.names), 3) if header else -1)
    best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores) >= 0:
        titles = listed(sheet.title for sheet in best)
        raise content.report.error(f"it has the sheets {titles}: choose one with --sheet")
    return best[0]


def _lines(sheet: Any) -> Iterator[str]:
    """One CSV line for each row, so that line numbers equal row numbers."""
    # Some writers state a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        if number == _MAX_ROWS or len(row) > _MAX_COLUMNS:
            raise ValueError("a sheet is larger than Excel allows")
        cells = list(map(_cell, row))
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        yield ",".join(cells) + "," * (width - len(cells) if cells else 0)


def _cell(value: object) -> str:
    if isinstance(value, str):
        text = " ".join(value[:_CELL_CHARS].splitlines())
        return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    return "" if value is None else str(value)


def _pieces(sheet: Any, report: ReadLog) -> Iterable[bytes]:
    lines, size = _lines(sheet), 0
    while True:
        piece = bytearray()
        with _explained(report):
            while len(piece) < PIECE_BYTES and (line := next(lines, None)) is not None:
                piece += line.encode(errors="replace") + b"\n"
        if not piece:
            return
        if (size := size + len(piece)) > MAX_UNPACKED_BYTES:
            raise report.error(
                f"the sheet holds over {MAX_UNPACKED_BYTES >> 20} MiB: save it as CSV"
            )
        yield bytes(piece)


@contextmanager
def _explained(report: ReadLog) -> Iterator[None]:
    """Silences openpyxl's warnings about styles, and translates any exception that it raises."""
    template = "cannot read the workbook ({}): save the sheet as CSV"
    with report.translating((Exception,), template), warnings.catch_warnings(action="ignore"):
        yield


FORMATS = [FileFormat(lambda content: content.source.is_workbook, read_workbook, binary=True)]
