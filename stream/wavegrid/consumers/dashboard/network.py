"""All segments as one GeoJSON layer, for a GIS. Every feature is a line with flat properties."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from wavegrid.consumers.dashboard.geojson import Json, Line, shared_properties
from wavegrid.consumers.dashboard.incidents import RoadIncident
from wavegrid.consumers.dashboard.summary import OLD_AFTER_S
from wavegrid.model.messages.outputs import Place, Queue, SpeedMap

# At most ten features a kilometre keeps 1,000 km under 5 MB, however the speeds vary.
_SHORTEST_M = 100.0
_BAND_KMH = 10.0
_SIMPLIFY_DEGREES = 2e-5  # About 2 m
_DECIMALS = 5  # About 1 m
_INCIDENT_M = 50.0  # Some programs take only one type of geometry in a layer.
_INCIDENT_FIELDS = (
    *("incident", "usual", "started_s", "valid_until_s", "position_m", "speed_kmh", "lanes"),
    *("queue_length_m", "delay_s", "needs_operator"),
)


class Layered(NamedTuple):
    """What the layer needs of one segment."""

    id: str
    centre_line: Sequence[tuple[float, float]]
    length_m: float
    state: str
    map_json: bytes | None
    incidents: Sequence[RoadIncident]


def network_geojson(segments: Iterable[Layered]) -> Json:
    features = [feature for segment in segments for feature in _features(segment)]
    return {"type": "FeatureCollection", "schema_version": 1, "features": features}


def _features(segment: Layered) -> Iterator[Json]:
    speed_map = SpeedMap.from_json(segment.map_json) if segment.map_json else None
    length_m = speed_map.length_m if speed_map else segment.length_m
    line = Line(segment.centre_line, length_m)
    shared = shared_properties(segment.id, speed_map, segment.state)

    def feature(kind: str, from_m: float, to_m: float, properties: Json) -> Json:
        points = line.between(from_m, to_m)
        if len(points) > 2:
            simple = shapely.simplify(shapely.linestrings(points), _SIMPLIFY_DEGREES)
            points = shapely.get_coordinates(simple)
        span = {"from_m": round(from_m, 1), "to_m": round(to_m, 1)}
        return {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": np.round(points, _DECIMALS).tolist()},
            "properties": {"kind": kind} | shared | span | properties,
        }

    if speed_map is None or speed_map.speed_kmh is None or segment.state == "expired":
        yield feature("cell", 0.0, length_m, {"speed_kmh": None})
    else:
        yield from (feature("cell", *stretch) for stretch in _stretches(speed_map))
        for queue in speed_map.queues or ():
            yield feature("queue", queue.back_m, queue.front_m, _of_queue(queue))
    for each in segment.incidents:
        from_m = min(max(each.position_m - _INCIDENT_M, 0.0), max(length_m - _INCIDENT_M, 0.0))
        properties = {name: getattr(each.message, name) for name in _INCIDENT_FIELDS}
        properties |= {"incident_kind": each.message.kind, "post": _post(each.message.place)}
        properties["unknown"] = each.overdue_s > 0 or segment.state == "expired"
        yield feature("incident", from_m, min(from_m + _INCIDENT_M, length_m), properties)


def _stretches(speed_map: SpeedMap) -> Iterator[tuple[float, float, Json]]:
    """Merges cells that are in one band of speed and seen equally recently, keeping the worst."""
    speeds, cell_m = np.asarray(speed_map.live_speed_kmh), speed_map.cell_m
    blocks = np.arange(0, len(speeds), math.ceil(_SHORTEST_M / cell_m - 1e-6))
    classes = 2 * (np.minimum.reduceat(speeds, blocks) // _BAND_KMH)
    if speed_map.age_s is not None:
        classes += ~(np.maximum.reduceat(speed_map.age_s, blocks) <= OLD_AFTER_S)
    starts = blocks[np.diff(classes, prepend=-1) != 0]
    columns = {"speed_kmh": np.minimum.reduceat(speeds, starts).tolist()}
    for name, row in (
        ("sigma_kmh", speed_map.live_sigma_kmh),
        ("age_s", speed_map.age_s),
        ("slow_ahead", speed_map.slow_ahead),
    ):
        # orjson writes NaN as null.
        row = np.full(len(speeds), np.nan) if row is None else row
        columns[name] = np.maximum.reduceat(row, starts).tolist()
    edges_m = [*(starts * cell_m).tolist(), speed_map.length_m]
    for index in range(len(starts)):
        yield edges_m[index], edges_m[index + 1], {n: each[index] for n, each in columns.items()}


def _of_queue(queue: Queue) -> Json:
    posts = {"back_post": _post(queue.back_place), "front_post": _post(queue.front_place)}
    return queue.model_dump(exclude={"back_place", "front_place"}, exclude_none=True) | posts


def _post(place: Place | None) -> float | None:
    return place.post if place else None
