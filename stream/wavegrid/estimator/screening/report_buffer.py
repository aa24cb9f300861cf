"""Keeps the recent reports from tick to tick: adds the new, and forgets the old."""

from dataclasses import dataclass

import numpy as np

from wavegrid.estimator.columns import checked, select
from wavegrid.estimator.screening.recent_reports import (
    LONGEST_STEP_S,
    OPEN,
    BufferedReports,
    RecentReports,
    VehicleIds,
)
from wavegrid.estimator.sorting import marked, merged
from wavegrid.estimator.timing.deduplicator import source_key, source_keys
from wavegrid.model.probes import Probes
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Indices, Mask, jit_unchecked

MAX_ROWS = 150_000
_LAST_FEW = 5  # Enough to have three with movement on both sides
_ROLLING_KMH, _ENTERING_SHARE = 7.0, 0.6


@dataclass(frozen=True, slots=True)
class ReportBufferState:
    reports: BufferedReports
    vehicle_ids: list[str]


class ReportBuffer:
    names: VehicleIds

    def __init__(self) -> None:
        self.restore(ReportBufferState(_arrived(Probes.empty(), {}, 0.0), []))

    def _set(self, reports: BufferedReports, new: Mask) -> None:
        self._reports = reports
        derived = _derived(reports.source, reports.detector)
        self.recent = RecentReports(*reports, new, *derived)

    def renew(self, probes: Probes, now_s: float, memory_s: float) -> None:
        """Adds reports, and drops those that are neither open nor needed to check later ones."""
        recent = self.recent
        if len(self.names) > 2 * len(recent.first) + 64:
            sources = recent.source[recent.first].tolist()
            self.names = {0: ""} | {source: self.names[source] for source in sources}
        oldest_s = -np.inf
        if len(recent.source) > MAX_ROWS:
            oldest_s = np.partition(recent.time_s, -MAX_ROWS)[-MAX_ROWS]
        kept = _worth_keeping(recent, now_s, memory_s, oldest_s)
        reports, rows = merged(self._reports, kept, _arrived(probes, self.names, now_s))
        new = rows >= len(recent.source)
        useful = _not_frozen(reports, new)
        if np.count_nonzero(useful) < len(useful):
            reports, new = select(reports, useful), new[useful]
        self._set(reports, new)

    def snapshot(self, stride: int) -> ReportBufferState:
        reports = select(self._reports, slice(None, None, stride))
        sources = np.unique(reports.source).tolist()
        return ReportBufferState(reports, [self.names[source] for source in sources])

    def restore(self, state: ReportBufferState) -> None:
        self.names = {0: ""} | {source_key(name): name for name in state.vehicle_ids}
        self._set(checked(state.reports), np.zeros_like(state.reports.detector))


def _arrived(probes: Probes, names: VehicleIds, now_s: float) -> BufferedReports:
    size, source = len(probes), source_keys(probes.vehicle_id, names)
    report = probes.time_s, probes.position_m, probes.speed_kmh, source, probes.detector
    status, expected_kmh = np.full(size, OPEN, np.int8), np.zeros(size)
    return BufferedReports(*report, status, expected_kmh, probes.interval_s, np.full(size, now_s))


@jit_unchecked
def _derived(source: Indices, detector: Mask) -> tuple[Mask, Indices, Indices, Indices]:
    """The columns `tracked`, `first`, `last` and `group` of `RecentReports`."""
    size, count = len(source), 0
    tracked, group = np.empty(size, np.bool_), np.empty(size, np.intp)
    for row in range(size):
        tracked[row] = source[row] != 0 and not detector[row]
        count += row == 0 or source[row] != source[row - 1]
        group[row] = count - 1
    first, last = np.empty(count, np.intp), np.empty(count, np.intp)
    for row in range(size):
        first[group[size - 1 - row]], last[group[row]] = size - 1 - row, row
    return tracked, first, last, group


@jit_unchecked
def _worth_keeping(
    recent: RecentReports, now_s: float, memory_s: float, oldest_s: float
) -> Indices:
    time_s, arrived_s, status, tracked = (
        recent.time_s,
        recent.arrived_s,
        recent.status,
        recent.tracked,
    )
    kept = np.empty(len(time_s), np.bool_)
    for index, last in enumerate(recent.last):
        rows, awaited = range(recent.first[index], last + 1), False
        for row in rows:
            awaited |= status[row] == OPEN
        received = arrived_s[last] >= now_s - LONGEST_STEP_S
        for row in rows:
            lately = awaited and time_s[row] >= time_s[last] - memory_s
            needed = tracked[row] and (lately or (received and last - row < _LAST_FEW))
            wanted = needed or arrived_s[row] > now_s - memory_s
            kept[row] = (wanted and time_s[row] >= oldest_s) or status[row] == OPEN
    return marked(kept)


@jit_unchecked
def _not_frozen(reports: BufferedReports, new: Mask) -> Mask:
    """A receiver that has lost its signal repeats its last fix while the vehicle drives on.

    Such a report is neither false nor of any use. A vehicle that really stopped came in slowly.
    """
    time_s, position_m, speed_kmh = reports.time_s, reports.position_m, reports.speed_kmh
    source, detector = reports.source, reports.detector
    useful, first, fix = np.ones(len(time_s), np.bool_), 0, 0
    for row in range(1, len(time_s)):
        if source[row] != source[row - 1]:
            first = fix = row
        elif position_m[row] != position_m[row - 1]:
            fix = row
        elif new[row] and source[row] and not detector[row] and speed_kmh[row] > _ROLLING_KMH:
            before = max(fix - 1, first)
            step_s = max(time_s[fix] - time_s[before], 1e-3)
            entering_kmh = KMH_PER_MPS * (position_m[fix] - position_m[before]) / step_s
            reported_kmh = min(max(speed_kmh[fix], _ROLLING_KMH), speed_kmh[row])
            if entering_kmh >= _ENTERING_SHARE * reported_kmh:
                useful[row] = False
    return useful
