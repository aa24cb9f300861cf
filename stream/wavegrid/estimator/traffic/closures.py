"""Corrects the map at a road closure: a standstill before it, and an empty road beyond it.

The solver assumes that a place with no reports is like its surroundings. At a closure that is wrong
on both sides. Drivers switch off their engines, so the standstill fades. No vehicle drives on, so
the road beyond takes the speed of the queue. Here the lack of reports has a known cause.
"""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.traffic.sightings.passes import BIN_M, NEVER_S, SLOW_UNDER_KMH
from wavegrid.estimator.traffic.travel_time.estimate import STANDING_FOR_S
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Mask, Table, jit

# Between these a vehicle creeps, as it may while a queue closes up.
_STANDSTILL_KMH, _DRIVING_ON_KMH = 3.0, 10.0
# A standstill may reach this far past its first reporting vehicle. One seen there has passed it.
_FRONT_BINS = 2
# A new standstill may reach further. Beyond that, the map is only kept from showing a queue.
_NEW_FRONT_BINS = 6
# Standing vehicles up to 500 m apart are in one queue. At a share of 3% they are 100 m apart.
_GAP_BINS = 10
# Slow traffic up to 1 km ahead may have spread back to a place since it was last driven.
_SPREAD_BINS = 20
# After a reopening, the first vehicles need about this long to cross a segment.
_EMPTY_FOR_S = 180.0


class ClosuresState(NamedTuple):
    """By bin of `BIN_M`, from the start of the upstream margin."""

    seen_s: Floats
    seen_kmh: Floats
    """These two are of the last sighting."""
    passed_s: Floats
    """When a vehicle last drove past."""
    stood_from_s: Floats
    stood_until_s: Floats
    """These two are the first and last reports of a standstill since then."""
    empty_s: Floats
    """When it was last on the empty road beyond a standstill."""


class Closures:
    def __init__(self, segment: Segment, state: ClosuresState | None) -> None:
        self._margin_m = float(segment.margin_m)
        bins = int((segment.length_m + 2 * segment.margin_m) / BIN_M) + 1
        self.state = state or ClosuresState(*np.full((len(ClosuresState._fields), bins), NEVER_S))
        middles_m = (np.arange(segment.cells) + 0.5) * segment.cell_m + segment.margin_m
        self._bin_of_cell = np.minimum(middles_m // BIN_M, bins - 1).astype(np.intp)

    def take(self, sightings: Probes) -> None:
        seen = sightings.time_s, sightings.position_m, sightings.speed_kmh, sightings.detector
        _record(self.state, *seen, self._margin_m)

    def speeds_kmh(self, speed_map: SpeedMap) -> Table | None:
        """The map's speeds, with 0 in a standstill and the last vehicle's speed beyond it."""
        found, standing_from_s, least_kmh = _bounds(self.state, speed_map.time_s)
        if speed_map.speed_kmh is None or not found:
            return speed_map.speed_kmh
        ends_s = speed_map.start_s + speed_map.tick_s * np.arange(1, len(speed_map.speed_kmh) + 1)
        empty = ends_s[:, None] > self.state.seen_s[self._bin_of_cell]
        raised_kmh = np.maximum(speed_map.speed_kmh, empty * least_kmh[self._bin_of_cell].round(1))
        return np.where(ends_s[:, None] >= standing_from_s[self._bin_of_cell], 0.0, raised_kmh)


@jit
def _record(
    bins: ClosuresState,
    time_s: Floats,
    position_m: Floats,
    speed_kmh: Floats,
    detector: Mask,
    margin_m: float,
) -> None:
    for row, at_s in enumerate(time_s):
        at = min(max(int((position_m[row] + margin_m) / BIN_M), 0), len(bins.seen_s) - 1)
        if at_s >= bins.seen_s[at]:
            bins.seen_s[at], bins.seen_kmh[at] = at_s, speed_kmh[row]
        if speed_kmh[row] >= _DRIVING_ON_KMH:
            for behind in range(max(at - _FRONT_BINS, 0), at + 1):
                bins.passed_s[behind] = max(bins.passed_s[behind], at_s)
        # A detector that has counted no vehicle may also report 0.
        elif speed_kmh[row] <= _STANDSTILL_KMH and not detector[row]:
            if bins.stood_from_s[at] <= bins.passed_s[at]:
                bins.stood_from_s[at] = at_s
            bins.stood_until_s[at] = max(bins.stood_until_s[at], at_s)


@jit
def _bounds(bins: ClosuresState, now_s: float) -> tuple[bool, Floats, Floats]:
    """Whether there is a closure, and by bin, since when traffic stands and its least speed."""
    count, found = len(bins.seen_s), False
    standing_from_s, least_kmh = np.full(count, math.inf), np.zeros(count)
    standing = count + _GAP_BINS  # The next bin of a standstill
    most_kmh = np.zeros(count)  # The limit on `least_kmh`
    for at in range(count - 1, -1, -1):
        from_s = bins.stood_from_s[at]
        if from_s <= bins.passed_s[at]:
            continue
        if standing - at <= _GAP_BINS:
            standing_from_s[at:standing], standing = from_s, at
        elif bins.stood_until_s[at] - from_s >= STANDING_FOR_S:
            standing_from_s[at], standing, found = from_s, at, True
            for beyond in range(at + _FRONT_BINS + 1, count):
                if now_s - bins.seen_s[beyond] < STANDING_FOR_S:
                    break
                bins.empty_s[beyond] = now_s
        else:
            for beyond in range(at + _NEW_FRONT_BINS + 1, count):
                if bins.seen_s[beyond] > from_s:
                    break
                most_kmh[beyond] = SLOW_UNDER_KMH

    for at in range(count):
        if now_s - bins.empty_s[at] < _EMPTY_FOR_S and bins.seen_s[at] < bins.empty_s[at]:
            most_kmh[at] = math.inf
        if most_kmh[at]:
            slow = False
            for near in range(max(at - _FRONT_BINS, 0), min(at + _SPREAD_BINS + 1, count)):
                slow |= 0 <= bins.seen_kmh[near] < SLOW_UNDER_KMH
            last_kmh = min(max(bins.seen_kmh[at], 0.0), most_kmh[at])
            least_kmh[at], found = 0.0 if slow else last_kmh, True
    return found, standing_from_s, least_kmh
