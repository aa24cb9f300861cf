"""A map in a few numbers, and the order in which an operator should look at the segments."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from wavegrid.consumers.dashboard.road_map import RoadMap
from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH_PER_MPS

State = Literal["live", "partial", "stale", "no_data", "expired", "no_map"]

OLD_AFTER_S = 60.0  # A queue can form in this long where nobody has passed.
STRIP_CELLS = 48
# At night most roads are silent, and must not be listed above the one with a queue.
_AFTER_QUEUES: tuple[State, ...] = ("expired", "no_map", "stale", "no_data", "partial", "live")


@dataclass(frozen=True, slots=True)
class Summary:
    status: State
    replay: bool
    time_s: float
    length_m: float
    travel_time_s: float | None
    travel_time_is_lower_bound: bool
    usual_travel_time_s: float | None
    delay_s: float | None
    lowest_kmh: float | None
    """Of the road that has been seen lately. Elsewhere it would be a guess."""
    queues: int | None
    queued_m: float
    only_some_lanes: bool
    """There are queues, and other traffic passes every one."""
    severity: float
    """The seconds that it takes to pass all the queues, at no less than walking pace."""
    unseen_m: float
    """How much of the road no source has been near lately."""
    strip_kmh: list[int | None]
    """The slowest speed in each of a few equal parts of the road, or None if it is unseen."""


def state_of(road_map: RoadMap) -> State:
    status = road_map.speed_map.status
    return "partial" if road_map.holes and status == "live" else status


def _slowest_seen(row: Floats, age_s: Floats | None) -> Floats:
    seen = row if age_s is None else np.where(age_s <= OLD_AFTER_S, row, np.nan)
    return np.fmin.reduceat(seen, np.arange(STRIP_CELLS) * len(row) // STRIP_CELLS)


def strip_of(row: Floats, age_s: Floats | None) -> list[int | None]:
    parts_kmh = _slowest_seen(row, age_s).tolist()
    return [None if math.isnan(kmh) else round(min(kmh, 254)) for kmh in parts_kmh]


def summarise(road_map: RoadMap) -> Summary:
    speed_map = road_map.speed_map
    row, queues = speed_map.live_speed_kmh, speed_map.queues or []
    old = None if speed_map.age_s is None else ~(speed_map.age_s <= OLD_AFTER_S)
    lowest_kmh = math.nan
    if row is not None:
        lowest_kmh = float(np.fmin.reduce(_slowest_seen(row, speed_map.age_s)))
    return Summary(
        status=state_of(road_map),
        replay=speed_map.replay,
        time_s=speed_map.time_s,
        length_m=speed_map.length_m,
        travel_time_s=speed_map.travel_time_s,
        travel_time_is_lower_bound=speed_map.travel_time_is_lower_bound,
        usual_travel_time_s=speed_map.usual_travel_time_s,
        delay_s=speed_map.delay_s,
        lowest_kmh=None if math.isnan(lowest_kmh) else lowest_kmh,
        queues=None if speed_map.queues is None else len(queues),
        queued_m=sum(queue.front_m - queue.back_m for queue in queues),
        only_some_lanes={queue.lanes for queue in queues} == {"some"},
        severity=sum(KMH_PER_MPS * (q.front_m - q.back_m) / max(q.speed_kmh, 5.0) for q in queues),
        unseen_m=0.0 if old is None else float(old.mean()) * speed_map.length_m,
        strip_kmh=[] if row is None else strip_of(row, speed_map.age_s),
    )


def rank(state: State, summary: Summary | None) -> tuple[int, float]:
    """Sorts worst first: queues, then roads that we cannot see, then the rest from the slowest."""
    if summary is None or state not in ("live", "partial"):
        return 1 + _AFTER_QUEUES.index(state), 0.0
    if summary.queues:
        return 0, -summary.severity
    return 1 + _AFTER_QUEUES.index(state), summary.lowest_kmh or 0.0
