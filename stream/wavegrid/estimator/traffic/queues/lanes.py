"""Finds queues in only some lanes, from the passes of single vehicles.

Such a queue hardly shows in the map's mean. It lasts while slow vehicles keep arriving. Fast
vehicles do not end it, since they are in the other lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.traffic.queues.slow_stretches import Stretch, slow_stretches
from wavegrid.estimator.traffic.sightings.passes import (
    BIN_M,
    FAST,
    KEPT,
    LANE_DIFFERENCE_KMH,
    SLOW,
    Passes,
)
from wavegrid.model.messages.outputs import Dispute, SpeedMap
from wavegrid.model.probes import Floats
from wavegrid_solver.compiled import jit, jit_helper

_QUEUED_UNDER_KMH = 35.0  # A vehicle under this speed is in a queue.
# Random arrivals leave a gap of three mean headways once in twenty times.
_HEADWAYS = 3.0
# The longest wait after one, two, three and four slow vehicles. One or two may be passing waves.
_MAX_HOLD_S = 45.0, 75.0, 165.0, 300.0
_LONGEST_HOLD_S = _MAX_HOLD_S[-1]
_OVERTAKEN_BINS, _OVERTAKEN_S = 3, 30.0  # An overtaking shows this far around it that lanes differ.
_FRESH_S = 25.0  # Any crawling vehicle counts for this long, unless a fast one has followed it.
_PASSING_S = 120.0  # Older fast passes do not show that a lane is still moving.
_AROUND_M = 250.0  # A crawling vehicle that reports every 30 s is seen about this far apart.
_APPROACH_M = 400.0, 100.0  # From and to so far before a queue's back


class Lanes(NamedTuple):
    """By bin of the passes. NaN where there is no such traffic now."""

    slow_kmh: Floats
    """Of a slow lane."""
    fast_kmh: Floats
    """Of the last fast vehicle."""
    overtaking_kmh: Floats
    """The same, where one has overtaken a slow vehicle."""
    latest_kmh: Floats
    """Of the last vehicle there."""
    start_m: float

    def first_slow_m(self, from_m: float) -> float | None:
        """Where a lane is first slow, from a place on."""
        first = math.ceil((from_m - self.start_m) / BIN_M)
        slow = (self.slow_kmh[first:] >= 0).nonzero()[0].tolist()
        return self.start_m + (first + slow[0]) * BIN_M if slow else None

    def passing(self, stretch: Stretch) -> float | None:
        """The speed of the traffic that passes a queue, if it does so along most of it."""
        around_m = stretch.back_m - _AROUND_M, stretch.front_m + _AROUND_M
        if _mean(self, self.overtaking_kmh, *around_m, 0.0) is None:
            return None
        return _mean(self, self.fast_kmh, *stretch[:2], 0.5)

    def approach(self, stretch: Stretch) -> float | None:
        from_m, to_m = (stretch.back_m - before_m for before_m in _APPROACH_M)
        return _mean(self, self.latest_kmh, from_m, to_m, 0.0)

    def disputed(self, length_m: float, join_m: float) -> list[Dispute]:
        differ = self.fast_kmh - self.slow_kmh >= LANE_DIFFERENCE_KMH
        if not (differ & (self.overtaking_kmh > 0)).any():
            return []
        slow_kmh = np.where(differ, self.slow_kmh, np.inf)
        runs: list[list[float]] = []
        for each in slow_stretches(slow_kmh, BIN_M, len(slow_kmh) * BIN_M, np.inf):
            back_m = max(each.back_m + self.start_m, 0.0)
            front_m = min(each.front_m + self.start_m, length_m)
            if back_m < front_m and runs and back_m - runs[-1][1] <= join_m:
                runs[-1][1] = front_m
            elif back_m < front_m:
                runs.append([back_m, front_m])
        return [
            Dispute(
                back_m=back_m,
                front_m=front_m,
                slow_kmh=_mean(self, self.slow_kmh, back_m, front_m, 0.0) or 0.0,
                fast_kmh=_mean(self, self.fast_kmh, back_m, front_m, 0.0) or 0.0,
            )
            for back_m, front_m in runs
            if _mean(self, self.overtaking_kmh, back_m, front_m, 0.0)
        ]


def with_disputes(speed_map: SpeedMap, disputed: list[Dispute]) -> SpeedMap:
    """The mean of such lanes depends on their shares, which a few vehicles cannot show.

    So from the live row on, sigma there reaches a quarter of the way from one to the other.
    """
    if not disputed or speed_map.sigma_kmh is None:
        return speed_map
    sigma_kmh, cell_m = speed_map.sigma_kmh.copy(), speed_map.cell_m
    for each in disputed:
        cells = slice(int(each.back_m // cell_m), math.ceil(each.front_m / cell_m))
        part = sigma_kmh[speed_map.live_row :, cells]
        np.maximum(part, round((each.fast_kmh - each.slow_kmh) / 4, 1), out=part)
    return speed_map.model_copy(update={"sigma_kmh": sigma_kmh, "disputed": disputed})


def _mean(lanes: Lanes, values: Floats, from_m: float, to_m: float, share: float) -> float | None:
    """None unless over this share of the bins have a value."""
    first = max(math.floor((from_m - lanes.start_m) / BIN_M), 0)
    part = values[first : max(math.ceil((to_m - lanes.start_m) / BIN_M), 0)].tolist()
    known = [value for value in part if value >= 0]
    return round(sum(known) / len(known), 1) if len(known) > share * len(part) else None


@jit_helper
def _hold_s(passes: Passes, at: int) -> float:
    """How long a bin may go without a slow vehicle, given the rate at which they have come."""
    entered_s, gaps = passes.entered_s[SLOW, at], 0
    while gaps + 1 < KEPT and abs(entered_s[gaps] - entered_s[gaps + 1]) <= _LONGEST_HOLD_S:
        if passes.speed_kmh[SLOW, at, gaps + 1] >= _QUEUED_UNDER_KMH:
            break
        gaps += 1
    headway_s = abs(entered_s[0] - entered_s[gaps]) / gaps if gaps else math.inf
    return float(min(_HEADWAYS * headway_s, _MAX_HOLD_S[gaps]))


@jit
def lanes_at(passes: Passes, now_s: float) -> Lanes:
    """`now_s` is the time up to which reports have arrived."""
    bins, speed_kmh = len(passes.overtaken_s), passes.speed_kmh
    values = np.full((4, bins), math.nan)
    lanes = Lanes(values[0], values[1], values[2], values[3], passes.start_m)
    for at in range(bins):
        slow_s, fast_s = passes.time_s[SLOW, at, 0], passes.time_s[FAST, at, 0]
        if now_s - max(slow_s, fast_s) <= _PASSING_S:
            lanes.latest_kmh[at] = speed_kmh[SLOW if slow_s > fast_s else FAST, at, 0]
        if now_s - fast_s <= _PASSING_S:
            lanes.fast_kmh[at] = speed_kmh[FAST, at, 0]
        if now_s - passes.overtaken_s[at] <= _LONGEST_HOLD_S:
            lanes.overtaking_kmh[at] = speed_kmh[FAST, at, 0]
        if now_s - slow_s > _LONGEST_HOLD_S or speed_kmh[SLOW, at, 0] >= _QUEUED_UNDER_KMH:
            continue
        overtaken = False
        for near in range(max(at - _OVERTAKEN_BINS, 0), min(at + _OVERTAKEN_BINS + 1, bins)):
            overtaken |= passes.overtaken_s[near] >= slow_s - _OVERTAKEN_S
        # A vehicle that last reported standing has not been seen to drive off.
        stands = passes.overdue_s[at, 0] < math.inf
        hold_s = (_LONGEST_HOLD_S if stands else _hold_s(passes, at)) if overtaken else 0.0
        if now_s - slow_s <= max(hold_s, _FRESH_S if slow_s > fast_s else 0.0):
            lanes.slow_kmh[at] = speed_kmh[SLOW, at, 0]
    return lanes


@jit
def slowest_lane_kmh(row_kmh: Floats, cell_m: float, slow_kmh: Floats, start_m: float) -> Floats:
    """A map's row, lowered to the `slow_kmh` of `Lanes` wherever there is one."""
    lowered, last = row_kmh.copy(), len(slow_kmh) - 1
    for cell in range(len(lowered)):
        # The bins whose middles the cell holds, or else the one that holds the cell's middle
        back, width = (cell * cell_m - start_m) / BIN_M, cell_m / BIN_M
        first = int(back + min(width / 2, 0.5))
        for at in range(first, max(int(back + width + 0.5), first + 1) if width > 1 else first + 1):
            if slow_kmh[min(at, last)] < lowered[cell]:
                lowered[cell] = slow_kmh[min(at, last)]
    return lowered
