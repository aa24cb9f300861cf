"""One segment's or corridor's recent past, a byte a cell, within a budget of memory."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
import orjson
from numpy.typing import NDArray

from wavegrid.consumers.dashboard.coverage import reported_by_s
from wavegrid.consumers.dashboard.road_map import RoadMap
from wavegrid.consumers.dashboard.summary import state_of
from wavegrid.model.messages.corridor import Hole
from wavegrid.model.messages.outputs import SpeedMap

# About one a pixel. Finer maps are grouped, each group showing its slowest cell.
MAX_CELLS = 400
MISSING = 255
SIGMA_STEP_KMH = 0.5
AGE_STEP_S = 5.0  # A byte then holds 21 minutes, twice the default window.
# What Python spends on a frame and its row beyond their bytes, measured with tracemalloc.
_OVERHEAD_BYTES = 400
_TICK = attrgetter("tick")


@dataclass(slots=True)
class Frame:
    """One map as it was published. A row is its cells' speeds, then their sigmas."""

    tick: int
    live: bytes
    forecast: bytes
    facts: bytes
    """JSON: the status, the travel time, the queues and the holes."""
    travel_time_s: float | None
    ages: bytes = b""
    """A byte a cell, rounded up. Empty for a map that gives none."""

    def size(self) -> int:
        return 2 * len(self.live) + len(self.facts) + len(self.ages) + _OVERHEAD_BYTES


