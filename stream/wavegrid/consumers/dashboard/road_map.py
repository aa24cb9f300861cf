"""One type for the map of a corridor or of a segment, so that the page can show both alike."""

from dataclasses import dataclass

import numpy as np

from wavegrid.model.config.posts import Posts
from wavegrid.model.messages.corridor import CorridorMap, Hole
from wavegrid.model.messages.outputs import SpeedMap

_SHARED_FIELDS = (
    *("id", "run", "time_s", "valid_until_s", "tick_s", "cell_m", "length_m", "age_s", "queues"),
    *("travel_time_s", "travel_time_interval_s", "travel_time_is_lower_bound"),
    *("delay_s", "travel_time_index", "usual_travel_time_s", "replay"),
)


@dataclass(frozen=True, slots=True)
class Part:
    segment: str
    start_m: float
    length_m: float
    posts: Posts | None


@dataclass(frozen=True, slots=True)
class RoadMap:
    speed_map: SpeedMap
    """A corridor's has the live row alone, with NaN in its holes, and its id as `segment`."""
    parts: list[Part]
    holes: list[Hole]


def road_map_of(message: SpeedMap | CorridorMap) -> RoadMap:
    if isinstance(message, SpeedMap):
        return RoadMap(message, [Part(message.segment, 0.0, message.length_m, message.posts)], [])
    known = message.status != "no_data"
    speed_map = SpeedMap(
        segment=message.corridor,
        start_s=message.time_s - message.tick_s,
        status="live" if known else "no_data",
        speed_kmh=message.speed_kmh[None] if known else None,
        sigma_kmh=np.nan_to_num(message.sigma_kmh[None]) if known else None,
        **{name: getattr(message, name) for name in _SHARED_FIELDS},
    )
    lengths_m = np.diff([*message.starts_m, message.length_m]).tolist()
    parts = list(map(Part, message.segments, message.starts_m, lengths_m, message.posts))
    return RoadMap(speed_map, parts, message.holes)
