"""Reports that wait for their tick to close, in bounded memory."""

import numpy as np

from wavegrid.model.probes import Probes

MAX_PENDING = 100_000  # About 16,000 reports a second on one segment.
_FAIR_SHARE = 1_000  # Far more than a vehicle at 10 Hz sends in a tick.
_MAX_PARTS = 64  # Each part has a fixed cost in memory, which matters when it is one report.


class Pending:
    def __init__(self) -> None:
        # So there is always a join, and what leaves is a plain copy, as compiled code needs.
        self._parts = [Probes.empty()]
        self._rows = 0

    def add(self, probes: Probes) -> list[Probes]:
        """Returns the reports that had to go to make room."""
        dropped = []
        while self._rows + len(probes) > MAX_PENDING:
            room = MAX_PENDING - self._rows
            self._parts.append(probes[:room])
            probes = probes[room:]
            dropped.append(self._thin())
        self._parts.append(probes)
        self._rows += len(probes)
        if len(self._parts) > _MAX_PARTS:
            self._keep(self.all())
        return dropped

    def all(self) -> Probes:
        return Probes.join(self._parts)

    def take_before(self, time_s: float) -> Probes:
        probes = self.all()
        due = probes.usable_s < time_s
        count = np.count_nonzero(due)
        # As reports come in order, this spares a copy of each column.
        if np.count_nonzero(due[:count]) == count:
            self._keep(probes[count:])
            return probes[:count]
        self._keep(probes[~due])
        return probes[due]

    def _keep(self, probes: Probes) -> None:
        self._parts, self._rows = [probes], len(probes)

    def _thin(self) -> Probes:
        """A vehicle that floods the feed loses its surplus. Failing that, everyone loses half."""
        probes = self.all()
        _, source, sent = np.unique(probes.vehicle_id, return_inverse=True, return_counts=True)
        rank = np.empty(len(probes), int)
        rank[np.argsort(source, kind="stable")] = np.arange(len(probes)) - np.repeat(
            np.cumsum(sent) - sent, sent
        )
        stride = np.where(probes.vehicle_id == "", 1, -(-sent[source] // _FAIR_SHARE))
        keep = rank % stride == 0
        if keep.mean() > 0.9:
            keep = (rank + source) % 2 == 0
        self._keep(probes[keep])
        return probes[~keep]
