"""Filters out vehicles on a parallel side road, which GPS error can bring near the line.

One vehicle's error can last for minutes, so its track alone cannot tell an outer lane from a
service road 4 m further out. The errors of several vehicles at one place average out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.intake.roads.bounded_cache import BoundedCache
from wavegrid.intake.roads.courses import CRAWL_KMH
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.intake.roads.index import Candidates

# Offsets here are shares of `max_offset_m`. The comments give them for its default of 15 m.
TRACKED_SHARE = 1.5
"""Vehicles further out than this are not tracked."""
_INNER = 1 / 2  # 7.5 m: over three standard deviations of GPS error from any side road
_SIDE_ROAD = 16 / 15  # The nearest that is kept out
_BOUNDARY = 14 / 15  # Halfway from there to an outer lane at 12 m
_MARGIN = 0.45  # 6.75 m: nearly three standard deviations of one vehicle's error, of 2.5 m

_FREEWAY_KMH = 70.0
_SMOOTHING_S, _TRACK_MEMORY_S = 10.0, 120.0
_STRETCH_M, _STRETCH_MEMORY_S, _MOST_SAMPLES = 500.0, 600.0, 20.0
_INDEPENDENT_S = 60.0  # After this long, a vehicle's GPS error is mostly a new one.
_CACHE_SIZE = 100_000

_Key = tuple[int, bool, int]
"""A line, whether on its right, and the number of a stretch along it."""


class _OffsetTrack(NamedTuple):
    time_s: float
    fixes: int
    offset: float
    """Smoothed."""
    joined: bool
    """It has been seen on the carriageway, and has not left it."""
    sampled: tuple[_Key, float] | None
    """Where and when it last counted in a stretch's mean."""


class _Stretch(NamedTuple):
    """The mean offset of the slow vehicles that are well to one side of the line."""

    time_s: float = 0.0
    samples: float = 0.0
    offset: float = 0.0

    def including(self, time_s: float, offset: float) -> "_Stretch":
        kept = self.samples * math.exp(-abs(time_s - self.time_s) / _STRETCH_MEMORY_S)
        samples = min(kept + 1, _MOST_SAMPLES)
        return _Stretch(time_s, samples, self.offset + (offset - self.offset) / samples)

    def is_lane(self, crawling: bool) -> bool:
        """Whether the mean offset is a lane's. A crawl needs no margin, since it may be a queue."""
        margin = 0.0 if crawling else _MARGIN / math.sqrt(max(self.samples, 1))
        return self.offset <= min(_BOUNDARY, _SIDE_ROAD - margin)


class SideRoadFilter:
    """Classifies each fix by its vehicle's track, and by earlier slow vehicles at that place."""

    def __init__(self, max_offset_m: float) -> None:
        self._max_offset_m = max_offset_m
        self._tracks: BoundedCache[_OffsetTrack] = BoundedCache(_CACHE_SIZE)
        self._stretches: BoundedCache[_Stretch] = BoundedCache(_CACHE_SIZE)

    def beside(self, fixes: Fixes, nearest: Candidates) -> NDArray[np.bool_]:
        """`nearest` has one row for each fix, on a line that runs its way."""
        where = nearest.line, nearest.on_right, (nearest.position_m // _STRETCH_M).astype(int)
        keys = zip(*(column.tolist() for column in where), strict=True)
        offset = nearest.offset_m / self._max_offset_m
        columns = fixes.vehicle_id, fixes.time_s, fixes.speed_kmh, offset
        return ~np.fromiter(
            map(self._is_on_road, *(column.tolist() for column in columns), keys), bool, len(fixes)
        )

    def _is_on_road(
        self, vehicle: str, time_s: float, speed_kmh: float, offset: float, key: _Key
    ) -> bool:
        last = self._tracks.get(vehicle)
        if last is None or abs(time_s - last.time_s) > _TRACK_MEMORY_S:
            fixes, smoothed, joined, sampled = 1, offset, False, None
        else:
            seen_s, fixes, smoothed, joined, sampled = last
            # A single fix, or a fix at a standstill, never takes a vehicle off the carriageway.
            if offset > 1 and smoothed > 1 and speed_kmh >= CRAWL_KMH:
                joined = False
            fixes += 1
            weight = max(1 / fixes, min(abs(time_s - seen_s) / _SMOOTHING_S, 0.5))
            smoothed += weight * (offset - smoothed)

        if smoothed <= _INNER:
            on_road = joined = True
        elif speed_kmh >= _FREEWAY_KMH:
            on_road, joined = True, joined or smoothed <= 1
        else:
            stretch = self._stretches.get(key) or _Stretch()
            joined |= smoothed <= _SIDE_ROAD - _MARGIN and stretch.offset <= _BOUNDARY
            if not sampled or sampled[0] != key or abs(time_s - sampled[1]) >= _INDEPENDENT_S:
                stretch, sampled = stretch.including(time_s, smoothed), (key, time_s)
                self._stretches.put(key, stretch)
            on_road = joined or (smoothed <= 1 and stretch.is_lane(speed_kmh < CRAWL_KMH))
        if vehicle:
            self._tracks.put(vehicle, _OffsetTrack(time_s, fixes, smoothed, joined, sampled))
        return on_road and offset <= 1
