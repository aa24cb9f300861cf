"""Parquet, read a batch at a time. A nested column is named by its path: `location.latitude`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wavegrid.intake.files.format import Content, FileFormat
from wavegrid.intake.files.table.chunk import MAX_NESTING, Cells, Chunk

_Path = tuple[str, ...]
_FAILURE = (pa.ArrowException, OSError, ValueError, KeyError), "cannot read it as Parquet: {}"


class ParquetTable:
    """Its rows are numbered from 1, in place of lines. Each item of a list counts as a row."""

    separator = ","

    def __init__(self, content: Content) -> None:
        import pyarrow.parquet as pq

        self._report = content.report
        with self._report.translating(*_FAILURE):
            self._file = pq.ParquetFile(content.source.seekable_file())
            self._paths = [
                path for field in self._file.schema_arrow for path in _paths(field.type, field.name)
            ]
        self.header = [".".join(path) for path in self._paths]
        self._report.note("stored as Parquet")

    def chunks(self, columns: Mapping[str, int]) -> Iterator[Chunk]:
        paths = {role: self._paths[index] for role, index in columns.items()}
        tops, first = list({path[0] for path in paths.values()}), 1
        with self._report.translating(*_FAILURE):
            for batch in self._file.iter_batches(columns=tops, use_threads=False):
                found = {role: _leaf(batch[path[0]], path[1:]) for role, path in paths.items()}
                spreads = [rows for _, rows in found.values() if rows is not None]
                if not all(np.array_equal(rows, spreads[0]) for rows in spreads):
                    raise ValueError("its columns lie in lists of different lengths")
                cells = {
                    role: _plain(values.take(spreads[0]) if spreads and rows is None else values)
                    for role, (values, rows) in found.items()
                }
                lines = first + (spreads[0] if spreads else np.arange(batch.num_rows))
                first += batch.num_rows
                self._report.rows += len(lines)
                yield Chunk(cells, lines)


def _is_list(kind: Any) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind))


def _paths(kind: Any, *path: str) -> Iterator[_Path]:
    kind = kind.value_type if _is_list(kind) else kind
    if pa.types.is_struct(kind) and len(path) <= MAX_NESTING:
        for field in kind:
            yield from _paths(field.type, *path, field.name)
    elif not pa.types.is_nested(kind):
        yield path


def _leaf(cells: Cells, steps: _Path) -> tuple[Cells, Any]:
    """The values, and the row of each where they come from lists."""
    rows = None
    for step in (*steps, None):
        if _is_list(cells.type):
            lengths = pc.fill_null(pc.list_value_length(cells), 0).to_numpy()
            rows = np.repeat(np.arange(len(cells)) if rows is None else rows, lengths)
            cells = pc.list_flatten(cells)
        if step is not None:
            cells = pc.struct_field(cells, [step])
    return cells, rows


def _plain(cells: Cells) -> Cells:
    """Numbers stay numbers. Everything else becomes the text that a CSV would hold."""
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return cells
    if pa.types.is_timestamp(cells.type):
        cells = pc.cast(cells, pa.timestamp("us", cells.type.tz and "UTC"), safe=False)
    if pa.types.is_duration(cells.type):
        micros = pc.cast(pc.cast(cells, pa.duration("us"), safe=False), pa.int64())
        cells = pc.cast(micros, pa.timestamp("us", "UTC"))
    text = pc.cast(cells, pa.string())
    text.validate(full=True)
    return pc.fill_null(text, "")


FORMATS = [
    FileFormat(lambda content: content.source.head[:4] == b"PAR1", ParquetTable, binary=True)
]
