"""A replay's folder as the source. It is followed, so a replay may still be writing it."""

import threading
from collections.abc import Iterator
from pathlib import Path

from wavegrid.consumers.dashboard.store import Kind, MapStore
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.corridor import CorridorMap
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import Anomaly, SpeedMap

_LOOK_EVERY_S = 0.5
# Above the largest map that the settings allow a file to hold by default, 20,000 cells.
_MAX_LINE_BYTES = 64 * 2**20
_COMPARED_BYTES = 4096


class _Tail:
    """Hands a growing file's whole lines to the store, each once."""

    def __init__(self, path: Path, kind: Kind) -> None:
        self._path, self._kind = path, kind
        self._offset = 0
        self._last_bytes = b""
        """The bytes that end at the offset, to detect that the file was rewritten."""

    def rewind(self) -> None:
        self._offset, self._last_bytes = 0, b""

    def was_rewritten(self) -> bool:
        try:
            with self._path.open("rb") as file:
                file.seek(self._offset - len(self._last_bytes))
                return file.read(len(self._last_bytes)) != self._last_bytes
        except FileNotFoundError:
            return False

    def size_bytes(self) -> int:
        return self._path.stat().st_size if self._path.exists() else 0

    def read(self, store: MapStore, stop: threading.Event) -> Iterator[int]:
        """Yields the length of each line."""
        if not self._path.exists():
            return
        with self._path.open("rb") as file:
            file.seek(self._offset)
            while not stop.is_set() and (line := file.readline(_MAX_LINE_BYTES)):
                if len(line) < _MAX_LINE_BYTES and not _is_whole(line, self._kind):
                    return
                self._offset, self._last_bytes = self._offset + len(line), line[-_COMPARED_BYTES:]
                if text := _stripped(line):
                    store.add_record(self._kind, text, store.clock())
                yield len(line)


def _stripped(line: bytes) -> bytes:
    return line.removeprefix(b"\xef\xbb\xbf").strip()


def _is_whole(line: bytes, kind: Kind) -> bool:
    """A last line may lack its newline, or may be only half written."""
    try:
        return line.endswith(b"\n") or bool(kind.from_json(_stripped(line)))
    except ValueError:
        return False


class FolderSource:
    def __init__(self, folder: Path, store: MapStore) -> None:
        maps = folder if folder.is_file() else folder / "maps.jsonl"
        _check(maps)
        self._store, store.loading = store, 0.0
        self._tails = [
            _Tail(maps.with_name("anomalies.jsonl"), Anomaly),
            _Tail(maps.with_name("incidents.jsonl"), Incident),
            _Tail(maps.with_name("corridors.jsonl"), CorridorMap),
            _Tail(maps, SpeedMap),
        ]

    def __call__(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.catch_up(stop)
            stop.wait(_LOOK_EVERY_S)

    def catch_up(self, stop: threading.Event) -> None:
        try:
            if any(tail.was_rewritten() for tail in self._tails):
                self._store.forget()
                for tail in self._tails:
                    tail.rewind()
            total_bytes = max(1, sum(tail.size_bytes() for tail in self._tails))
            for tail in self._tails:
                for size_bytes in tail.read(self._store, stop):
                    if (share := self._store.loading) is not None:
                        self._store.loading = min(share + size_bytes / total_bytes, 1.0)
            self._store.problem = None
        except OSError as error:
            self._store.problem = f"The replay cannot be read: {error.strerror}"
        self._store.loading = None


def _check(maps: Path) -> None:
    remedy = "give the folder that `wavegrid replay` or `wavegrid archive` wrote"
    if not maps.is_file():
        raise WavegridError(f"{maps} does not exist: {remedy}")
    with maps.open("rb") as file:
        line = file.readline(_MAX_LINE_BYTES)
    if _stripped(line) and (line.endswith(b"\n") or not _stripped(line).startswith(b"{")):
        try:
            SpeedMap.from_json(_stripped(line))
        except ValueError as error:
            raise WavegridError(f"line 1 of {maps} is not a map ({error}): {remedy}") from None
