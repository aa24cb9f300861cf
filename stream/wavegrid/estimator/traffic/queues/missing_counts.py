"""Suspects a queue where a station's counts stop while the station upstream keeps counting."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.traffic.queues.slow_stretches import Stretch
from wavegrid.model.probes import Probes

_MIN_MISSING_VEHICLES = 12.0  # Where so many are expected, chance gives none once in 160,000 times.
_SLOWEST_MPS = 11.0  # Vehicles are given time to come at 40 km/h.
_OVERDUE_INTERVALS = 2.5  # Some feeds leave out a count of 0.
_SAME_STATION_M = 50.0
_PASSED_WITHIN_S = 120.0
_KEPT_SHARE, _KEPT_COUNTS = 0.97, 30
_MAX_COUNTING_STATIONS, _STATION_EXPIRY_S = 100, 7_200.0


class _Count(NamedTuple):
    end_s: float
    vehicles: float


@dataclass(slots=True)
class _Station:
    position_m: float
    reported_s: float
    """The end of its newest interval."""
    overdue_s: float = 0.0
    counts: list[_Count] = field(default_factory=list)
    """Its last intervals that had any."""
    own: float = 0.0
    upstream: float = 0.0
    """Its recent vehicles, and the upstream station's meanwhile. Ramps make them differ."""

    @property
    def counted_s(self) -> float:
        return self.counts[-1].end_s if self.counts else -math.inf

    def vehicles(self, after_s: float, until_s: float) -> float:
        return sum(vehicles for end_s, vehicles in self.counts if after_s < end_s <= until_s)


@dataclass(slots=True)
class MissingCounts:
    stations: list[_Station] = field(default_factory=list)
    """Upstream first."""

    def take(self, counts: Probes, now_s: float) -> None:
        """Detectors' reports that have a count and an interval."""
        columns = counts.end_s, counts.position_m, counts.interval_s, counts.flow_vph
        for end_s, position_m, interval_s, flow_vph in sorted(np.transpose(columns).tolist()):
            if (at := self._index(position_m, end_s)) is None:
                continue
            station, vehicles = self.stations[at], flow_vph * interval_s / 3600
            station.reported_s = max(station.reported_s, end_s)
            station.overdue_s = now_s + _OVERDUE_INTERVALS * interval_s
            if vehicles and end_s > station.counted_s:
                if at and station.counts:
                    entered = self.stations[at - 1].vehicles(station.counted_s, end_s)
                    station.own = _KEPT_SHARE * station.own + vehicles
                    station.upstream = _KEPT_SHARE * station.upstream + entered
                station.counts = [*station.counts[1 - _KEPT_COUNTS :], _Count(end_s, vehicles)]
        self.stations = [
            each for each in self.stations if now_s - each.reported_s < _STATION_EXPIRY_S
        ]

    def stretches(self, now_s: float, crossed_s: Callable[[float], float]) -> list[Stretch]:
        """`crossed_s` gives the time at which a reporting vehicle was last at a place."""
        found = []
        for at, (before, station) in enumerate(pairwise(self.stations)):
            silent_until_s = before.reported_s if now_s > station.overdue_s else station.reported_s
            if station.counted_s >= silent_until_s or not station.upstream:
                continue
            trip_s = (station.position_m - before.position_m) / _SLOWEST_MPS
            entered = before.vehicles(station.counted_s, silent_until_s - trip_s)
            expected = entered * min(station.own / station.upstream, 1.0)
            # If the traffic is counted further on, it is the station that has failed.
            since_s = station.counted_s + trip_s
            further = self.stations[at + 2 : at + 4]
            counted_further = any(
                each.vehicles(since_s, math.inf) > expected / 2 for each in further
            )
            passed = crossed_s(station.position_m) > max(since_s, now_s - _PASSED_WITHIN_S)
            if expected >= _MIN_MISSING_VEHICLES and not (counted_further or passed):
                found.append(Stretch(before.position_m, station.position_m, 0.0, 0.0))
        return found

    def _index(self, position_m: float, end_s: float) -> int | None:
        for at, station in enumerate(self.stations):
            if abs(station.position_m - position_m) < _SAME_STATION_M:
                return at
        if len(self.stations) >= _MAX_COUNTING_STATIONS:
            return None
        at = sum(station.position_m < position_m for station in self.stations)
        self.stations.insert(at, _Station(position_m, end_s))
        return at
