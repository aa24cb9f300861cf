"""An archive's offsets and recent message ids, in one SQLite file that is updated atomically."""

import hashlib
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from wavegrid.broker.resuming_reader import PartitionId
from wavegrid.model.errors import WavegridError

VERSION = 2
# A worker that crashes repeats what it sent since its checkpoint: 6 maps of a segment by default,
# 720 with the longest checkpoint_every_s, and some thousands in an unpaced replay.
REMEMBERED_IDS = 10_000

_TABLES = """
CREATE TABLE IF NOT EXISTS archive (timezone TEXT, batches INT);
CREATE TABLE IF NOT EXISTS offsets (
    topic TEXT, topic_id TEXT, part INT, next INT, PRIMARY KEY (topic, topic_id, part));
CREATE TABLE IF NOT EXISTS staged (name TEXT, path TEXT);
CREATE TABLE IF NOT EXISTS sources (source INTEGER PRIMARY KEY, count INT);
CREATE TABLE IF NOT EXISTS ids (
    source INT, tick INT, id INT, serial INT, PRIMARY KEY (source, tick, id)) WITHOUT ROWID;
"""
# Version 1 had no `tick`, so each batch changed pages all over the file.
_FROM_VERSION_1 = "INSERT INTO ids SELECT source, 0, id, serial FROM seen; DROP TABLE seen;"


class Ledger:
    """Locks its file for as long as it is open. Nothing is saved until `commit`."""

    def __init__(self, path: Path, timezone: str | None) -> None:
        self._path = path
        self._touched: set[int] = set()
        with self._explained():
            self._db = sqlite3.connect(path, timeout=0, isolation_level=None)
            try:
                self._open(timezone)
            except BaseException:
                self._db.close()
                raise

    def offsets(self) -> dict[PartitionId, int]:
        rows = self._db.execute("SELECT topic, topic_id, part, next FROM offsets")
        return {PartitionId(topic=t, topic_id=i, partition=p): offset for t, i, p, offset in rows}

    def staged(self) -> list[tuple[str, str]]:
        """The files of the last batch: each one's name while staged, and its final path."""
        return self._db.execute("SELECT * FROM staged").fetchall()

    def is_new(self, source: str, message_id: str, tick_s: float = 0.0) -> bool:
        """True once for each id, among the newest `REMEMBERED_IDS` of its source.

        `tick_s` is for frequent messages whose id implies their time. Their ids are then stored in
        order of time, so that a batch changes only the last pages of each source.
        """
        key, tick, digest = _digest(source), int(tick_s), _digest(message_id)
        with self._explained():
            known = "SELECT 1 FROM ids WHERE source = ? AND tick IN (0, ?) AND id = ?"
            if self._db.execute(known, (key, tick, digest)).fetchone():
                return False
            row = self._db.execute("SELECT count FROM sources WHERE source = ?", [key]).fetchone()
            serial = 1 + (row[0] if row else 0)
            self._db.execute("INSERT INTO ids VALUES (?, ?, ?, ?)", (key, tick, digest, serial))
            self._db.execute("REPLACE INTO sources VALUES (?, ?)", (key, serial))
        # Pruning reads all of a source's ids, so it is done seldom, and for a few at a time.
        if (serial + key) % (REMEMBERED_IDS // 10) == 0:
            self._touched.add(key)
        return True

    def commit(self, offsets: Mapping[PartitionId, int], staged: Sequence[tuple[str, str]]) -> None:
        with self._explained():
            self._db.executemany(
                "DELETE FROM ids WHERE source = :source AND serial <= "
                "(SELECT count FROM sources WHERE source = :source) - :kept",
                [{"source": key, "kept": REMEMBERED_IDS} for key in self._touched],
            )
            rows = [(at.topic, at.topic_id, at.partition, offset) for at, offset in offsets.items()]
            self._db.executemany("REPLACE INTO offsets VALUES (?, ?, ?, ?)", rows)
            self._db.execute("DELETE FROM staged")
            self._db.executemany("INSERT INTO staged VALUES (?, ?)", staged)
            self._db.execute("UPDATE archive SET batches = batches + 1")
            self._db.execute("COMMIT")
            self._db.execute("BEGIN")
        self._touched.clear()
        self.batches += 1

    def close(self) -> None:
        self._db.close()

    def _open(self, timezone: str | None) -> None:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        if (version := self._db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise WavegridError(f"{self._path} is of a newer wavegrid: upgrade this one")
        tables = _TABLES + _FROM_VERSION_1 * (version == 1)
        self._db.executescript(f"BEGIN EXCLUSIVE; {tables} PRAGMA user_version = {VERSION};")
        if not (row := self._db.execute("SELECT * FROM archive").fetchone()):
            row = (timezone or "UTC", 0)
            self._db.execute("INSERT INTO archive VALUES (?, ?)", row)
        self.timezone: str = row[0]
        self.batches: int = row[1]
        if timezone not in (None, self.timezone):
            raise WavegridError(
                f"{self._path.parent} has its dates in {self.timezone}, not {timezone}: "
                "leave --timezone out, or choose another folder"
            )
        self._db.execute("COMMIT")
        self._db.execute("BEGIN")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                message = f"another archive is writing to {self._path.parent}: stop it first"
                raise WavegridError(message) from None
            raise WavegridError(f"{self._path}: {error}") from None


def _digest(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), signed=True)
