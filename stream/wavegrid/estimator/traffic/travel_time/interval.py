"""Calibrates the travel time's prediction interval on the trips that probe vehicles finish."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.traffic.sightings.paths import LONGEST_WAIT_S
from wavegrid.estimator.traffic.travel_time.estimate import Z_90, TripEstimate
from wavegrid.model.probes import Probes
from wavegrid.model.units import KMH_PER_MPS

# A report times an end of the segment if its vehicle is this close to it, at its own speed,
# or within a share of the trip so small that a change of speed there hardly counts.
_NEAR_AN_END_S = 4.0
_NEAR_AN_END_SHARE = 0.05
# Trips are timed at even intervals, so many to a travel time. It bounds the work and the state.
_TIMED_AT_ONCE = 12
# A vehicle that takes this many times as long has left the road, or changed its id.
_TIMEOUT_FACTOR = 4.0
_MAX_TIMED = 64
# One trip outside the interval widens it by about this share. Nine inside undo that.
_STEP = 0.1
_TARGET_MISS_RATE = 0.1
_MIN_WIDTH, _MAX_WIDTH = 0.5 * Z_90, 3 * Z_90


class _Prediction(NamedTuple):
    map_s: float
    predicted: TripEstimate | None


class _Trip(NamedTuple):
    entered_s: float
    predicted: TripEstimate


@dataclass(slots=True)
class TravelTimeInterval:
    width: float = Z_90
    """Tracks the 90th percentile of the errors, in units of each prediction's own spread."""
    predictions: list[_Prediction] = field(default_factory=list)
    """Of the recent maps, oldest first."""
    trips: dict[str, _Trip] = field(default_factory=dict)
    """Those being timed, by vehicle id."""
    next_entry_s: float = 0.0

    def update(
        self, time_s: float, now: TripEstimate | None, seen: Probes, length_m: float
    ) -> None:
        """Takes every tick's sightings, however late, and the travel time of its map."""
        if len(seen) and self.predictions:
            near_s = max(_NEAR_AN_END_S, _NEAR_AN_END_SHARE * (now.time_s if now else 0.0))
            reach_m = np.minimum(seen.speed_kmh * near_s / KMH_PER_MPS, length_m / 2)
            if time_s >= self.next_entry_s and (rows := _near(seen, 0.0, reach_m)):
                self._start_trip(seen.vehicle_id[rows[0]], _passing_s(seen, rows[0], 0), time_s)
            for row in _near(seen, length_m, reach_m) if self.trips else ():
                if trip := self.trips.pop(seen.vehicle_id[row], None):
                    self._finish_trip(trip, _passing_s(seen, row, length_m) - trip.entered_s)
        self.predictions.append(_Prediction(time_s, None if now and now.is_lower_bound else now))
        while len(self.predictions) > 1 and self.predictions[1].map_s < time_s - LONGEST_WAIT_S:
            del self.predictions[0]

    def _start_trip(self, vehicle_id: str, entered_s: float, time_s: float) -> None:
        earlier = (each.predicted for each in reversed(self.predictions) if each.map_s <= entered_s)
        if (predicted := next(earlier, None)) is None:
            return
        self.trips = {
            vehicle: trip
            for vehicle, trip in self.trips.items()
            if entered_s - trip.entered_s < _TIMEOUT_FACTOR * trip.predicted.time_s
        }
        if len(self.trips) < _MAX_TIMED:
            self.trips[vehicle_id] = _Trip(entered_s, predicted)
            self.next_entry_s = time_s + predicted.time_s / _TIMED_AT_ONCE

    def _finish_trip(self, trip: _Trip, took_s: float) -> None:
        if 1 / _TIMEOUT_FACTOR < took_s / trip.predicted.time_s < _TIMEOUT_FACTOR:
            missed = trip.predicted.spreads_to(took_s) > self.width
            width = self.width * math.exp(_STEP * (missed - _TARGET_MISS_RATE))
            self.width = min(max(width, _MIN_WIDTH), _MAX_WIDTH)


def _near(seen: Probes, place_m: float, reach_m: np.ndarray) -> list[int]:
    """The rows of vehicles with an id that are within their reach of a place, the nearest first."""
    away_m = np.abs(seen.position_m - place_m)
    rows = (away_m < reach_m).nonzero()[0].tolist()
    vehicles = (row for row in rows if seen.vehicle_id[row] and not seen.detector[row])
    return sorted(vehicles, key=away_m.item)


def _passing_s(seen: Probes, row: int, position_m: float) -> float:
    """When a sighting's vehicle is at a place nearby."""
    away_m = position_m - seen.position_m.item(row)
    return seen.time_s.item(row) + KMH_PER_MPS * away_m / seen.speed_kmh.item(row)
