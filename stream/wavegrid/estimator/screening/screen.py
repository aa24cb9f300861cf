"""Decides which reports go into the map, and with what weight.

A report is discarded only on evidence against that report. Where vehicles disagree, they are in
different lanes, and both are used.

A report is used at once but stays open for a few seconds, during which its vehicle's next
positions, or the traffic around it, can still contradict it. Only then does it enter the window.
Those seconds count from its arrival, so that a late report is checked as well as a prompt one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from wavegrid.estimator.columns import select
from wavegrid.estimator.screening.appeared import AppearedVehicles
from wavegrid.estimator.screening.movement import measure
from wavegrid.estimator.screening.parked import Parked
from wavegrid.estimator.screening.quality_flags import EXCLUDED, FAR_FROM_MAP, initial_flags
from wavegrid.estimator.screening.recent_reports import OPEN
from wavegrid.estimator.screening.report_buffer import ReportBuffer, ReportBufferState
from wavegrid.estimator.screening.results import Screened, Withdrawal
from wavegrid.estimator.screening.settling import OPEN_S, as_probes, find_due, settle, weighted
from wavegrid.estimator.screening.speed_unit import SpeedUnit
from wavegrid.estimator.screening.spikes import announce_runs
from wavegrid.estimator.screening.spoofing.copies import Copies
from wavegrid.estimator.screening.spoofing.groups import Groups
from wavegrid.estimator.screening.stations import Stations
from wavegrid.estimator.screening.suspects import Suspects
from wavegrid.estimator.screening.tracks import Points, Tracks
from wavegrid.estimator.sorting import among
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask

BUFFER_S = 25.0  # The open reports, and as long again before them to check them against
FAR_FROM_MAP_KMH = 28.0
# Valid reports scatter where lanes differ, so the limit is at least this many mean departures.
FAR_IN_DEPARTURES = 7.0
_MAX_DEPARTURE_KMH = 28.0  # A false report counts for no more in that mean.
_DEPARTURES_KEPT = 2_000.0

Surroundings = Callable[[Floats, Floats], tuple[Floats, Floats, Floats] | None]
"""For times and positions: the map's lowest speed nearby, its speed there, and its highest."""


@dataclass(slots=True)
class Checks:
    """What the checks remember from tick to tick."""

    suspects: Suspects = field(default_factory=Suspects)
    parked: Parked = field(default_factory=Parked)
    stations: Stations = field(default_factory=Stations)
    groups: Groups = field(default_factory=Groups)
    copies: Copies = field(default_factory=Copies)
    appeared: AppearedVehicles = field(default_factory=AppearedVehicles)
    speed_unit: SpeedUnit = field(default_factory=SpeedUnit)
    departures: float = 10.0
    departures_kmh: float = 80.0
    """The count and the sum of departures from the map. At first lanes are assumed to differ."""


@dataclass(frozen=True, slots=True)
class ScreenState:
    buffer: ReportBufferState
    tracks: Points
    checks: Checks


class Screen:
    def __init__(self, tick_s: float, *, enabled: bool = True) -> None:
        self._tick_s, self._enabled = float(tick_s), enabled
        self._buffer, self._tracks, self.checks = ReportBuffer(), Tracks(), Checks()

    def take(
        self, probes: Probes, now_s: float, surroundings: Surroundings, *, final: bool = False
    ) -> Screened:
        if len(probes) or len(self._buffer.recent.source):
            self._buffer.renew(probes, now_s, BUFFER_S + self._tick_s * (self._tick_s > OPEN_S))
        recent, names, checks = self._buffer.recent, self._buffer.names, self.checks
        if not len(recent.source):
            return Screened(probes, checks.groups.announce(now_s, final=final))

        movement, until_s = measure(recent), math.inf if final else now_s
        if not self._enabled:
            due = (recent.status == OPEN) & (until_s - recent.arrived_s >= OPEN_S)
            none = np.zeros_like(due)  # No report is contradicted or confirmed.
            rows = settle(recent, initial_flags(recent.status, none), due)
            reports = weighted(recent, none, movement.covers_s)
            trusted = select(reports, rows.accepted), select(reports, rows.provisional)
            return Screened(as_probes(recent, names, rows.arrived), [], *trusted)

        flags = initial_flags(recent.status, movement.contradicted)
        checks.speed_unit.review(recent, flags)
        findings = checks.suspects.review(recent, names, flags, movement, now_s)
        if checks.speed_unit.suspected:  # The fault is the feed's, and not each vehicle's.
            findings = []
        if copies := checks.copies.review(recent, names, checks.groups, now_s):
            flags[among(recent.source, np.array(copies))] |= EXCLUDED
        trajectories = self._tracks.trajectories(recent, flags).without(copies)
        trajectories = checks.appeared.review(recent, names, flags, trajectories, now_s)
        checks.appeared.report_vanished(checks.groups, now_s)
        findings += checks.stations.review(recent, names, flags, trajectories)
        parked_m = checks.parked.review(recent, flags, trajectories, now_s)
        due, alone = find_due(recent, flags, movement.speed_kmh, until_s, self._tick_s)
        if len(alone):
            flags[self._far_from_map(alone, due[alone], surroundings)] |= FAR_FROM_MAP

        rows = settle(recent, flags, due)
        self._tracks.add(recent, rows.reliable, now_s)
        findings += announce_runs(recent, names, rows.false.tolist())
        findings += checks.groups.announce(now_s, final=final)
        reports = weighted(recent, movement.confirmed, movement.covers_s)
        trusted = select(reports, rows.accepted), select(reports, rows.provisional)
        withdrawn = [
            Withdrawal(recent.source.item(row), recent.position_m.item(row))
            for row in rows.withdrawn.tolist()
        ]
        arrived = as_probes(recent, names, rows.arrived)
        parked = checks.parked.reported_since(now_s - self._tick_s)
        return Screened(arrived, findings, *trusted, parked_m, withdrawn, parked)

    def _far_from_map(self, rows: Indices, due: Mask, surroundings: Surroundings) -> Indices:
        """The last resort, for reports with no others of their source to be checked against."""
        recent = self._buffer.recent
        if (around := surroundings(recent.time_s[rows], recent.position_m[rows])) is None:
            return rows[:0]
        lowest, recent.expected_kmh[rows], highest = around
        speed_kmh = recent.speed_kmh[rows]
        count, total_kmh = self.checks.departures, self.checks.departures_kmh
        far_kmh = max(FAR_FROM_MAP_KMH, FAR_IN_DEPARTURES * total_kmh / count)

        departures_kmh = np.abs(speed_kmh - around[1])[due & np.isfinite(lowest)]
        count += len(departures_kmh)
        total_kmh += float(np.minimum(departures_kmh, _MAX_DEPARTURE_KMH).sum())
        kept = min(_DEPARTURES_KEPT / count, 1.0)
        self.checks.departures, self.checks.departures_kmh = kept * count, kept * total_kmh
        return rows[np.maximum(lowest - speed_kmh, speed_kmh - highest) > far_kmh]

    def snapshot(self, stride: int) -> ScreenState:
        return ScreenState(
            self._buffer.snapshot(stride), self._tracks.snapshot(stride), self.checks
        )

    def restore(self, state: ScreenState) -> None:
        self._buffer.restore(state.buffer)
        self._tracks.restore(state.tracks)
        self.checks = state.checks
