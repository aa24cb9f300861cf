"""An archive as the source. Only the maps around the time that a page asks for are read."""

import math
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from wavegrid.consumers.archive.reader import ArchiveReader
from wavegrid.consumers.dashboard.store import MapStore
from wavegrid.consumers.dashboard.summary import STRIP_CELLS
from wavegrid.consumers.dashboard.timeline import COLUMN_FIELDS, Json, worst_maps
from wavegrid.consumers.dashboard.views import Level, roads_of
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.corridor import CorridorMap
from wavegrid.model.messages.outputs import SpeedMap

_LOOK_EVERY_S = 30.0
_VALID_S = 15.0  # A map's default validity
_READ_AHEAD_S = 60.0  # So that playing does not read the files for each map
_INCIDENTS_BACK_S = 900.0  # Longer than an incident is shown after its last message
_WINDOWS = 4
_WINDOW_BYTES = 16 * 2**20


@dataclass(frozen=True, slots=True)
class _Window:
    """One road's maps, which serve any time from `from_s` to `to_s`."""

    key: tuple[Level, str, float]
    from_s: float
    to_s: float
    store: MapStore


class ArchiveSource:
    """Keeps the archive's last maps in `store`, and makes a small store for any earlier time."""

    def __init__(self, folder: Path, store: MapStore, segments: Sequence[Segment] = ()) -> None:
        self._reader, self._store, self._segments = ArchiveReader(folder), store, segments
        if (span := self._reader.span()) is None:
            raise WavegridError(f"the archive in {folder} has no maps yet")
        self.first_s, self.last_s = span
        self._windows: list[_Window] = []
        # One read of each kind at a time bounds the memory.
        self._reading, self._reading_road = threading.Lock(), threading.Lock()
        self._all_roads = lru_cache(_WINDOWS)(self._read_all_roads)
        self._timeline = lru_cache(_WINDOWS)(self._read_timeline)
        store.loading = 0.0

    def __call__(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.catch_up()
            stop.wait(_LOOK_EVERY_S)

    def catch_up(self) -> None:
        """Follows an archive that is still being written."""
        try:
            span = self._reader.span() or (self.first_s, self.last_s)
            if self._store.loading is not None or span[1] != self.last_s:
                with self._reading:
                    self._fill(self._store, span[1])
            (self.first_s, self.last_s), self._store.problem = span, None
        except (WavegridError, OSError) as error:
            self._store.problem = f"The archive cannot be read: {error}"
        self._store.loading = None

    def all_roads(self, at_s: float) -> MapStore:
        """Every road's map at a time."""
        with self._reading:
            return self._all_roads(at_s, self.last_s)

    def one_road(self, level: Level, name: str, at_s: float, span_s: float) -> MapStore:
        """A road's maps, anomalies and incidents in the span that ends at a time."""
        key = level, name, span_s
        with self._reading_road:
            for window in self._windows:
                if window.key == key and window.from_s <= at_s <= window.to_s:
                    return window.store
            window = self._read_window(level, name, at_s, span_s)
            self._windows = [window, *self._windows[: _WINDOWS - 1]]
        return window.store

    def timeline(self, level: Level, name: str, from_s: float, to_s: float) -> Json | None:
        return self._timeline(level, name, from_s, min(to_s, self.last_s + 1))

    def _new_store(self) -> MapStore:
        with self._store.lock:
            segments, corridors = list(self._store.roads), list(self._store.corridors)
        store = MapStore(
            self._store.source,
            self._segments,
            corridors,
            recording=True,
            history_bytes=_WINDOW_BYTES,
            share_history=False,
        )
        store.list_segments(segments)
        return store

    def _read_all_roads(self, at_s: float, last_s: float) -> MapStore:
        """`last_s` is only a key of the cache."""
        self._fill(store := self._new_store(), at_s)
        return store

    def _fill(self, store: MapStore, at_s: float) -> None:
        span = at_s - _VALID_S, math.nextafter(at_s, math.inf)
        for incident in self._reader.incidents(None, at_s - _INCIDENTS_BACK_S, span[1]):
            store.add_incident(incident)
        for anomaly in self._reader.anomalies(None, at_s - _INCIDENTS_BACK_S, span[1]):
            store.add_anomaly(anomaly)
        for speed_map in self._reader.maps(None, *span):
            store.add_map(speed_map, speed_map.time_s)
        for joined in self._reader.corridors(None, *span):
            store.add_map(joined, joined.time_s)

    def _read_window(self, level: Level, name: str, at_s: float, span_s: float) -> _Window:
        store, start_s, end_s = self._new_store(), at_s - span_s - _VALID_S, at_s + _READ_AHEAD_S
        read = self._reader.maps if level == "segment" else self._reader.corridors
        to_s = at_s
        for message in _one_run_after(read(name, start_s, end_s), at_s):
            store.add_map(message, message.time_s, b"{}")  # Only /api needs the JSON.
            to_s = max(to_s, message.time_s)
        if (road := roads_of(store, level).get(name)) and road.newest:
            segments = [part.segment for part in road.newest.parts]
            for anomaly in self._reader.anomalies(segments, start_s, end_s):
                store.add_anomaly(anomaly)
            for incident in self._reader.incidents(segments, start_s - _INCIDENTS_BACK_S, end_s):
                store.add_incident(incident)
        return _Window((level, name, span_s), at_s, to_s, store)

    def _read_timeline(self, level: Level, name: str, from_s: float, to_s: float) -> Json | None:
        """It shows queues instead of speeds, because a day's cells would take too long to read."""
        own = ("listed_queues",) if level == "segment" else ()
        fields = (*COLUMN_FIELDS, "tick_s", "length_m", *own)
        table = "maps" if level == "segment" else "corridors"
        if not (parts := list(self._reader.files.rows(table, [name], from_s, to_s, fields))):
            return None
        maps = pa.concat_tables(parts)
        times_s, travel_s = (maps[each].to_numpy() for each in ("time_s", "travel_time_s"))
        span, chosen = worst_maps(times_s, travel_s, maps["tick_s"][0].as_py())
        rows = maps.take(chosen).to_pylist()
        queues = {row["time_s"]: row.get("listed_queues") or [] for row in rows}
        if level == "corridor":
            fields = ("time_s", "back_m", "front_m", "speed_kmh")
            for part in self._reader.files.rows("corridor_queues", [name], from_s, to_s, fields):
                shown = np.isin(part["time_s"].to_numpy(), times_s[chosen])
                for queue in part.filter(shown).to_pylist():
                    queues[queue["time_s"]].append(queue)
        columns = [
            {field: row[field] for field in COLUMN_FIELDS}
            | {"strip_kmh": _strip(queues[row["time_s"]], row["length_m"])}
            for row in rows
        ]
        return span | {"columns": columns, "queues_only": True}


def _one_run_after(
    messages: Iterable[SpeedMap | CorridorMap], at_s: float
) -> Iterator[SpeedMap | CorridorMap]:
    """Stops at a new run that starts after a time, because it would replace the earlier maps."""
    run = None
    for message in messages:
        if message.time_s > at_s and message.run != run:
            return
        run = message.run
        yield message


def _strip(queues: Iterable[dict[str, Any]], length_m: float) -> list[int | None]:
    strip: list[int | None] = [None] * STRIP_CELLS
    for queue in sorted(queues, key=lambda each: -each["speed_kmh"]):
        first = max(int(STRIP_CELLS * queue["back_m"] / length_m), 0)
        stop = min(math.ceil(STRIP_CELLS * queue["front_m"] / length_m), STRIP_CELLS)
        for index in range(first, stop):
            strip[index] = min(round(queue["speed_kmh"]), 254)
    return strip
