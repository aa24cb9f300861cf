"""Detector stations that are stuck, or badly biased.

A station may be alone in seeing a real jam, so neither the map nor a short disagreement with its
neighbours counts against it.
"""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.screening.quality_flags import BROKEN, QualityFlags
from wavegrid.estimator.screening.recent_reports import RecentReports, VehicleIds
from wavegrid.estimator.screening.results import Finding
from wavegrid.estimator.screening.tracks import Trajectories
from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH_PER_MPS

NEIGHBOUR_M = 50.0, 2_000.0  # Nearer than this is another lane of the same station.
APART_KMH = 20.0
QUEUE_KMH = 40.0

STUCK_REPORTS, STUCK_S = 10, 300.0  # Real radar repeats its last speed about once in 100 reports.
QUEUE_GROWTH_KMH = 5.0  # Behind a blocked road, even in light traffic

BIAS = 0.72  # Of the lower speed to the higher. Mph read as km/h is 0.62, and lorries to cars 0.8.
UNBIASED = 0.85  # To be trusted again, so that a station near the limit does not come and go
BIASED_VOTES, MOST_VOTES = 8, 12
_AGREEMENT_VOTES = 3  # One agreement undoes this many votes against.
ALONGSIDE_M = 100.0
FLOWING_KMH, _FASTEST_KMH = 70.0, 130.0
_QUANTILES, _LEAST_REPORTS = np.array([0.25, 0.5, 0.9]), 6
LASTING_S = 1_800.0  # Where neighbours are the only evidence, since a slowdown can be local.

_SHORTEST_INTERVAL_S = 19.0  # Passing vehicles are compared over at least this long.
_EVERY_S, _KEPT = 19.0, 100  # Enough for LASTING_S
RELAPSE_S, MEMORY_S = 3_600.0, 7_200.0
MAX_STATIONS = 100


class _Key(NamedTuple):
    source: int
    place_m: int


@dataclass(slots=True)
class _Station:
    position_m: float
    times_s: list[float] = field(default_factory=list)
    speeds_kmh: list[float] = field(default_factory=list)
    same_since_s: float = 0.0
    votes: int = 0
    """Of passing vehicles. Positive where it reads too high."""
    agreed_s: float = -np.inf
    """When they last agreed with it."""
    outvoted: bool = False
    stuck: bool = False
    biased: bool = False
    """Compared with its neighbours."""
    excluded_s: float = -np.inf
    """When it last was. A relapse soon after is the same fault."""

    @property
    def excluded(self) -> bool:
        return self.stuck or self.outvoted or self.biased

    def add(self, time_s: float, speed_kmh: float) -> None:
        if not self.speeds_kmh or speed_kmh != self.speeds_kmh[-1]:
            self.same_since_s, self.stuck = time_s, False
        self.times_s = [*self.times_s[1 - _KEPT :], time_s]
        self.speeds_kmh = [*self.speeds_kmh[1 - _KEPT :], speed_kmh]

    def since(self, time_s: float) -> Floats:
        return np.array(self.speeds_kmh[bisect_left(self.times_s, time_s) :])


@dataclass(slots=True)
class Stations:
    stations: dict[_Key, _Station] = field(default_factory=dict)

    def review(
        self,
        recent: RecentReports,
        names: VehicleIds,
        flags: QualityFlags,
        trajectories: Trajectories,
    ) -> list[Finding]:
        """Marks the reports of excluded stations, and returns the stations newly detected."""
        if not np.count_nonzero(recent.detector):
            return []
        received = {}
        for row in np.flatnonzero(recent.detector & recent.new).tolist():
            source, position_m = int(recent.source[row]), float(recent.position_m[row])
            key, time_s = _Key(source, round(position_m)), float(recent.time_s[row])
            if key not in self.stations and len(self.stations) >= MAX_STATIONS:
                continue
            station = self.stations.setdefault(key, _Station(position_m))
            if not station.times_s or time_s >= station.times_s[-1] + _EVERY_S:
                station.add(time_s, float(recent.speed_kmh[row]))
                received[key] = row

        findings = []
        for key, row in received.items():
            station = self.stations[key]
            expected_kmh = self._check(station, float(recent.interval_s[row]), trajectories)
            if station.excluded and station.times_s[-1] - station.excluded_s > RELAPSE_S:
                report = station.times_s[-1], station.position_m, station.speeds_kmh[-1]
                reports = STUCK_REPORTS if station.stuck else BIASED_VOTES
                findings.append(
                    Finding("inconsistent", *report, expected_kmh, names[key.source], reports)
                )
            if station.excluded:
                station.excluded_s = station.times_s[-1]

        oldest_s = recent.time_s.min() - MEMORY_S
        self.stations = {k: s for k, s in self.stations.items() if s.times_s[-1] > oldest_s}
        for (source, place_m), station in self.stations.items():
            if station.excluded:
                own = (recent.source == source) & (recent.position_m.round() == place_m)
                flags[own & recent.detector] |= BROKEN
        return findings

    def _check(self, station: _Station, interval_s: float, trajectories: Trajectories) -> float:
        """Returns the speed that passing vehicles or its neighbours give."""
        time_s, speed_kmh = station.times_s[-1], station.speeds_kmh[-1]
        neighbours = self._neighbours(station, time_s - 2 * max(interval_s, 30.0))
        station.stuck = station.stuck or _is_stuck(station, neighbours)
        station.biased = _is_biased(station, neighbours)
        around_kmh = [neighbour.speeds_kmh[-1] for neighbour in neighbours]

        points = trajectories.points
        alongside = np.abs(points.position_m - station.position_m) <= ALONGSIDE_M
        alongside &= np.abs(points.time_s - time_s) <= max(interval_s, _SHORTEST_INTERVAL_S) / 2
        if alongside.any():
            passing_kmh = float(points.speed_kmh[alongside].mean())
            # In a queue the lanes take turns, and one vehicle is far from their mean.
            if max(passing_kmh, speed_kmh) > QUEUE_KMH + APART_KMH:
                _vote(station, passing_kmh)
            return passing_kmh
        return float(np.mean(around_kmh or [speed_kmh]))

    def _neighbours(self, station: _Station, seen_since_s: float) -> list[_Station]:
        """The nearest valid station upstream, and then the one downstream."""
        nearest = []
        for side in (-1, 1):
            on_side = {
                apart_m: other
                for other in self.stations.values()
                if NEIGHBOUR_M[0] <= (apart_m := side * (other.position_m - station.position_m))
                and apart_m <= NEIGHBOUR_M[1]
                and other.times_s[-1] >= seen_since_s
                and not other.excluded
            }
            nearest += [on_side[min(on_side)]] if on_side else []
        return nearest


