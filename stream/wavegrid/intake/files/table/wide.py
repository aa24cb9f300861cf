"""A detector table with one column for each detector, as if it had one row for each."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.table.chunk import Chunk, Table
from wavegrid.intake.files.table.columns import roles_in

_POSITION = re.compile(r"(\d+(?:[.,]\d+)?) ?(m|km|ft|mi)?")


def is_wide(header: list[str]) -> bool:
    """A time, and columns that are named by their positions, such as `250 m`."""
    roles = roles_in(header, {})
    return "time" in roles and "speed" not in roles and len(_positions(header)) > 1


def _positions(header: list[str]) -> dict[int, re.Match[str]]:
    found = {index: _POSITION.fullmatch(name.lower()) for index, name in enumerate(header)}
    return {index: match for index, match in found.items() if match}


class WideTable:
    def __init__(self, table: Table, report: ReadLog) -> None:
        self._table, self._report, self.separator = table, report, table.separator
        self._positions = _positions(table.header)
        units = {match[2] or "" for match in self._positions.values()}
        if len(units) > 1:
            raise report.error("its detectors' positions are not all in one unit")
        self.header = [*table.header, "detector", f"position {units.pop()}".strip(), "speed"]
        report.note("a column for each detector, and each of its cells counts as a row")

    def chunks(self, columns: Mapping[str, int]) -> Iterator[Chunk]:
        shared = {role: i for role, i in columns.items() if i < len(self._table.header)}
        names = pa.array([match[0] for match in self._positions.values()])
        places = pa.array([match[1] for match in self._positions.values()])
        for chunk in self._table.chunks(shared | {str(i): i for i in self._positions}):
            detector, row = np.divmod(np.arange(len(names) * len(chunk)), len(chunk))
            self._report.rows += len(row) - len(chunk)
            speeds = [pc.cast(chunk.cells[str(i)], pa.string()) for i in self._positions]
            cells = {role: chunk.cells[role].take(row) for role in shared}
            cells |= {"detector": names.take(detector), "position": places.take(detector)}
            yield Chunk(cells | {"speed": pa.concat_arrays(speeds)}, chunk.lines[row])
