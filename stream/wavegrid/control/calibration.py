"""Scales the travel time's interval by the trips that probe vehicles have finished."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wavegrid.control.travel_time import Drive
from wavegrid.probes import Probes

_Z_90 = 1.645
# A report times an end of the segment if its vehicle is this close to it, at its own speed.
_NEAR_AN_END_S = 4.0
# Trips are timed at even intervals, so many to a travel time. It bounds the work and the state.
_TIMED_AT_ONCE = 12
# A vehicle that takes this many times as long has left the road, or changed its id.
_GIVEN_UP_AFTER = 4.0
_MAX_TIMED = 64
# One trip outside the interval widens it by about this share. Nine inside undo that.
_STEP = 0.1
_MISSES = 0.1
_WIDTHS = (0.5 * _Z_90, 3 * _Z_90)


class Calibration:
    """Tracks the 90th percentile of the errors, in units of each drive's own spread."""

    def __init__(self, length_m: float) -> None:
        self._length_m = length_m
        self._drive: tuple[float, float] | None = None
        """The last map's time and spread, which are what a vehicle entering now was told."""
        self._timed: dict[str, tuple[float, float, float]] = {}
        """By vehicle: when it entered, and the time and spread that it was told."""
        self._next_entry_s = 0.0
        self._width = _Z_90

    def update(self, time_s: float, drive: Drive | None, recent: Probes) -> None:
        """Takes every tick's reports, and the time that its map gives."""
        if len(recent):
            reach_m = recent.speed_kmh * (_NEAR_AN_END_S / 3.6)
            if self._timed:
                self._time_exits(recent, (abs(recent.position_m - self._length_m) < reach_m))
            if time_s >= self._next_entry_s:
                self._time_an_entry(recent, abs(recent.position_m) < reach_m, time_s)
        usable = drive is not None and not drive.is_lower_bound
        self._drive = drive[:2] if drive and usable else None

    def interval_s(self, drive: Drive) -> tuple[float, float]:
        """Should hold 90% of trips."""
        factor = math.exp(self._width * drive.spread)
        return round(drive.time_s / factor, 1), round(drive.time_s * factor, 1)

    def state(self) -> dict[str, Any]:
        return {
            "drive": self._drive and list(self._drive),
            "timed": [[vehicle, *trip] for vehicle, trip in self._timed.items()],
            "next_entry_s": self._next_entry_s,
            "width": self._width,
        }

    def load(self, state: dict[str, Any]) -> None:
        self._drive = state["drive"] and tuple(state["drive"])
        self._timed = {vehicle: tuple(trip) for vehicle, *trip in state["timed"]}
        self._next_entry_s = state["next_entry_s"]
        self._width = state["width"]

    def _time_an_entry(self, recent: Probes, near: NDArray[np.bool_], time_s: float) -> None:
        rows = [row for row in near.nonzero()[0].tolist() if _is_a_vehicle(recent, row)]
        if not rows or self._drive is None:
            return
        self._timed = {
            vehicle: trip
            for vehicle, trip in self._timed.items()
            if time_s - trip[0] < _GIVEN_UP_AFTER * trip[1]
        }
        if len(self._timed) < _MAX_TIMED:
            self._timed[recent.vehicle_id[rows[0]]] = _passing_s(recent, rows[0], 0), *self._drive
            self._next_entry_s = time_s + self._drive[0] / _TIMED_AT_ONCE

    def _time_exits(self, recent: Probes, near: NDArray[np.bool_]) -> None:
        for row in near.nonzero()[0].tolist():
            if trip := self._timed.pop(recent.vehicle_id[row], None):
                entered_s, told_s, spread = trip
                took_s = _passing_s(recent, row, self._length_m) - entered_s
                if 1 / _GIVEN_UP_AFTER < took_s / told_s < _GIVEN_UP_AFTER:
                    self._learn(math.log(took_s / told_s) / spread)

    def _learn(self, error: float) -> None:
        missed = abs(error) > self._width
        width = self._width * math.exp(_STEP * (missed - _MISSES))
        self._width = min(max(width, _WIDTHS[0]), _WIDTHS[1])


def _is_a_vehicle(recent: Probes, row: int) -> bool:
    return bool(recent.vehicle_id[row]) and not recent.detector[row]


def _passing_s(recent: Probes, row: int, position_m: float) -> float:
    """When a report's vehicle is at a place nearby."""
    away_m = position_m - recent.position_m.item(row)
    return recent.time_s.item(row) + 3.6 * away_m / recent.speed_kmh.item(row)
