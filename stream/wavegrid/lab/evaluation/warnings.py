"""Maps scored as warning signs: was each driver who met slow traffic warned, and no other?"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.model.messages.outputs import SLOW_AHEAD_KMH, SLOW_AHEAD_M, SpeedMap
from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH_PER_MPS

SIGN_SPACING_M, WARM_UP_S = 250.0, 300.0
FAST_KMH, CLEAR_KMH = 70.0, 60.0
WARN_FROM = 0.5
_EMPTY_ROAD_KMH = 110.0
_LONGEST_DRIVE_S = 115  # A driver who needs longer has already been under 40 km/h.


class Drives(NamedTuple):
    """A driver passes each sign at the end of each tick. The speeds are `[tick, sign]`."""

    signs_m: Floats
    ticks: NDArray[np.int64]
    start_kmh: Floats
    lowest_kmh: Floats
    """In any lane, as the driver comes by. NaN where that is not known."""

    def during(self, ticks: range) -> "Drives":
        kept = np.isin(self.ticks, ticks)
        return Drives(self.signs_m, self.ticks[kept], self.start_kmh[kept], self.lowest_kmh[kept])

    @property
    def met(self) -> NDArray[np.bool_]:
        """The event whose probability is `slow_ahead`."""
        return self.lowest_kmh < SLOW_AHEAD_KMH

    @property
    def hazard(self) -> NDArray[np.bool_]:
        return (self.start_kmh >= FAST_KMH) & self.met

    @property
    def clear(self) -> NDArray[np.bool_]:
        return self.lowest_kmh >= CLEAR_KMH


@dataclass(frozen=True, slots=True)
class WarningCounts:
    hazards: int
    missed: int
    clear: int
    false: int

    @classmethod
    def of(cls, road: Drives, warned: NDArray[np.bool_]) -> "WarningCounts":
        parts = road.hazard, road.hazard & ~warned, road.clear, road.clear & warned
        return cls(*(int(part.sum()) for part in parts))

    @property
    def missed_share(self) -> float | None:
        return self.missed / self.hazards if self.hazards else None

    @property
    def false_share(self) -> float | None:
        return self.false / self.clear if self.clear else None


def signs_and_ticks(length_m: float, ticks: int, tick_s: float) -> tuple[Floats, NDArray[np.int64]]:
    """Those with enough road and time after them for a whole drive."""
    return (
        np.arange(SIGN_SPACING_M, length_m - SLOW_AHEAD_M, SIGN_SPACING_M),
        np.arange(round(WARM_UP_S / tick_s), ticks - 1 - math.ceil(_LONGEST_DRIVE_S / tick_s)),
    )


def drives(
    lanes_kmh: NDArray[np.floating[Any]],
    cell_m: float,
    tick_s: float = 5.0,
    *,
    empty_is_free: bool = True,
) -> Drives:
    """Through true speeds as `[lane, cell, tick]`, with NaN where a lane is empty.

    The driver keeps to the median of the lanes that have traffic. Where none has any, the road is
    free, or else the drive's outcome is unknown.
    """
    empty = np.isnan(lanes_kmh).all(axis=0)
    lanes = np.where(empty, _EMPTY_ROAD_KMH, lanes_kmh.astype(float))
    own, slowest = np.nanmedian(lanes, axis=0), np.nanmin(lanes, axis=0)
    if not empty_is_free:
        slowest[empty] = np.nan
    cells, ticks = own.shape
    signs_m, scored = signs_and_ticks(cells * cell_m, ticks, tick_s)
    position_m, time_s = np.meshgrid(signs_m, (scored + 1) * tick_s)
    start_kmh = own[(position_m // cell_m).astype(int), scored[:, None] + 1]
    lowest_kmh = np.full(position_m.shape, np.inf)
    for second in range(_LONGEST_DRIVE_S):
        cell = np.minimum(position_m // cell_m, cells - 1).astype(int)
        at = cell, ((time_s + second) // tick_s).astype(int)
        within = position_m < signs_m + SLOW_AHEAD_M
        lowest_kmh = np.where(within, np.minimum(lowest_kmh, slowest[at]), lowest_kmh)
        position_m = position_m + own[at] / KMH_PER_MPS
    return Drives(signs_m, scored, start_kmh, lowest_kmh)


class Signs:
    """What each sign would have shown to `road`, as `[tick, sign]`. No map is no warning."""

    def __init__(self, road: Drives, tick_s: float = 5.0, start_s: float = 0.0) -> None:
        self._road, self._tick_s, self._start_s = road, tick_s, start_s
        self._rows = {int(tick): row for row, tick in enumerate(road.ticks)}
        self.listed = np.zeros(road.start_kmh.shape, bool)
        """Whether a queue is listed within reach."""
        self.slow_ahead = np.full(road.start_kmh.shape, np.nan)

    def add(self, speed_map: SpeedMap) -> None:
        row = self._rows.get(round((speed_map.time_s - self._start_s) / self._tick_s) - 1)
        if row is None:
            return
        signs_m = self._road.signs_m
        for queue in speed_map.queues or []:
            self.listed[row] |= (queue.back_m < signs_m + SLOW_AHEAD_M) & (queue.front_m > signs_m)
        if speed_map.slow_ahead is not None:
            self.slow_ahead[row] = speed_map.slow_ahead[(signs_m // speed_map.cell_m).astype(int)]

    def by_slow_ahead(self) -> WarningCounts:
        return WarningCounts.of(self._road, self.slow_ahead >= WARN_FROM)

    def by_queues(self) -> WarningCounts:
        return WarningCounts.of(self._road, self.listed)
