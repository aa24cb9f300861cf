"""Filters a file's rows by site, lane, direction or vehicle, and logs the selection."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.table.chunk import Chunk
from wavegrid.intake.files.table.names import encode, label


class RowFilter:
    """Applies one of `--site`, `--lane` and `--direction`.

    Without the flag, several values are combined if `mix` is set, and are an error if not.
    """

    def __init__(self, role: str, flag: str | None, report: ReadLog, *, mix: bool) -> None:
        self._role, self._flag, self._report = role, flag, report
        everything = flag is None or label(flag) == "all"
        self._wanted = None if everything else {label(p) for p in [flag or "", *_parts(flag)]}
        self._mix = mix or flag is not None
        self._rows: Counter[str] = Counter()

    def apply(self, chunk: Chunk) -> Chunk:
        if self._role not in chunk.cells:
            return chunk
        codes, labels = encode(chunk.cells[self._role], label)
        for name, rows in zip(labels, np.bincount(codes).tolist(), strict=True):
            self._rows[name] += rows
        if not self._mix and len(self._names()) > 1:
            # The rest is read only to list the choices.
            return chunk[np.zeros(len(chunk), bool)]
        if self._wanted is None:
            return chunk
        keep = np.array([name in self._wanted for name in labels], bool)[codes]
        self._report.leave_out(f"other_{self._role}", np.count_nonzero(~keep))
        return chunk[keep]

    def conclude(self) -> None:
        role, names = self._role, self._names()
        if self._wanted is not None and role == "site" and not self._rows:
            self._report.warn("--site is not used, since the file names no sites")
        elif self._wanted is not None:
            chosen = [name for name in names if name in self._wanted]
            unknown = [part for part in _parts(self._flag) if label(part) not in names]
            if self._report.rows and unknown and label(self._flag or "") not in names:
                has = f"it has {listed(names)}" if names else f"it names no {role}s"
                raise self._report.error(f"no row is of {role} {listed(unknown)}: {has}")
            self._report.note(f"{role} {listed(chosen)}, of {listed(names)}")
        elif len(names) > 1 and not self._mix:
            sizes = listed(f"{name} ({self._rows[name]:,} rows)" for name in names)
            raise self._report.error(f"it holds the {role}s {sizes}: choose with --{role}")
        elif len(names) > 1:
            self._report.note(f"{role}s {listed(names)} together (choose with --{role})")
        elif names:
            self._report.note(f"{role} {listed(names)}")

    def _names(self) -> list[str]:
        return sorted(filter(None, self._rows), key=lambda n: n.zfill(9) if n.isdigit() else n)


def _parts(flag: str | None) -> list[str]:
    return (flag or "").split(",")


def draw_vehicles(
    vehicle_id: NDArray[np.object_], share: float, seed: int, report: ReadLog
) -> NDArray[np.bool_]:
    """A mask of whole vehicles. With one seed, a larger share holds every smaller one."""
    ids = vehicle_id.tolist()
    vehicles = sorted(set(ids) - {""})
    if not vehicles:
        raise report.error("--share draws vehicles, and it has no vehicle ids")
    order = np.random.default_rng(seed).permutation(len(vehicles))
    drawn = {vehicles[index] for index in order[: max(1, round(share * len(vehicles)))]}
    keep = np.fromiter(map(drawn.__contains__, ids), bool, len(ids))
    report.note(f"{len(drawn):,} of {len(vehicles):,} vehicles drawn with seed {seed}")
    report.leave_out("not_drawn", np.count_nonzero(~keep))
    return keep
