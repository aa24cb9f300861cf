"""A corridor's travel time and delay, also while some of its segments have no vehicles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wavegrid.estimator.traffic.corridor.grid import Joined, Part, join_maps
from wavegrid.estimator.traffic.corridor.listed import disputed, listed_queues
from wavegrid.estimator.traffic.corridor.tick_aligner import Tick
from wavegrid.estimator.traffic.travel_time.delay import cell_lengths_m, delay_fields, free_time_s
from wavegrid.estimator.traffic.travel_time.estimate import TripEstimate
from wavegrid.estimator.traffic.travel_time.prediction import travel_time
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.messages.corridor import Hole
from wavegrid.model.messages.outputs import Queue, SpeedMap

# A high speed limit, so that the time through a road with no data is a lower bound.
_EMPTY_ROAD_KMH = 130.0
# Even at one reporting vehicle a minute, only one gap in twenty is longer. Traffic may be stopped.
_SILENT_S = 180.0
_USUAL_FOR_S = 1_800.0  # A silent segment may have no map for a while.


def usual_travel_time_s(tick: Tick) -> float | None:
    """The sum of the segments', whatever their status. None unless each has one."""
    maps = [each for each in tick.maps if each and abs(tick.time_s - each.time_s) <= _USUAL_FOR_S]
    times_s = [each.usual_travel_time_s for each in maps if each.usual_travel_time_s]
    return round(sum(times_s), 1) if len(times_s) == len(tick.maps) else None


def trip_fields(
    corridor: Corridor,
    tick: Tick,
    joined: Joined,
    holes: Sequence[Hole],
    queues: Sequence[Queue],
    wave_speed_kmh: float,
) -> dict[str, Any]:
    """Those of the message's fields that are known. `joined` is of the live segments."""
    lengths_m = cell_lengths_m(len(joined.free_flow_kmh), corridor.cell_m, corridor.length_m)
    drive = _drive(corridor, tick, joined.speed_map, holes, queues, wave_speed_kmh)
    fields = delay_fields(drive and drive.time_s, free_time_s(joined.free_flow_kmh, lengths_m))
    return fields | drive.fields() if drive else fields


def _drive(
    corridor: Corridor,
    tick: Tick,
    road: SpeedMap,
    holes: Sequence[Hole],
    queues: Sequence[Queue],
    wave_speed_kmh: float,
) -> TripEstimate | None:
    """A stale segment has its own speeds. One with no data needs a standstill to explain that."""
    by_segment = {hole.segment: hole for hole in holes}
    parts, empty, silent = [], [], False
    for start_m, segment, own in zip(corridor.edges_m, corridor.segments, tick.maps, strict=False):
        hole = by_segment.get(segment.id)
        if own and (hole is None or hole.reason == "stale"):
            parts.append(Part(start_m, own))
            silent |= bool(hole) and tick.time_s - (own.newest_probe_s or 0.0) > _SILENT_S
        elif own and hole and own.status == "no_data":  # Also if late: a replay skips such ticks.
            empty.append(hole)
        else:
            return None
    if len(holes) > len(empty):
        road = join_maps(parts, tick.time_s, corridor.length_m, corridor.cell_m).speed_map
    fields = {  # With the segments' slow lanes, and an empty road wherever there is no map
        "speed_kmh": np.nan_to_num(np.asarray(road.speed_kmh), nan=_EMPTY_ROAD_KMH),
        "sigma_kmh": np.nan_to_num(np.asarray(road.sigma_kmh)),
        "queues": listed_queues(parts),
        "disputed": disputed(parts),
    }
    drive = travel_time(road.model_copy(update=fields), wave_speed_kmh)
    # A queue from which no vehicle has come for a whole window is standing.
    queued = any(q.back_m < hole.to_m and q.front_m > hole.from_m for q in queues for hole in empty)
    if drive is None or (empty and not (drive.is_lower_bound or queued)):
        return None
    return drive._replace(is_lower_bound=drive.is_lower_bound or silent or queued)
