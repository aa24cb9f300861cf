"""Decides which reports go into the map, and with what weight.

A report is discarded only on evidence against that report. Where vehicles disagree, they are in
different lanes, and both are used.

A report is used at once but stays open for a few seconds, during which its vehicle's next
positions, or the traffic around it, can still tell against it. Only then does it enter the window.
Those seconds count from its arrival, so that a late report is judged as well as a prompt one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wavegrid.estimator.screening.appeared import AppearedVehicles
from wavegrid.estimator.screening.movement import measure
from wavegrid.estimator.screening.parked import Parked
from wavegrid.estimator.screening.quality_flags import BARRED, FAR_FROM_MAP, first_doubts
from wavegrid.estimator.screening.recent_reports import OPEN
from wavegrid.estimator.screening.report_buffer import ReportBuffer
from wavegrid.estimator.screening.results import NO_REPORTS, Finding, Reports, Withdrawal
from wavegrid.estimator.screening.settling import OPEN_S, as_probes, falling_due, settle
from wavegrid.estimator.screening.speed_unit import SpeedUnit
from wavegrid.estimator.screening.spikes import announce_runs
from wavegrid.estimator.screening.spoofing.copies import Copies
from wavegrid.estimator.screening.spoofing.groups import Groups
from wavegrid.estimator.screening.stations import Stations
from wavegrid.estimator.screening.suspects import Suspects
from wavegrid.estimator.screening.tracks import Tracks
from wavegrid.estimator.sorting import among
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask

TRAIL_S = 25.0  # The open reports, and as long again before them to judge them by
FAR_FROM_MAP_KMH = 28.0
# Where lanes differ, honest reports scatter about the map: far is also so many mean departures.
FAR_IN_DEPARTURES = 7.0
_FIRST_DEPARTURES = 10.0, 80.0  # A count and its sum in km/h: lanes differ until shown otherwise.
_DEPARTURES_KEPT = 2_000.0

Surroundings = Callable[[Floats, Floats], tuple[Floats, Floats, Floats] | None]
"""For times and positions: the map's lowest speed nearby, its speed there, and its highest."""


@dataclass(frozen=True, slots=True)
class Verdicts:
    accepted: Reports
    """Final, and given only once."""
    provisional: Reports
    trusted: Probes
    """The believed reports that have just arrived, about one a second from each vehicle."""
    findings: list[Finding] = field(default_factory=list)
    parked_m: list[float] = field(default_factory=list)
    """Where a standstill that is already in the window has turned out to be a parked car."""
    withdrawn: list[Withdrawal] = field(default_factory=list)


class Screen:
    def __init__(self, tick_s: float, *, enabled: bool = True) -> None:
        self._tick_s, self._enabled = float(tick_s), enabled
        self._trail, self._suspects, self._parked = ReportBuffer(), Suspects(), Parked()
        self._tracks, self._stations, self._groups = Tracks(), Stations(), Groups()
        self._copies, self._appeared = Copies(self._groups), AppearedVehicles(self._groups)
        self.speed_unit = SpeedUnit()
        self._departures: tuple[float, float] = _FIRST_DEPARTURES

    def take(
        self, probes: Probes, now_s: float, surroundings: Surroundings, *, final: bool = False
    ) -> Verdicts:
        if len(probes) or self._trail.recent.size:
            self._trail.renew(probes, now_s, TRAIL_S + self._tick_s * (self._tick_s > OPEN_S))
        recent = self._trail.recent
        if not recent.size:
            findings = self._groups.announce(now_s, final=final)
            return Verdicts(NO_REPORTS, NO_REPORTS, probes, findings)

        movement, until_s = measure(recent), math.inf if final else now_s
        if not self._enabled:
            due = (recent.fate == OPEN) & (until_s - recent.arrived_s >= OPEN_S)
            none = np.zeros_like(due)  # Are contradicted, or borne out
            accepted, provisional, arrived, *_ = settle(
                recent, first_doubts(recent.fate, none), due, none, movement.covers_s
            )
            return Verdicts(accepted, provisional, as_probes(arrived, recent.names))

        doubts = first_doubts(recent.fate, movement.contradicted)
        self.speed_unit.review(recent, doubts)
        findings = self._suspects.review(recent, doubts, movement, now_s)
        if self.speed_unit.suspected:  # The fault is the feed's, and not each vehicle's.
            findings = []
        if copies := self._copies.review(recent, now_s):
            doubts[among(recent.source, np.array(copies))] |= BARRED
        witnesses = self._tracks.witnesses(recent, doubts).without(copies)
        witnesses = self._appeared.review(recent, doubts, witnesses, now_s)
        findings += self._stations.review(recent, doubts, witnesses)
        parked_m = self._parked.review(recent, doubts, witnesses, now_s)
        due, alone = falling_due(recent, doubts, movement.speed_kmh, until_s, self._tick_s)
        if len(alone):
            doubts[self._far_from_map(alone, due[alone], surroundings)] |= FAR_FROM_MAP

        accepted, provisional, arrived, witness, false, rows = settle(
            recent, doubts, due, movement.borne_out, movement.covers_s
        )
        self._tracks.add(recent, witness, now_s)
        findings += announce_runs(recent, false.tolist())
        findings += self._groups.announce(now_s, final=final)
        trusted = as_probes(arrived, recent.names)
        withdrawn = [
            Withdrawal(int(recent.source[row]), recent.position_m.item(row))
            for row in rows.tolist()
        ]
        return Verdicts(accepted, provisional, trusted, findings, parked_m, withdrawn)

    def _far_from_map(self, rows: Indices, due: Mask, surroundings: Surroundings) -> Indices:
        """The last resort, for reports with no others of their source to be judged by."""
        recent = self._trail.recent
        if (around := surroundings(recent.time_s[rows], recent.position_m[rows])) is None:
            return rows[:0]
        lowest, recent.expected_kmh[rows], highest = around
        speed_kmh = recent.speed_kmh[rows]
        count, total_kmh = self._departures
        far_kmh = max(FAR_FROM_MAP_KMH, FAR_IN_DEPARTURES * total_kmh / count)

        departures_kmh = np.abs(speed_kmh - around[1])[due & np.isfinite(lowest)]
        count += len(departures_kmh)
        total_kmh += float(np.minimum(departures_kmh, FAR_FROM_MAP_KMH).sum())
        kept = min(_DEPARTURES_KEPT / count, 1.0)
        self._departures = kept * count, kept * total_kmh
        return rows[np.maximum(lowest - speed_kmh, speed_kmh - highest) > far_kmh]

    def state(self, thinning: int) -> dict[str, Any]:
        return {
            "trail": self._trail.state(thinning),
            "suspects": self._suspects.state(),
            "parked": self._parked.state(),
            "tracks": self._tracks.state(thinning),
            "stations": self._stations.state(),
            "departures": list(self._departures),
            "groups": self._groups.state(),
            "copies": self._copies.state(thinning),
            "speed_unit": self.speed_unit.state(),
            "appeared": self._appeared.state(),
        }

    def load(self, state: dict[str, Any]) -> None:
        self._trail.load(state["trail"])
        self._suspects.load(state["suspects"])
        self._parked.load(state["parked"])
        if "tracks" in state:  # Format 1 has none of these.
            self._tracks.load(state["tracks"])
            self._stations.load(state["stations"])
            self._departures = tuple(state["departures"])
        if "groups" in state:
            self._groups.load(state["groups"])
            self._copies.load(state["copies"])
        if "speed_unit" in state:
            self.speed_unit.load(state["speed_unit"])
        self._appeared.load(state.get("appeared", []))