def _is_stuck(station: _Station, neighbours: list[_Station]) -> bool:
    """It repeats one speed exactly, while its neighbours' keep changing and are far from it."""
    speed_kmh, same_s = station.speeds_kmh[-1], station.times_s[-1] - station.same_since_s
    if not neighbours or len(station.since(station.same_since_s)) < STUCK_REPORTS:
        return False
    least_s = STUCK_S
    if speed_kmh <= QUEUE_KMH:
        # A real standstill repeats itself too, until its queue has had time to show upstream.
        behind_m = station.position_m - neighbours[0].position_m
        least_s = (
            max(least_s, KMH_PER_MPS * behind_m / QUEUE_GROWTH_KMH) if behind_m > 0 else LASTING_S
        )
    for neighbour in neighbours:
        speeds_kmh = neighbour.since(station.same_since_s)
        if 2 * np.count_nonzero(np.diff(speeds_kmh)) < max(len(speeds_kmh), STUCK_REPORTS / 2):
            return False
        relevant_kmh = speeds_kmh[-3:] if speed_kmh <= QUEUE_KMH else speeds_kmh
        if np.count_nonzero(np.abs(relevant_kmh - speed_kmh) > APART_KMH) < 3:
            return False
    return same_s >= least_s


def _is_biased(station: _Station, neighbours: list[_Station]) -> bool:
    """For half an hour its low, usual and high speeds have all been far from both neighbours'."""
    since_s = station.times_s[-1] - LASTING_S
    if station.agreed_s > since_s:
        return False
    if len(neighbours) < 2 or max(each.times_s[0] for each in (station, *neighbours)) > since_s:
        return station.biased
    series = [each.since(since_s) for each in (station, *neighbours)]
    if min(map(len, series)) < _LEAST_REPORTS:
        return station.biased
    own, *around = (np.sort(each)[(_QUANTILES * len(each)).astype(int)] + 1 for each in series)
    low, high = np.minimum(*around), np.maximum(*around)
    if station.biased:
        return bool((own / low).mean() < UNBIASED or (high / own).mean() < UNBIASED)
    # A queue may stand at one station for as long as it likes, with free flow on either side.
    queue = own[1] <= QUEUE_KMH and high[0] >= FLOWING_KMH
    # So may free flow between two queues, but only at the speeds of a free road.
    free = own[0] >= FLOWING_KMH and own[2] <= _FASTEST_KMH
    return any(
        not explained and shares.mean() < BIAS and shares.max() < UNBIASED
        for explained, shares in ((queue, own / low), (free, high / own))
    )


def _vote(station: _Station, passing_kmh: float) -> None:
    speed_kmh = station.speeds_kmh[-1]
    share = min(speed_kmh, passing_kmh) / max(speed_kmh, passing_kmh)
    vote = 1 if speed_kmh > passing_kmh else -1
    if share < BIAS and vote * station.votes >= 0:
        station.votes = vote * min(abs(station.votes) + 1, MOST_VOTES)
        station.outvoted |= abs(station.votes) >= BIASED_VOTES
    elif share >= UNBIASED or vote * station.votes < 0:
        left = max(abs(station.votes) - _AGREEMENT_VOTES, 0)
        station.votes = left if station.votes > 0 else -left
        if not left and share >= UNBIASED:
            station.outvoted, station.agreed_s = False, station.times_s[-1]
