"""The newest map of each segment and the queries on it. No I/O; the clock is given."""

import math
import time
from collections.abc import Callable

from wavegrid.consumers.client.answers import (
    LowestAhead,
    NoAnswer,
    QueueAhead,
    Reading,
    TravelTime,
    which_exist,
)
from wavegrid.consumers.client.road_ahead import (
    cell_at,
    cells_within,
    live,
    next_queue,
    oldest_age_s,
    trip,
)
from wavegrid.consumers.client.slow_ahead import probability_ahead
from wavegrid.consumers.client.stamp import Stamp
from wavegrid.estimator.traffic.corridor.grid import Part
from wavegrid.model.config.queues import QueueSettings
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.outputs import SLOW_AHEAD_M, SpeedMap

Spot = str | tuple[str, float]
"""A segment and a position on it. An id alone means the start, or the end for a destination."""
# As long as a queue may have no reports before it is unknown.
MAX_AGE_S = QueueSettings().unknown_after_s


class NewestMaps:
    """One thread may offer maps while others ask."""

    def __init__(
        self,
        *,
        allow_stale: bool = False,
        allow_replay: bool = True,
        max_lag_s: float | None = None,
        clock: Callable[[], float] = time.time,
        queues: QueueSettings | None = None,
    ) -> None:
        self._queues = queues or QueueSettings()
        self._allow_stale, self._allow_replay = allow_stale, allow_replay
        self._max_lag_s = math.inf if max_lag_s is None else max_lag_s
        self._clock = clock
        self._held: dict[str, tuple[SpeedMap, Stamp]] = {}

    def offer(self, speed_map: SpeedMap, timestamp_s: float) -> bool:
        """Keeps a map unless it is a repeat or an older one. The timestamp is the record's."""
        stamp = Stamp.of(speed_map, timestamp_s, self._clock())
        held = self._held.get(speed_map.segment)
        if held and not stamp.supersedes(held[1]):
            return False
        self._held[speed_map.segment] = speed_map, stamp
        return True

    def segments(self) -> list[str]:
        return sorted(self._held.copy())

    def newest(self, segment: str) -> SpeedMap:
        """A copy, so that no caller can change the map that others get."""
        return self._usable(segment).model_copy(deep=True)

    def speed_at(self, segment: str, position_m: float) -> Reading:
        speed_map = self._usable(segment)
        _check_on_road(speed_map, position_m)
        cell = cell_at(speed_map, position_m)
        return Reading(
            segment,
            position_m,
            speed_map.time_s,
            float(live(speed_map)[cell]),
            _sigma(speed_map, cell),
            stale=speed_map.status == "stale",
            age_s=speed_map.age_at(cell),
            replay=speed_map.replay,
        )

    def lowest_ahead(self, segment: str, position_m: float, distance_m: float) -> LowestAhead:
        parts, _ = self._road_ahead(segment, position_m, distance_m)
        candidates = []
        for part in parts:
            cells, speeds = cells_within(part, distance_m), live(part.speed_map)
            cell = cells.start + int(speeds[cells].argmin())
            away_m = max(0.0, part.start_m + cell * part.speed_map.cell_m)
            candidates.append((float(speeds[cell]), away_m, cell, part))
        speed_kmh, away_m, cell, (start_m, speed_map) = min(candidates, key=lambda each: each[:2])
        return LowestAhead(
            speed_map.segment,
            away_m - start_m,
            speed_map.time_s,
            speed_kmh,
            _sigma(speed_map, cell),
            any(part.speed_map.status == "stale" for part in parts),
            away_m,
            min(distance_m, _end_m(parts[-1])),
            age_s=speed_map.age_at(cell),
            oldest_age_s=oldest_age_s(parts, distance_m),
            replay=any(part.speed_map.replay for part in parts),
        )

    def queue_ahead(
        self,
        segment: str,
        position_m: float,
        distance_m: float = math.inf,
        *,
        max_age_s: float = MAX_AGE_S,
    ) -> QueueAhead | None:
        _check_positive(distance_m)
        parts, refusal = self._with_known_queues(segment, position_m, math.inf)
        if queue := next_queue(parts, distance_m, self._queues):
            return queue
        if not parts or _end_m(parts[-1]) < distance_m - 1e-6:
            if refusal:
                raise refusal
            if distance_m < math.inf:
                raise NoAnswer(parts[-1].speed_map.segment, "road_ends")
        for part in parts:
            if (oldest_age_s([part], distance_m) or 0.0) > max_age_s:
                raise NoAnswer(part.speed_map.segment, "unseen")
        return None

    def slow_ahead(self, segment: str, position_m: float, *, max_age_s: float = MAX_AGE_S) -> float:
        parts, refusal = self._with_known_queues(segment, position_m, SLOW_AHEAD_M)
        return probability_ahead(parts, refusal, max_age_s)

    def travel_time(self, start: Spot, end: Spot) -> TravelTime:
        first, from_m = (start, 0.0) if isinstance(start, str) else start
        last, to_m = (end, None) if isinstance(end, str) else end
        goal = self._usable(last)
        to_m = goal.length_m if to_m is None else to_m
        _check_on_road(goal, to_m)
        parts, refusal = self._road_ahead(first, from_m, math.inf)
        for count, (start_m, speed_map) in enumerate(parts, 1):
            if speed_map.segment == last and start_m + to_m >= 0:
                if stale := [p for p in parts[:count] if p.speed_map.status == "stale"]:
                    raise NoAnswer(stale[0].speed_map.segment, "stale")
                return trip(parts[:count], start_m + to_m)
        if refusal and first != last:
            raise refusal
        raise WavegridError(f"{end!r} is not downstream of {start!r}")

    def at_post(self, segment: str, post: float) -> tuple[str, float]:
        speed_map: SpeedMap | None = self._held_map(segment)[0]
        for _ in range(len(self._held)):
            if speed_map is None:
                break
            if (posts := speed_map.posts) and posts.start != posts.end:
                share = (post - posts.start) / (posts.end - posts.start)
                if 0 <= share <= 1:
                    return speed_map.segment, share * speed_map.length_m
            onward = speed_map.downstream_segment
            speed_map = None if onward is None else self._held_map(onward)[0]
        raise WavegridError(f"post {post} is not on segment {segment!r} or downstream of it")

    def _held_map(self, segment: str) -> tuple[SpeedMap, Stamp]:
        if segment not in self._held:
            raise NoAnswer(segment, "no_map", which_exist(segment, self.segments()))
        return self._held[segment]

    def _usable(self, segment: str) -> SpeedMap:
        speed_map, stamp = self._held_map(segment)
        now_s = self._clock()
        # A clock that was set back must not make an expired map valid again.
        if not stamp.published_s - 1.0 <= now_s < stamp.expires_s:
            raise NoAnswer(segment, "expired")
        if speed_map.replay and not self._allow_replay:
            raise NoAnswer(segment, "replay")
        if now_s - speed_map.time_s > self._max_lag_s:
            raise NoAnswer(segment, "lagging")
        if speed_map.status == "no_data":
            raise NoAnswer(segment, "no_data")
        if speed_map.status == "stale" and not self._allow_stale:
            raise NoAnswer(segment, "stale")
        return speed_map

    def _with_known_queues(
        self, segment: str, position_m: float, distance_m: float
    ) -> tuple[list[Part], NoAnswer | None]:
        """`_road_ahead`, up to a stale map. Even with `allow_stale`, its queues are unknown."""
        parts, refusal = self._road_ahead(segment, position_m, distance_m)
        for index, part in enumerate(parts):
            if part.speed_map.queues is None:
                return parts[:index], NoAnswer(part.speed_map.segment, "stale")
        return parts, refusal

    def _road_ahead(
        self, segment: str, position_m: float, distance_m: float
    ) -> tuple[list[Part], NoAnswer | None]:
        """The maps within reach, and why the next is unusable. A ring road is followed once."""
        _check_positive(distance_m)
        parts = [Part(-position_m, self._usable(segment))]
        _check_on_road(parts[0].speed_map, position_m)
        passed = set()
        while _end_m(parts[-1]) < distance_m and segment not in passed:
            onward = parts[-1].speed_map.downstream_segment
            if onward is None or onward in passed:
                break
            passed.add(onward)
            try:
                parts.append(Part(_end_m(parts[-1]), self._usable(onward)))
            except NoAnswer as refusal:
                return parts, refusal
        return parts, None


def _end_m(part: Part) -> float:
    return part.start_m + part.speed_map.length_m


def _check_positive(distance_m: float) -> None:
    if not distance_m > 0:
        raise WavegridError(f"distance_m must be positive, not {distance_m}")


def _check_on_road(speed_map: SpeedMap, position_m: float) -> None:
    if not 0 <= position_m <= speed_map.length_m:
        raise WavegridError(
            f"position_m {position_m} is off segment {speed_map.segment!r}, "
            f"which runs from 0 to {speed_map.length_m:g} m"
        )


def _sigma(speed_map: SpeedMap, cell: int) -> float | None:
    row = speed_map.live_sigma_kmh
    return None if row is None else float(row[cell])
