"""Keeps a standstill that nobody has passed in the map, and the empty road beyond it free.

The solve takes a place with no reports to be like its surroundings. At a closure that is wrong on
both sides. Drivers switch off their engines, so the standstill fades. Nobody drives on, so the road
beyond takes the speed of the queue. Here the lack of reports has a known cause.
"""

import math

import numpy as np

from wavegrid.estimator.traffic.travel_time.estimate import STANDING_FOR_S
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Mask, Table, jit

# Longer than the step between the points of a path, so that a vehicle is seen in every bin.
_BIN_M = 50.0
# Between these a vehicle creeps, as it may while a queue closes up.
_STANDING_KMH, _MOVING_KMH = 3.0, 10.0
# A standstill may reach this far past its first reporting vehicle. One seen there has passed it.
_FRONT_BINS = 2
# Standing vehicles up to 500 m apart are in one queue. At a share of 3% they are 100 m apart.
_GAP_BINS = 10
# Slow traffic up to 1 km ahead may have spread back to a place since it was last driven.
_SLOW_KMH, _SPREAD_BINS = 50.0, 20
# After a reopening, the first vehicles need about this long to cross a segment.
_EMPTY_FOR_S = 180.0
_NEVER_S = -1e18
# The state's rows: the last sighting and its speed, the last vehicle to pass, the first and last
# reports of a standstill since then, and when the bin was last on the empty road beyond one.
_SEEN_S, _SEEN_KMH, _PASSED_S, _STOOD_FROM_S, _STOOD_UNTIL_S, _EMPTY_S = range(6)


class Closures:
    def __init__(self, segment: Segment) -> None:
        self._margin_m = float(segment.margin_m)
        bins = int((segment.length_m + 2 * segment.margin_m) / _BIN_M) + 1
        self._bins = np.full((_EMPTY_S + 1, bins), _NEVER_S)
        middles_m = (np.arange(segment.cells) + 0.5) * segment.cell_m + segment.margin_m
        self._bin_of_cell = np.minimum(middles_m // _BIN_M, bins - 1).astype(np.intp)

    def take(self, sightings: Probes) -> None:
        seen = sightings.time_s, sightings.position_m, sightings.speed_kmh, sightings.detector
        _note(self._bins, *seen, self._margin_m)

    def speeds_kmh(self, speed_map: SpeedMap) -> Table | None:
        """The map's speeds, with 0 in a standstill and the last vehicle's speed beyond it."""
        bounds = _bounds(self._bins, speed_map.time_s)
        if speed_map.speed_kmh is None or not bounds.size:
            return speed_map.speed_kmh
        standing_from_s, least_kmh = bounds[:, self._bin_of_cell]
        ends_s = speed_map.start_s + speed_map.tick_s * np.arange(1, len(speed_map.speed_kmh) + 1)
        raised_kmh = np.maximum(speed_map.speed_kmh, least_kmh.round(1))
        return np.where(ends_s[:, None] >= standing_from_s, 0.0, raised_kmh)

    def state(self) -> Table:
        return self._bins.copy()

    def load(self, state: Table) -> None:
        self._bins[:] = state


@jit
def _note(
    bins: Table,
    time_s: Floats,
    position_m: Floats,
    speed_kmh: Floats,
    detector: Mask,
    margin_m: float,
) -> None:
    for row, at_s in enumerate(time_s):
        at = min(max(int((position_m[row] + margin_m) / _BIN_M), 0), bins.shape[1] - 1)
        if at_s >= bins[_SEEN_S, at]:
            bins[_SEEN_S, at], bins[_SEEN_KMH, at] = at_s, speed_kmh[row]
        if speed_kmh[row] >= _MOVING_KMH:
            for behind in range(max(at - _FRONT_BINS, 0), at + 1):
                bins[_PASSED_S, behind] = max(bins[_PASSED_S, behind], at_s)
        # A detector that has counted nobody may also report 0.
        elif speed_kmh[row] <= _STANDING_KMH and not detector[row]:
            if bins[_STOOD_FROM_S, at] <= bins[_PASSED_S, at]:
                bins[_STOOD_FROM_S, at] = at_s
            bins[_STOOD_UNTIL_S, at] = max(bins[_STOOD_UNTIL_S, at], at_s)


@jit
def _bounds(bins: Table, now_s: float) -> Table:
    """By bin: since when traffic has stood there, and its least speed. Empty if neither applies."""
    count, found = bins.shape[1], False
    bounds, standing = np.zeros((2, count)), count + _GAP_BINS  # The next bin of a standstill
    for at in range(count - 1, -1, -1):
        bounds[0, at], from_s = math.inf, bins[_STOOD_FROM_S, at]
        if from_s <= bins[_PASSED_S, at]:
            continue
        if standing - at <= _GAP_BINS:
            for between in range(at, standing):
                bounds[0, between] = from_s
            standing = at
        elif bins[_STOOD_UNTIL_S, at] - from_s >= STANDING_FOR_S:
            bounds[0, at], standing, found = from_s, at, True
            for beyond in range(at + _FRONT_BINS + 1, count):
                if now_s - bins[_SEEN_S, beyond] < STANDING_FOR_S:
                    break
                bins[_EMPTY_S, beyond] = now_s

    for at in range(count):
        if now_s - bins[_EMPTY_S, at] < _EMPTY_FOR_S and bins[_SEEN_S, at] < bins[_EMPTY_S, at]:
            slow = False
            for near in range(max(at - _FRONT_BINS, 0), min(at + _SPREAD_BINS + 1, count)):
                slow |= 0 <= bins[_SEEN_KMH, near] < _SLOW_KMH
            bounds[1, at], found = 0.0 if slow else max(bins[_SEEN_KMH, at], 0.0), True
    return bounds if found else np.zeros((2, 0))
