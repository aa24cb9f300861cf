"""An archive's folder. A batch of files and the offsets behind it are saved atomically.

The files are written to `_staging`. One commit of the ledger then names them and the offsets, and
they are moved into place. After a crash the files that it names are moved, and the rest deleted.
"""

import os
import time
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pyarrow.parquet as pq

from wavegrid.broker.resuming_reader import PartitionId, PartitionRecord
from wavegrid.consumers.archive.ledger import Ledger
from wavegrid.consumers.archive.probes import ProbeCollector
from wavegrid.consumers.archive.tables import TABLES, Kind, Rows, as_table, read, unreadable
from wavegrid.model import logs
from wavegrid.model.errors import WavegridError

LEDGER = "_ledger.sqlite"
ROW_GROUP_ROWS = 65_536


class ArchiveFolder:
    def __init__(
        self, folder: Path, timezone: str | None = None, probes: ProbeCollector | None = None
    ) -> None:
        """With no `timezone`, dates are those of the folder, or UTC in a new one."""
        if timezone is not None:
            _zone(timezone)
        self._folder, self._staging = folder, folder / "_staging"
        self.probes = probes
        if not (folder / LEDGER).exists() and any(
            any(folder.glob(f"{table}/*/*.parquet")) for table in TABLES
        ):
            raise WavegridError(
                f"{folder} has an archive's files but no {LEDGER}, so they would be repeated: "
                "put it back, or choose another folder"
            )
        self._staging.mkdir(parents=True, exist_ok=True)
        self._ledger = Ledger(folder / LEDGER, timezone)
        self._zone = _zone(self._ledger.timezone)
        self._held: defaultdict[tuple[str, str], list[Rows]] = defaultdict(list)
        self._repeats = 0
        self._kept_offsets = self._ledger.offsets()
        self.offsets: dict[PartitionId, int] = dict(self._kept_offsets)
        """The next to read, counting what is held but not yet written."""
        self.held_bytes = 0
        """A rough measure of the memory that writing will take."""
        self._move_into_place()

    def take(self, kind: Kind, record: PartitionRecord, now_s: float) -> None:
        self.offsets[record.partition_id] = record.offset + 1
        if record.value is None:
            return
        if kind == "probe":
            self.held_bytes += self.probes.add(record, now_s) if self.probes else 0
            return
        try:
            source, message_id, all_rows = read(kind, record.value)
            dates = [self._date(rows.time_s) for rows in all_rows]
        except ValueError as error:
            all_rows, dates = [unreadable(record, str(error), now_s)], [self._date(now_s)]
        else:
            tick_s = all_rows[0].time_s if kind in ("map", "corridor") else 0.0
            if not self._ledger.is_new(source, message_id, tick_s):
                self._repeats += 1
                return
        for rows, date in zip(all_rows, dates, strict=True):
            self._held[rows.table, date].append(rows)
            self.held_bytes += rows.size_bytes

    def write(self) -> None:
        """Puts all that is held into files."""
        if self.offsets == self._kept_offsets:
            return
        for probes in self.probes.drain(time.time()) if self.probes else ():
            self._held[probes.table, self._date(probes.time_s)].append(probes)
        batch = f"{self._ledger.batches:09}"
        staged, counts = [], dict.fromkeys((table for table, _ in self._held), 0)
        for (name, date), rows in self._held.items():
            table, file_name = as_table(name, rows), f"{name}-{date}-{batch}.part"
            with (self._staging / file_name).open("wb") as file:
                pq.write_table(table, file, compression="zstd", row_group_size=ROW_GROUP_ROWS)
                file.flush()
                os.fsync(file.fileno())
            staged.append((file_name, f"{name}/date={date}/{batch}.parquet"))
            counts[name] += len(table)
        _sync(self._staging)
        self._ledger.commit(self.offsets, staged)
        self._move_into_place()
        logs.info("archived", "wrote a batch", rows=counts, repeats=self._repeats)
        if count := counts.get("unreadable"):
            where = self._folder / "unreadable"
            logs.warning("unreadable", f"{count} records are not messages: see {where}")
        self._held.clear()
        self._kept_offsets, self.held_bytes, self._repeats = dict(self.offsets), 0, 0

    def close(self) -> None:
        """Drops what has not been written. It is read again at the next start."""
        self._ledger.close()

    def _move_into_place(self) -> None:
        for name, path in self._ledger.staged():
            if (staged := self._staging / name).exists():
                target = self._folder / path
                target.parent.mkdir(parents=True, exist_ok=True)
                staged.replace(target)
                for folder in (target.parent, target.parent.parent, self._folder):
                    _sync(folder)
        for unfinished in self._staging.glob("*.part"):
            unfinished.unlink()

    def _date(self, time_s: float) -> str:
        try:
            return datetime.fromtimestamp(time_s, self._zone).date().isoformat()
        except (ValueError, OverflowError, OSError):
            raise ValueError("time_s is not a date") from None


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise WavegridError(
            f"--timezone {name!r} is not known: write one such as America/Chicago"
        ) from None


def _sync(folder: Path) -> None:
    """Makes a folder's entries survive a power cut, where the system can."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
