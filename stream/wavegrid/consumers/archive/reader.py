"""Reads messages back from an archive, for playback and for filling a history."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from wavegrid.consumers.archive import messages
from wavegrid.consumers.archive.files import ArchiveFiles
from wavegrid.consumers.archive.folder import LEDGER
from wavegrid.consumers.archive.messages import Row
from wavegrid.consumers.archive.tables import CELL_COLUMNS, road_column
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.corridor import CorridorMap
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import Anomaly, QueueEvent, SpeedMap
from wavegrid.model.probes import Floats

Roads = str | Collection[str] | None
"""One id, several, or None for all."""

_CELLS_AT_ONCE = 500_000  # About 50 MB while they are read
_QUEUE_LOOK_BACK_S = 300.0  # A queue that stands has an event at least once a minute.


def is_archive(path: Path) -> bool:
    return (path / LEDGER).is_file() or any(path.glob("maps/date=*"))


class ArchiveReader:
    """Yields messages in the order in which they were archived, which is by time within a run.

    A span includes `start_s` and excludes `end_s`. Memory does not grow with its length. With
    `step_s`, only the first tick of each such interval is given, which is faster.
    """

    def __init__(self, folder: Path) -> None:
        if not is_archive(folder):
            raise WavegridError(f"{folder} is not a folder that `wavegrid archive --out` wrote")
        self.files = ArchiveFiles(folder)
        """For columns alone, such as a day's travel times. That is far faster than messages."""

    def dates(self) -> list[str]:
        """The dates that have maps, in the archive's time zone."""
        return self.files.dates("maps")

    def span(self, date: str | None = None) -> tuple[float, float] | None:
        """The times of the first and the last map, of one date or of all."""
        return self.files.span("maps", date)

    def segment_ids(self, start_s: float = -math.inf, end_s: float = math.inf) -> list[str]:
        return self._ids("maps", start_s, end_s)

    def corridor_ids(self, start_s: float = -math.inf, end_s: float = math.inf) -> list[str]:
        return self._ids("corridors", start_s, end_s)

    def maps(
        self,
        segments: Roads,
        start_s: float = -math.inf,
        end_s: float = math.inf,
        *,
        step_s: float = 0.0,
    ) -> Iterator[SpeedMap]:
        """Maps with their live row alone, as on the live topic."""
        for table in self.files.rows("maps", _listed(segments), start_s, end_s):
            for rows in _pieces(_thinned(table, step_s)):
                yield from self._maps_of(rows)

    def corridors(
        self,
        corridors: Roads,
        start_s: float = -math.inf,
        end_s: float = math.inf,
        *,
        step_s: float = 0.0,
    ) -> Iterator[CorridorMap]:
        """The speeds are joined again from the segments' rows. All else is as it was published."""
        for table in self.files.rows("corridors", _listed(corridors), start_s, end_s):
            for rows in _pieces(_thinned(table, step_s)):
                yield from self._corridors_of(rows)

    def queue_events(
        self, segments: Roads, start_s: float = -math.inf, end_s: float = math.inf
    ) -> Iterator[QueueEvent]:
        return map(messages.queue_event, self._rows("queues", _listed(segments), start_s, end_s))

    def anomalies(
        self, segments: Roads, start_s: float = -math.inf, end_s: float = math.inf
    ) -> Iterator[Anomaly]:
        return map(messages.anomaly, self._rows("anomalies", _listed(segments), start_s, end_s))

    def incidents(
        self, segments: Roads, start_s: float = -math.inf, end_s: float = math.inf
    ) -> Iterator[Incident]:
        """One that began before `start_s` appears with its next update."""
        return map(messages.incident, self._rows("incidents", _listed(segments), start_s, end_s))

    def _ids(self, table: str, start_s: float, end_s: float) -> list[str]:
        parts = self.files.rows(table, None, start_s, end_s, [road_column(table)])
        return sorted({name for part in parts for name in part[0].unique().to_pylist()})

    def _rows(
        self, table: str, roads: Collection[str] | None, start_s: float, end_s: float
    ) -> Iterator[Row]:
        for part in self.files.rows(table, roads, start_s, end_s):
            yield from _as_rows(part)

    def _maps_of(self, rows: Sequence[Row]) -> Iterator[SpeedMap]:
        segments, (start_s, end_s) = {row["segment"] for row in rows}, _span_of(rows)
        cells = self._cells(segments, start_s, end_s, {row["time_s"] for row in rows})
        events: dict[str, list[Row]] = {}
        if any(row["queues"] and row["listed_queues"] is None for row in rows):
            for event in self._rows("queues", segments, start_s - _QUEUE_LOOK_BACK_S, end_s):
                events.setdefault(event["segment"], []).append(event)
        for row in rows:
            own = cells.get((row["segment"], row["run"], row["time_s"]))
            yield messages.speed_map(row, own, events.get(row["segment"], ()))

    def _corridors_of(self, rows: Sequence[Row]) -> Iterator[CorridorMap]:
        span, times_s = _span_of(rows), {row["time_s"] for row in rows}
        segments = {name for row in rows for name in row["segments"]}
        heads = [row for row in self._rows("maps", segments, *span) if row["time_s"] in times_s]
        maps: dict[float, dict[str, SpeedMap]] = {}
        for each in self._maps_of(heads) if heads else ():
            maps.setdefault(each.time_s, {})[each.segment] = each
        queues: dict[tuple[str, int, float], list[Row]] = {}
        for queue in self._rows("corridor_queues", {row["corridor"] for row in rows}, *span):
            queues.setdefault((queue["corridor"], queue["run"], queue["time_s"]), []).append(queue)
        for row in rows:
            own = queues.get((row["corridor"], row["run"], row["time_s"]), [])
            yield messages.corridor_map(row, maps.get(row["time_s"], {}), own)

    def _cells(
        self, segments: Collection[str], start_s: float, end_s: float, times_s: Collection[float]
    ) -> dict[tuple[str, int, float], dict[str, Floats]]:
        """The live rows by segment, run and time. A map's cells are adjacent, from position 0."""
        found, keys = {}, ("segment", "run", "time_s")
        for part in self.files.rows("live", segments, start_s, end_s, (*keys, *CELL_COLUMNS)):
            firsts = np.flatnonzero(part["position_m"].to_numpy() == 0).tolist()
            columns = {
                name: part[name].to_numpy()
                for name in CELL_COLUMNS
                if name != "position_m" and part[name].null_count < len(part)
            }
            owners = zip(*(part[key].take(firsts).to_pylist() for key in keys), strict=True)
            for owner, first, stop in zip(owners, firsts, [*firsts[1:], len(part)], strict=True):
                if owner[2] in times_s:
                    found[owner] = {name: each[first:stop].copy() for name, each in columns.items()}
        return found


def _listed(roads: Roads) -> Collection[str] | None:
    return [roads] if isinstance(roads, str) else roads


def _as_rows(table: Any) -> Iterator[Row]:
    for batch in table.drop_columns("time").to_batches(1024):
        yield from batch.to_pylist()


def _thinned(table: Any, step_s: float) -> Iterable[Row]:
    if step_s > 0:
        first = table["time_s"].to_numpy() % step_s < table["tick_s"].to_numpy() - 1e-6
        table = table.filter(pa.array(first))
    return _as_rows(table.sort_by([("run", "ascending"), ("time_s", "ascending")]))


def _pieces(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """Groups rows so that the cells of each group fit in memory."""
    piece: list[Row] = []
    cells = 0.0
    for row in rows:
        piece.append(row)
        cells += max(row["length_m"] / (row["cell_m"] or 10.0), 100)
        if cells >= _CELLS_AT_ONCE:
            yield piece
            piece, cells = [], 0.0
    if piece:
        yield piece


def _span_of(rows: Sequence[Row]) -> tuple[float, float]:
    times_s = [row["time_s"] for row in rows]
    return min(times_s), math.nextafter(max(times_s), math.inf)
