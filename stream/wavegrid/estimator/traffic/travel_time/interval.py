"""Scales the travel time's interval by the trips that probe vehicles have finished."""

import math
from collections import deque
from typing import Any

import numpy as np

from wavegrid.estimator.sorting import marked, sort_by
from wavegrid.estimator.traffic.sightings.paths import LONGEST_WAIT_S
from wavegrid.estimator.traffic.travel_time.estimate import Z_90, TravelTime
from wavegrid.model.probes import Probes
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Indices, Mask, jit

# A report times an end of the segment if its vehicle is this close to it, at its own speed,
# or within a share of the trip so small that a change of speed there hardly counts.
_NEAR_AN_END_S = 4.0
_NEAR_AN_END_SHARE = 0.05
# Trips are timed at even intervals, so many to a travel time. It bounds the work and the state.
_TIMED_AT_ONCE = 12
# A vehicle that takes this many times as long has left the road, or changed its id.
_GIVEN_UP_AFTER = 4.0
_MAX_TIMED = 64
# One trip outside the interval widens it by about this share. Nine inside undo that.
_STEP = 0.1
_MISSES = 0.1
_WIDTHS = (0.5 * Z_90, 3 * Z_90)


class TravelTimeInterval:
    """Tracks the 90th percentile of the errors, in units of each drive's own spread."""

    def __init__(self, length_m: float) -> None:
        self._length_m = float(length_m)
        self._told: deque[tuple[float, TravelTime | None]] = deque()
        """The recent maps' times, each with the travel time that it gave."""
        self._timed: dict[str, tuple[float, TravelTime]] = {}
        """By vehicle: when it entered, and the travel time of that moment."""
        self._next_entry_s = 0.0
        self._width = Z_90

    def update(self, time_s: float, drive: TravelTime | None, recent: Probes) -> None:
        """Takes every tick's sightings, however late, and the time that its map gives."""
        if len(recent) and self._told:
            trip_s = drive.time_s if drive else 0.0
            reach = max(_NEAR_AN_END_S, _NEAR_AN_END_SHARE * trip_s), self._length_m / 2
            if time_s >= self._next_entry_s:
                self._time_an_entry(recent, _near(recent, 0.0, *reach), time_s)
            if self._timed:
                self._time_exits(recent, _near(recent, self._length_m, *reach))
        self._told.append((time_s, None if drive and drive.is_lower_bound else drive))
        while len(self._told) > 1 and self._told[1][0] < time_s - LONGEST_WAIT_S:
            self._told.popleft()

    def interval_s(self, drive: TravelTime) -> tuple[float, float]:
        return drive.interval_s(self._width)

    def state(self) -> dict[str, Any]:
        return {
            "told": [[time_s, told and _saved(told)] for time_s, told in self._told],
            "timed": [[name, at_s, *_saved(told)] for name, (at_s, told) in self._timed.items()],
            "next_entry_s": self._next_entry_s,
            "width": self._width,
        }

    def load(self, state: dict[str, Any]) -> None:
        maps = state["told"] if "told" in state else [(0.0, state["drive"])]  # Format 1 kept one.
        self._told = deque((time_s, _loaded(*told) if told else None) for time_s, told in maps)
        self._timed = {name: (at_s, _loaded(*told)) for name, at_s, *told in state["timed"]}
        self._next_entry_s = state["next_entry_s"]
        self._width = state["width"]

    def _time_an_entry(self, recent: Probes, rows: list[int], time_s: float) -> None:
        if not rows:
            return
        entered_s = _passing_s(recent, rows[0], 0)
        told = next((told for map_s, told in reversed(self._told) if map_s <= entered_s), None)
        if told is None:
            return
        self._timed = {
            vehicle: trip
            for vehicle, trip in self._timed.items()
            if entered_s - trip[0] < _GIVEN_UP_AFTER * trip[1].time_s
        }
        if len(self._timed) < _MAX_TIMED:
            self._timed[recent.vehicle_id[rows[0]]] = entered_s, told
            self._next_entry_s = time_s + told.time_s / _TIMED_AT_ONCE

    def _time_exits(self, recent: Probes, rows: list[int]) -> None:
        for row in rows:
            if trip := self._timed.pop(recent.vehicle_id[row], None):
                entered_s, told = trip
                took_s = _passing_s(recent, row, self._length_m) - entered_s
                if 1 / _GIVEN_UP_AFTER < took_s / told.time_s < _GIVEN_UP_AFTER:
                    self._learn(told.spreads_to(took_s))

    def _learn(self, error: float) -> None:
        missed = error > self._width
        width = self._width * math.exp(_STEP * (missed - _MISSES))
        self._width = min(max(width, _WIDTHS[0]), _WIDTHS[1])


def _saved(drive: TravelTime) -> list[float]:
    return [drive.time_s, drive.spread, drive.less_s, drive.more_s]


def _loaded(time_s: float, spread: float, less_s: float = 0.0, more_s: float = 0.0) -> TravelTime:
    """Up to format 4, a checkpoint has only the first two."""
    return TravelTime(time_s, spread, False, less_s, more_s)


def _near(recent: Probes, place_m: float, reach_s: float, reach_m: float) -> list[int]:
    """The rows of vehicles within both reaches of a place, the nearest first."""
    rows = _within(recent.position_m, recent.speed_kmh, recent.detector, place_m, reach_s, reach_m)
    return [row for row in rows.tolist() if recent.vehicle_id[row]]


@jit
def _within(
    position_m: Floats,
    speed_kmh: Floats,
    fixed: Mask,
    place_m: float,
    reach_s: float,
    reach_m: float,
) -> Indices:
    away_m, near = np.empty_like(position_m), np.empty_like(fixed)
    for row in range(len(near)):
        away_m[row] = abs(position_m[row] - place_m)
        near[row] = (
            away_m[row] < min(speed_kmh[row] * reach_s / KMH_PER_MPS, reach_m) and not fixed[row]
        )
    rows = marked(near)
    sort_by(away_m, rows)
    return rows


def _passing_s(recent: Probes, row: int, position_m: float) -> float:
    """When a report's vehicle is at a place nearby."""
    away_m = position_m - recent.position_m.item(row)
    return recent.time_s.item(row) + KMH_PER_MPS * away_m / recent.speed_kmh.item(row)
