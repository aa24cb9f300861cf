"""The probability of slow traffic ahead, carried across the boundaries between segments."""

from collections.abc import Sequence

import numpy as np

from wavegrid.estimator.traffic.corridor.grid import Joined
from wavegrid.model.messages.outputs import SLOW_AHEAD_KMH, SLOW_AHEAD_M, Queue
from wavegrid.model.probes import Floats

# From here on a sign warns. What a hole hides could only raise such a value, so it is kept.
_WARNING = 0.5


def slow_ahead(joined: Joined, queues: Sequence[Queue], edges_m: Sequence[float]) -> Floats:
    """By cell. NaN in a hole, and before one unless there is slow traffic to warn of anyway.

    A segment's first value covers the 1,000 m from its start. So it also holds for a driver
    upstream of that start who has the segment's first slow traffic within reach.
    """
    road, own = joined.speed_map, joined.slow_ahead
    assert road.speed_kmh is not None
    middles_m = np.minimum((np.arange(len(own)) + 0.5) * road.cell_m, road.length_m)
    slow = road.speed_kmh[road.live_row :].min(axis=0) < SLOW_AHEAD_KMH
    backs_m = np.r_[middles_m[slow] - road.cell_m / 2, [queue.back_m for queue in queues]]
    chance = own.copy()
    for start_m in edges_m[1:-1]:
        first = int(middles_m.searchsorted(start_m))
        back_m = backs_m[backs_m > start_m - road.cell_m].min(initial=np.inf)
        if first < len(own) and not np.isnan(own[first]):
            before = slice(middles_m.searchsorted(back_m - SLOW_AHEAD_M), first)
            chance[before] = np.maximum(chance[before], own[first])

    unknown_m = np.r_[middles_m[np.isnan(own)] - road.cell_m / 2, np.inf]
    to_unknown_m = unknown_m[unknown_m.searchsorted(middles_m)] - middles_m
    chance[(to_unknown_m < SLOW_AHEAD_M) & (chance < _WARNING)] = np.nan
    return chance
