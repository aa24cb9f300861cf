"""Reads a file of JSON or delimited text as the records that a topic would hold."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wavegrid.intake.files.format import Content
from wavegrid.intake.files.json_documents import is_json, read_documents
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.source import Progress, open_source
from wavegrid.intake.files.table.columns import roles_in
from wavegrid.intake.files.table.delimited import DelimitedTable

_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")


def read_records(
    path: Path, options: ReadOptions, report: ReadLog, progress: Progress | None = None
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each record with its line. A table's row is an object of its cells that are not empty."""
    with open_source(path, report, options.member, progress) as source:
        content = Content(source, options, report)
        if is_json(content.start):
            yield from read_documents(content.pieces(), report)
            return
        remedy = "name its columns in the first line"
        table = DelimitedTable(content.pieces(), lambda row: len(roles_in(row, {})), report, remedy)
        columns = {name.strip(): index for index, name in enumerate(table.header)}
        for chunk in table.chunks(columns):
            cells = (chunk.cells[name].to_pylist() for name in columns)
            for line, *row in zip(chunk.lines.tolist(), *cells, strict=True):
                texts = zip(columns, (_cleaned(cell or "") for cell in row), strict=True)
                yield line, {name: text for name, text in texts if text}


def _cleaned(cell: str) -> str:
    cell = cell.strip()
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell
