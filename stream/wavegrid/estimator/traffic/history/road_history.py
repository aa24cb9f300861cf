"""A segment's usual speeds by time of day, and its bottlenecks on recent days.

Both count only days that have data, so a gap of any length loses nothing. The places are fixed
lengths of road, so the history does not depend on the map's cells.
"""

import copy
import math
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.config.time_zone import zone_named
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH_PER_MPS

_PLACE_M = 250.0
_PERIODS = 48  # Half hours
_QUARTER_S = 900.0  # Every time zone's offset is a multiple of this.
# The median of five ignores two days with a crash, and follows a lasting change on its third day.
_SPEED_DAYS = 5
_BOTTLENECK_DAYS = 8  # Today and a week
_RECURS_ON_DAYS = 2
_SAME_PLACE_M = 400.0
# A queue is about as bad as one that is up to this many times as fast, plus the second.
_AS_BAD_RATIO, _AS_BAD_KMH = 1.2, 3.0
_NO_BOTTLENECK = 255
_SAMPLE_EVERY_S = 30.0
_LOWEST_KMH = 3.0  # Keeps the pace of a standstill finite


class Period(NamedTuple):
    """A half hour of local time."""

    day: int
    weekend: int
    of_day: int


@dataclass(slots=True)
class HistoryState:
    speed_kmh: NDArray[np.uint8]
    """`[weekend, period, day, place]`, newest day first. 0 where there is no such day yet."""
    days: list[int]
    """The days that have data, newest first."""
    bottleneck_kmh: NDArray[np.uint8]
    """`[day, place]`: the speed of the slowest queue behind a front there."""
    pace_sum: Floats
    """By place, in hours per kilometre, over the samples of `period`."""
    samples: int = 0
    period: Period | None = None
    sampled_s: float = -math.inf

    @classmethod
    def empty(cls, segment: Segment) -> Self:
        places = math.ceil(segment.length_m / _PLACE_M)
        speed_kmh = np.zeros((2, _PERIODS, _SPEED_DAYS, places), np.uint8)
        bottleneck_kmh = np.full((_BOTTLENECK_DAYS, places), _NO_BOTTLENECK, np.uint8)
        return cls(speed_kmh, [], bottleneck_kmh, np.zeros(places))


class RoadHistory:
    def __init__(
        self, segment: Segment, settings: EstimatorSettings, state: HistoryState | None = None
    ) -> None:
        self._segment, self._settings = segment, settings
        self._zone = zone_named(segment.time_zone or settings.time_zone)
        self.state = state or HistoryState.empty(segment)
        places = math.ceil(segment.length_m / _PLACE_M)
        if self.state.speed_kmh.shape != (2, _PERIODS, _SPEED_DAYS, places):
            raise ValueError("the history is of another segment")
        self._place_m = segment.length_m / places
        self._edges_m = np.linspace(0.0, segment.length_m, places + 1)
        self._quarter, self._period = -math.inf, Period(0, 0, 0)
        self.travel_time_s: float | None = None
        """The usual one, at the time that was last given to `move_to`."""

    def copy(self) -> "RoadHistory":
        return RoadHistory(self._segment, self._settings, copy.deepcopy(self.state))

    def move_to(self, time_s: float) -> None:
        """Call it first in each tick."""
        if (quarter := time_s // _QUARTER_S) == self._quarter:
            return
        self._quarter, self._period, state = quarter, self._period_at(time_s), self.state
        if state.period and state.period != self._period and time_s > state.sampled_s:
            days = state.speed_kmh[state.period.weekend, state.period.of_day]
            days[1:] = days[:-1].copy()
            days[0] = np.clip(np.rint(state.samples / state.pace_sum), 1, 255)
            state.pace_sum[:], state.samples, state.period = 0.0, 0, None
        days = state.speed_kmh[self._period.weekend, self._period.of_day]
        self.travel_time_s = None
        if len(days := days[days[:, 0] > 0]):
            hours_per_km = float((1 / np.median(days, axis=0)).sum())
            self.travel_time_s = round(KMH_PER_MPS * self._place_m * hours_per_km, 1)

    def add_map(self, speed_map: SpeedMap) -> None:
        state = self.state
        if speed_map.status != "live" or speed_map.time_s - state.sampled_s < _SAMPLE_EVERY_S:
            return
        if self._period.day not in state.days:
            state.days = [self._period.day, *state.days][:_BOTTLENECK_DAYS]
            state.bottleneck_kmh[1:] = state.bottleneck_kmh[:-1].copy()
            state.bottleneck_kmh[0] = _NO_BOTTLENECK
        row = np.maximum(np.asarray(speed_map.live_speed_kmh), _LOWEST_KMH)
        elapsed = np.zeros(len(row) + 1)
        np.cumsum(speed_map.cell_m / self._place_m / row, out=elapsed[1:])
        elapsed = np.interp(self._edges_m / speed_map.cell_m, np.arange(len(elapsed)), elapsed)
        state.pace_sum += elapsed[1:] - elapsed[:-1]
        state.samples += 1
        state.period, state.sampled_s = self._period, speed_map.time_s

    def add_bottleneck(self, time_s: float, position_m: float, speed_kmh: float) -> None:
        """One that was last observed before this quarter of an hour has been added already."""
        state = self.state
        near = -_SAME_PLACE_M <= position_m <= self._segment.length_m + _SAME_PLACE_M
        if near and state.days[:1] == [self._period.day] and time_s >= self._quarter * _QUARTER_S:
            at = 0, self._place(position_m)
            state.bottleneck_kmh[at] = min(state.bottleneck_kmh.item(at), round(speed_kmh))

    def is_usual(self, position_m: float, spread_m: float, speed_kmh: float) -> bool | None:
        """Whether the place had a queue about this slow on enough earlier days. None if unknown."""
        state, reach_m = self.state, max(_SAME_PLACE_M, spread_m)
        first = int(state.days[:1] == [self._period.day])
        if len(state.days) - first < _RECURS_ON_DAYS:
            return None
        places = slice(self._place(position_m - reach_m), self._place(position_m + reach_m) + 1)
        slowest_kmh = state.bottleneck_kmh[first:, places].min(axis=1)
        as_bad = slowest_kmh <= _AS_BAD_RATIO * speed_kmh + _AS_BAD_KMH
        return bool(np.count_nonzero(as_bad) >= _RECURS_ON_DAYS)

    def _place(self, position_m: float) -> int:
        return min(max(int(position_m / self._place_m), 0), len(self._edges_m) - 2)

    def _period_at(self, time_s: float) -> Period:
        local = datetime.fromtimestamp(time_s, self._zone)
        of_day = (60 * local.hour + local.minute) * _PERIODS // 1_440
        return Period(local.toordinal(), int(local.weekday() >= 5), of_day)
