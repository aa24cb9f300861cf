"""Reports that wait for their tick to close, in bounded memory."""

import numpy as np
from numpy.typing import NDArray

from wavegrid.model.probes import Probes

MAX_PENDING = 100_000  # About 16,000 reports a second on one segment.
_FAIR_SHARE = 1_000  # Far more than a vehicle at 10 Hz sends in a tick.
_MAX_PARTS = 64  # Each part has a fixed cost in memory, which matters when it is one report.
_SPEED_CLASS_KMH, _STRETCH_M = 20.0, 100.0  # Reports within both are alike.


class Pending:
    def __init__(self) -> None:
        # The empty part forces a join, which makes the plain copy that compiled code needs.
        self._parts = [Probes.empty()]
        self._rows = 0

    def add(self, probes: Probes) -> list[Probes]:
        """Returns the reports that were dropped to stay within the limit."""
        dropped = []
        while self._rows + len(probes) > MAX_PENDING:
            free = MAX_PENDING - self._rows
            self._parts.append(probes[:free])
            probes = probes[free:]
            dropped.append(self._downsample())
        self._parts.append(probes)
        self._rows += len(probes)
        if len(self._parts) > _MAX_PARTS:
            self.all()
        return dropped

    def all(self) -> Probes:
        self._keep(Probes.join(self._parts))
        return self._parts[0]

    def take(self, due: NDArray[np.bool_]) -> Probes:
        """Removes and returns these rows of `all`."""
        probes = self.all()
        count = np.count_nonzero(due)
        # As reports come in order, this spares a copy of each column.
        if np.count_nonzero(due[:count]) == count:
            self._keep(probes[count:])
            return probes[:count]
        self._keep(probes[~due])
        return probes[due]

    def _keep(self, probes: Probes) -> None:
        self._parts, self._rows = [probes], len(probes)

    def _downsample(self) -> Probes:
        """A vehicle that floods the feed loses its surplus. Otherwise, every source loses half."""
        probes = self.all()
        _, source, sent = np.unique(probes.vehicle_id, return_inverse=True, return_counts=True)
        rank = _rank_in_group(source)
        stride = np.where(probes.vehicle_id == "", 1, -(-sent[source] // _FAIR_SHARE))
        keep = rank % stride == 0
        if keep.mean() > 0.9:
            keep = (rank + source) % 2 == 0
        self._keep(probes[keep])
        return probes[~keep]


def most_informative(probes: Probes, rows: int) -> Probes:
    """Selects `rows` reports, and keeps their order.

    First come detectors and each vehicle's newest report in each speed class, then one a second.
    Within those, all stretches and speed classes get equal shares, so a rare slow report is kept.
    """
    if rows >= len(probes):
        return probes
    newest_first = np.argsort(-probes.time_s, kind="stable")
    each = probes[newest_first]
    _, source = np.unique(each.vehicle_id, return_inverse=True)
    speed = np.nan_to_num(each.speed_kmh, nan=-1.0) // _SPEED_CLASS_KMH
    priority = np.full(len(each), 2)
    priority[_rank_in_group(source, speed, each.time_s // 1) == 0] = 1
    priority[each.vehicle_id == ""] = 1
    priority[(_rank_in_group(source, speed) == 0) | each.detector] = 0
    turn = _rank_in_group(priority, speed, each.position_m // _STRETCH_M)
    return probes[np.sort(newest_first[np.lexsort((speed, turn, priority))[:rows]])]


def _rank_in_group(*keys: NDArray[np.number]) -> NDArray[np.intp]:
    """For each row, how many earlier rows have the same keys."""
    order, rows = np.lexsort(keys), np.arange(len(keys[0]))
    starts = np.any([np.diff(key[order], prepend=0) != 0 for key in keys], axis=0)
    rank = np.empty_like(rows)
    rank[order] = rows - np.maximum.accumulate(rows * starts)
    return rank
