"""Finds and reads the rows of an archive's tables, while the archiver may be adding to them."""

import math
from collections.abc import Collection, Iterator
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from wavegrid.consumers.archive.tables import TABLES, road_column
from wavegrid.model.errors import WavegridError

_DAY_S = 86_400
_MAX_ZONE_OFFSET_S = 14 * 3600
_EPOCH = date(1970, 1, 1)
_CACHED_FILES = 8192  # Six tables for nearly five days, at the default interval


class _Extent(NamedTuple):
    first_s: float
    last_s: float


class ArchiveFiles:
    """Takes no lock, and never writes. Spans include `start_s` and exclude `end_s`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def dates(self, table: str) -> list[str]:
        """The dates that have rows, in the archive's time zone and in order."""
        names = (each.name.removeprefix("date=") for each in (self.folder / table).glob("date=*"))
        return sorted(name for name in names if _day_number(name) is not None)

    def span(self, table: str, day: str | None = None) -> tuple[float, float] | None:
        """The times of the first and the last row, of one date or of all. None without rows."""
        days = [each for each in self.dates(table) if day in (None, each) and self._on(table, each)]
        ends = [_extent(path) for each in {*days[:1], *days[-1:]} for path in self._on(table, each)]
        return (min(e.first_s for e in ends), max(e.last_s for e in ends)) if ends else None

    def rows(
        self,
        table: str,
        roads: Collection[str] | None,
        start_s: float = -math.inf,
        end_s: float = math.inf,
        columns: Collection[str] | None = None,
        *,
        dates: Collection[str] | None = None,
    ) -> Iterator[Any]:
        """A `pyarrow.Table` for each file that has such rows, in the order of writing.

        `roads` are ids of segments or of corridors, or None for all. A column that an older file
        lacks is null.
        """
        for day in self.dates(table) if dates is None else dates:
            midnight_s = (_day_number(day) or 0) * _DAY_S
            if start_s - _DAY_S - _MAX_ZONE_OFFSET_S <= midnight_s < end_s + _MAX_ZONE_OFFSET_S:
                for path in self._on(table, day):
                    extent = _extent(path)
                    if extent.last_s >= start_s and extent.first_s < end_s:
                        found = _read(path, table, roads, start_s, end_s, columns or TABLES[table])
                        if len(found):
                            yield found

    def _on(self, table: str, day: str) -> list[Path]:
        return sorted((self.folder / table / f"date={day}").glob("*.parquet"), key=str)


def _day_number(text: str) -> int | None:
    try:
        return (date.fromisoformat(text) - _EPOCH).days
    except ValueError:
        return None


def _open(path: Path) -> Any:
    try:
        return pq.ParquetFile(path)
    except (OSError, pa.ArrowException) as error:
        raise WavegridError(f"{path} cannot be read: {error}") from None


def _ranges(file: Any, column: str) -> list[tuple[Any, Any] | None]:
    """The least and the greatest value of a column in each row group, where the file has them."""
    metadata = file.metadata
    index = next(i for i in range(metadata.num_columns) if file.schema.column(i).path == column)
    found = (metadata.row_group(i).column(index).statistics for i in range(metadata.num_row_groups))
    return [(each.min, each.max) if each and each.has_min_max else None for each in found]


def _extent(path: Path) -> _Extent:
    return _cached_extent(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=_CACHED_FILES)
def _cached_extent(path: Path, modified_ns: int) -> _Extent:
    with _open(path) as file:
        ranges = [each or (-math.inf, math.inf) for each in _ranges(file, "time_s")]
    firsts, lasts = zip(*ranges or [(math.inf, -math.inf)], strict=True)
    return _Extent(min(firsts), max(lasts))


def _read(
    path: Path,
    table: str,
    roads: Collection[str] | None,
    start_s: float,
    end_s: float,
    columns: Collection[str],
) -> Any:
    """Reads one row group at a time, and only those that can hold the roads."""
    road, parts = road_column(table), []
    wanted = (pc.field("time_s") >= start_s) & (pc.field("time_s") < end_s)
    if roads is not None:
        wanted &= pc.field(road).isin(pa.array(list(roads), pa.string()))
    schema = pa.schema([(name, TABLES[table][name]) for name in columns])
    with _open(path) as file:
        stored = [name for name in file.schema_arrow.names if name in {*columns, road, "time_s"}]
        for group, ids in enumerate(_ranges(file, road)):
            if roads is None or ids is None or any(ids[0] <= each <= ids[1] for each in roads):
                parts.append(file.read_row_group(group, stored, use_threads=False).filter(wanted))
    if not parts:
        return schema.empty_table()
    found = pa.concat_tables(parts)
    return pa.table(
        {
            each.name: found[each.name] if each.name in stored else pa.nulls(len(found), each.type)
            for each in schema
        }
    )
