"""The interface through which formats read a table, whether it is CSV, JSON or Parquet."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from wavegrid.intake.files.read_log import ReadLog

Cells = Any
"""An Arrow array: text from a CSV, any type from Parquet."""

MAX_NESTING = 6
"""Columns nested deeper than this, in JSON or Parquet, are not looked at."""

EMPTY = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n"})


@dataclass(frozen=True, slots=True)
class Chunk:
    """Some rows of the columns that were asked for, by role."""

    cells: Mapping[str, Cells]
    lines: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, keep: NDArray[np.bool_]) -> "Chunk":
        if keep.all():
            return self
        mask = pa.array(keep)
        return Chunk({role: c.filter(mask) for role, c in self.cells.items()}, self.lines[keep])

    def readable(
        self,
        values: Mapping[str, NDArray[np.float64]],
        report: ReadLog,
        optional: Collection[str] = (),
    ) -> Any:
        """A mask of the rows where all these values were read. The others are rejected.

        The cell of an `optional` role may be empty.
        """
        keep = np.ones(len(self), bool)
        for role, column in values.items():
            failed = np.flatnonzero(keep & ~np.isfinite(column))
            if not len(failed):
                continue
            texts = [str(text) for text in self.cells[role].take(failed).to_pylist()]
            empty = np.array([text.strip().lower() in EMPTY for text in texts])
            keep[failed] = empty & (role in optional)
            if role not in optional:
                report.reject(f"no_{role}", self.lines[failed[empty]])
            report.reject(f"bad_{role}", self.lines[failed[~empty]], texts[np.argmin(empty)])
        return keep


class Table(Protocol):
    header: list[str]
    separator: str

    def chunks(self, columns: Mapping[str, int]) -> Iterator[Chunk]:
        """Reads the table once, and counts its rows in the report."""
