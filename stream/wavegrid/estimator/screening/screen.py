"""Decides which reports go into the map, and with what weight.

A report is used at once but stays open for a few seconds, during which its vehicle's next
positions, or the traffic around it, can still tell against it. Only then does it enter the window.
Those seconds count from its arrival, so that a late report is judged as well as a prompt one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wavegrid.estimator.screening.handover import just_arrived, weighed
from wavegrid.estimator.screening.invented.contests import Contests
from wavegrid.estimator.screening.invented.copies import Copies
from wavegrid.estimator.screening.invented.groups import Groups
from wavegrid.estimator.screening.movement import measure
from wavegrid.estimator.screening.parked import Parked
from wavegrid.estimator.screening.recent_reports import (
    ACCEPTED,
    CLOSED,
    FALSE,
    LONGEST_STEP_S,
    OPEN,
    RecentReports,
)
from wavegrid.estimator.screening.results import Contest, Finding, Reports
from wavegrid.estimator.screening.slow_lanes import SLOW_KMH, SlowLanes
from wavegrid.estimator.screening.spikes import announce_runs
from wavegrid.estimator.screening.stations import Stations
from wavegrid.estimator.screening.suspects import Suspects
from wavegrid.estimator.screening.tracks import Tracks
from wavegrid.estimator.screening.trail import Trail
from wavegrid.estimator.sorting import among
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Mask, compiled

OPEN_S = 10.0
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
    contests: list[Contest] = field(default_factory=list)
    overruled_m: list[float] = field(default_factory=list)
    """Where slow reports are left out because the others pass them."""


class Screen:
    def __init__(self, tick_s: float, *, enabled: bool = True) -> None:
        self._tick_s, self._enabled = float(tick_s), enabled
        self._trail, self._suspects, self._parked = Trail(), Suspects(), Parked()
        self._tracks, self._slow_lanes, self._stations = Tracks(), SlowLanes(), Stations()
        self._groups = Groups()
        self._copies, self._contests = Copies(self._groups), Contests(self._groups)
        self._departures: tuple[float, float] = _FIRST_DEPARTURES

    def take(
        self, probes: Probes, now_s: float, surroundings: Surroundings, *, final: bool = False
    ) -> Verdicts:
        if len(probes) or self._trail.recent.size:
            self._trail.renew(probes, now_s, TRAIL_S + self._tick_s * (self._tick_s > OPEN_S))
        recent = self._trail.recent
        if not recent.size:
            findings = self._groups.announce(now_s, final=final)
            return Verdicts(Reports.none(), Reports.none(), probes, findings)

        movement = measure(recent)
        undecided = recent.fate == OPEN
        waited_s = np.full(recent.size, np.inf) if final else now_s - recent.arrived_s
        due = undecided & (waited_s >= OPEN_S)
        believed, confirmed = np.ones(recent.size, bool), np.zeros(recent.size, bool)
        findings = []
        parked_m: list[float] = []
        contests: list[Contest] = []
        overruled_m: list[float] = []
        if self._enabled:
            barred, findings = self._suspects.review(recent, movement, now_s)
            if copies := self._copies.review(recent, now_s):
                barred |= among(recent.source, np.array(copies))
            sound = ~(barred | movement.contradicted) & (recent.fate <= ACCEPTED)
            witnesses = self._tracks.witnesses(recent, sound & undecided).without(copies)
            outvoted, losers, contests = self._contests.review(recent, witnesses, copies, now_s)
            witnesses, heeded = witnesses.without(losers), sound & ~outvoted
            broken, named = self._stations.review(recent, witnesses)
            parked, parked_m = self._parked.review(recent, heeded, witnesses, now_s)
            heeded &= ~parked
            aside, disputed, from_nowhere = self._slow_lanes.review(recent, heeded, witnesses)
            believed = heeded & ~(broken | aside)
            overruled = (outvoted | aside) & undecided & (recent.speed_kmh <= SLOW_KMH)
            overruled_m = recent.position_m[overruled].tolist()
            confirmed = believed & movement.borne_out & ~from_nowhere
            due &= ~(disputed | _awaits_more(recent, self._tick_s)) | (waited_s >= LONGEST_STEP_S)
            # What a barred sensor said stays out, even if the sensor is cleared in the meantime.
            due |= undecided & barred

            np.copyto(recent.expected_kmh, movement.speed_kmh, where=undecided)
            doubted = movement.contradicted & ~barred
            doubted |= self._far_from_map(undecided & believed, due, surroundings)
            believed &= ~(due & doubted)
            self._tracks.add(recent, due & sound & ~doubted & ~parked, now_s)
            recent.fate[due] = np.where(doubted, FALSE, CLOSED)[due]
            recent.fate[barred & (recent.fate == FALSE)] = CLOSED
            findings += named + announce_runs(recent, doubted)
            findings += self._groups.announce(now_s, final=final)
        recent.fate[due & believed] = ACCEPTED

        return Verdicts(
            weighed(recent, due & believed, confirmed, movement.covers_s),
            weighed(recent, undecided & ~due & believed, confirmed, movement.covers_s),
            just_arrived(recent, believed),
            findings,
            parked_m,
            contests,
            overruled_m,
        )

    def _far_from_map(self, believed: Mask, due: Mask, surroundings: Surroundings) -> Mask:
        """The last resort, for a report with no others of its source to be judged by."""
        recent, far = self._trail.recent, np.zeros(len(believed), bool)
        if recent.source[0] and (recent.first < recent.last).all():  # No id sorts first.
            return far
        alone = (recent.source == 0) | (recent.first == recent.last)[recent.group]
        unchecked = believed & alone & ~recent.detector
        if not (unchecked & due).any():
            return far
        if (around := surroundings(recent.time_s[unchecked], recent.position_m[unchecked])) is None:
            return far
        lowest, recent.expected_kmh[unchecked], highest = around
        speed_kmh = recent.speed_kmh[unchecked]
        count, total_kmh = self._departures
        far_kmh = max(FAR_FROM_MAP_KMH, FAR_IN_DEPARTURES * total_kmh / count)
        far[unchecked] = np.maximum(lowest - speed_kmh, speed_kmh - highest) > far_kmh

        departures_kmh = np.abs(speed_kmh - around[1])[due[unchecked] & np.isfinite(lowest)]
        count += len(departures_kmh)
        total_kmh += float(np.minimum(departures_kmh, FAR_FROM_MAP_KMH).sum())
        kept = min(_DEPARTURES_KEPT / count, 1.0)
        self._departures = kept * count, kept * total_kmh
        return far

    def state(self, thinning: int) -> dict[str, Any]:
        return {
            "trail": self._trail.state(thinning),
            "suspects": self._suspects.state(),
            "parked": self._parked.state(),
            "tracks": self._tracks.state(thinning),
            "slow_lanes": self._slow_lanes.state(),
            "stations": self._stations.state(),
            "departures": list(self._departures),
            "groups": self._groups.state(),
            "copies": self._copies.state(thinning),
            "contests": self._contests.state(),
        }

    def load(self, state: dict[str, Any]) -> None:
        self._trail.load(state["trail"])
        self._suspects.load(state["suspects"])
        self._parked.load(state["parked"])
        if "tracks" in state:  # Format 1 has none of these.
            self._tracks.load(state["tracks"])
            self._slow_lanes.load(state["slow_lanes"])
            self._stations.load(state["stations"])
            self._departures = tuple(state["departures"])
        if "groups" in state:
            self._groups.load(state["groups"])
            self._copies.load(state["copies"])
            self._contests.load(state["contests"])


@compiled
def _awaits_more(recent: RecentReports, tick_s: float) -> Mask:
    """The newest reports of a vehicle that is heard from seldom, or late."""
    time_s, arrived_s, tracked = recent.time_s, recent.arrived_s, recent.tracked
    awaits = np.zeros(len(time_s), np.bool_)
    for index, last in enumerate(recent.last):
        first = recent.first[index]
        seldom = not 0 < time_s[last] - time_s[max(last - 1, first)] <= OPEN_S
        for row in range(first, last + 1):
            seldom |= arrived_s[row] - time_s[row] > OPEN_S + tick_s
        for row in range(first, last + 1 if seldom else first):
            awaits[row] = tracked[row] and time_s[row] > time_s[last] - OPEN_S - tick_s
    return awaits