class History:
    def __init__(self, first: SpeedMap) -> None:
        self._grid = _grid(first)
        self.tick_s, self.length_m = first.tick_s, first.length_m
        cells = max(1, math.ceil(first.length_m / first.cell_m - 1e-6))
        self._group = math.ceil(cells / MAX_CELLS)
        self.cells = math.ceil(cells / self._group)
        self.cell_m = first.cell_m * self._group
        self.frames: list[Frame] = []
        self._missing = bytes([MISSING]) * 2 * self.cells
        self._revised: dict[int, bytes] = {}
        self._known_since_s = np.full(self.cells, np.inf)
        self._frame_bytes = self._forecast_bytes = 0
        self._first_forecast = 0
        """Index of the oldest frame that still has its forecast."""

    def continues_with(self, speed_map: SpeedMap) -> bool:
        return _grid(speed_map) == self._grid

    def add(self, road_map: RoadMap, budget_bytes: int) -> None:
        """Takes a map later than all before it."""
        speed_map = road_map.speed_map
        self._note_reports(speed_map)
        tick = round(speed_map.time_s / self.tick_s)
        frame = Frame(tick, self._missing, b"", _facts(road_map), speed_map.travel_time_s)
        if speed_map.age_s is not None:
            frame.ages = self._encode_ages(speed_map.age_s)
        if speed_map.speed_kmh is not None:
            rows, live = self._encode(speed_map.speed_kmh, speed_map.sigma_kmh), speed_map.live_row
            ends_s = speed_map.start_s + self.tick_s * np.arange(1, len(rows) + 1)
            rows[:, : self.cells][ends_s[:, None] < self._known_since_s] = MISSING
            frame.live, frame.forecast = rows[live].tobytes(), rows[live + 1 :].tobytes()
            for age in range(live, -1, -1):
                self._revised[tick - age] = rows[live - age].tobytes()
        self.frames.append(frame)
        self._frame_bytes += frame.size()
        self._forecast_bytes += len(frame.forecast)
        self.trim(budget_bytes, keep_ticks=speed_map.live_row)

    def trim(self, budget_bytes: int, keep_ticks: int) -> None:
        """Old forecasts go first, then whole frames. The newest map always stays."""
        newest = len(self.frames) - 1
        while self._first_forecast < newest and self._over(budget_bytes):
            frame = self.frames[self._first_forecast]
            self._forecast_bytes -= len(frame.forecast)
            frame.forecast = b""
            self._first_forecast += 1
        dropped = 0
        while dropped < newest and self._over(budget_bytes):
            self._frame_bytes -= self.frames[dropped].size()
            dropped += 1
        del self.frames[:dropped]
        self._first_forecast -= dropped
        oldest = self.frames[0].tick - keep_ticks
        while self._revised and (
            (tick := next(iter(self._revised))) < oldest
            or len(self._revised) > len(self.frames) + 2 * keep_ticks + 1
        ):
            del self._revised[tick]

    def frame_at(self, tick: int) -> Frame:
        """The last one up to a tick, or else the first."""
        return self.frames[max(0, bisect_right(self.frames, tick, key=_TICK) - 1)]

    def frames_between(self, first_tick: int, last_tick: int) -> list[Frame]:
        start = bisect_left(self.frames, first_tick, key=_TICK)
        return self.frames[start : bisect_right(self.frames, last_tick, key=_TICK)]

    def rows(self, frame: Frame, past_ticks: int) -> bytes:
        """The past as last revised, then the frame's own live row and forecast."""
        past = range(frame.tick - past_ticks, frame.tick)
        revised = [self._revised.get(tick, self._missing) for tick in past]
        return b"".join([*revised, frame.live, frame.forecast])

    def live_row(self, frame: Frame) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
        """A frame's speeds and ages, with NaN where they are missing."""
        speeds, ages = (_decoded(each) for each in (frame.live[: self.cells], frame.ages))
        return speeds, AGE_STEP_S * ages if frame.ages else None

    def map_of(self, frame: Frame) -> RoadMap:
        """Enough of a frame's map to summarise it."""
        facts, (speeds, age_s) = orjson.loads(frame.facts), self.live_row(frame)
        status, holes = facts.pop("status"), [Hole(**each) for each in facts.pop("holes")]
        speed_map = SpeedMap(
            segment="",
            id="",
            start_s=facts["time_s"] - self.tick_s,
            tick_s=self.tick_s,
            cell_m=self.cell_m,
            length_m=self.length_m,
            status="live" if status == "partial" else status,
            speed_kmh=None if status == "no_data" else speeds[None],
            sigma_kmh=None,
            age_s=age_s,
            **facts,
        )
        return RoadMap(speed_map, [], holes)

    def _note_reports(self, speed_map: SpeedMap) -> None:
        if (reported_s := reported_by_s(speed_map)) is None:
            self._known_since_s[:] = np.inf
            return
        reported_s = np.maximum.reduceat(reported_s, self._starts(len(reported_s)))
        since_s = np.minimum(self._known_since_s, reported_s)
        self._known_since_s = np.where(np.isinf(reported_s), np.inf, since_s)

    def _over(self, budget_bytes: int) -> bool:
        return self._frame_bytes + self._forecast_bytes > budget_bytes

    def _encode(
        self, speed_kmh: NDArray[np.float64], sigma_kmh: NDArray[np.float64] | None
    ) -> NDArray[np.uint8]:
        sigma_kmh = np.zeros_like(speed_kmh) if sigma_kmh is None else sigma_kmh
        if self._group > 1 or speed_kmh.shape[1] != self.cells:
            starts = self._starts(speed_kmh.shape[1])
            speed_kmh = np.minimum.reduceat(speed_kmh, starts, axis=1)
            sigma_kmh = np.maximum.reduceat(sigma_kmh, starts, axis=1)
        rows = np.hstack([speed_kmh, sigma_kmh / SIGMA_STEP_KMH])
        return np.nan_to_num(np.clip(rows + 0.5, 0, MISSING - 1), nan=MISSING).astype(np.uint8)

    def _encode_ages(self, age_s: NDArray[np.float64]) -> bytes:
        oldest_s = np.maximum.reduceat(age_s, self._starts(len(age_s)))
        steps = np.minimum(np.ceil(oldest_s / AGE_STEP_S), MISSING - 1)
        return np.nan_to_num(steps, nan=MISSING).astype(np.uint8).tobytes()

    def _starts(self, cells: int) -> NDArray[np.intp]:
        """The first of a map's cells in each group."""
        return np.minimum(np.arange(self.cells) * self._group, cells - 1)


def _decoded(cells: bytes) -> NDArray[np.float64]:
    values = np.frombuffer(cells, np.uint8)
    return np.where(values == MISSING, np.nan, values)


def _grid(speed_map: SpeedMap) -> tuple[float, ...]:
    return speed_map.run, speed_map.tick_s, speed_map.cell_m, speed_map.length_m


def _facts(road_map: RoadMap) -> bytes:
    names = (
        "time_s",
        "newest_probe_s",
        "travel_time_s",
        "travel_time_interval_s",
        "travel_time_is_lower_bound",
        "usual_travel_time_s",
        "valid_until_s",
        "accuracy",
        "delay_s",
        "travel_time_index",
        "queues",
        "replay",
    )
    facts = {name: getattr(road_map.speed_map, name) for name in names}
    # orjson's result keeps its whole working buffer: a copy is a fraction of the size.
    text = orjson.dumps(
        facts | {"status": state_of(road_map), "holes": road_map.holes}, default=vars
    )
    return bytes(memoryview(text))
