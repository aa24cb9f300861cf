"""A map's live row and queues, laid on the road's centre line."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from pyproj import Geod

from wavegrid.consumers.dashboard.road_map import Part
from wavegrid.model.messages.outputs import SpeedMap

Json = dict[str, Any]

# Seven decimals of a degree are a centimetre.
_DECIMALS = 7


class Line:
    """A centre line, stretched evenly so that it is as long as its segment."""

    def __init__(self, vertices: Sequence[tuple[float, float]], length_m: float) -> None:
        longitude, self._latitude = np.array(vertices, float).T
        along_m = np.cumsum([0.0, *Geod(ellps="WGS84").line_lengths(longitude, self._latitude)])
        self._along_m = along_m * length_m / (along_m[-1] or 1.0)
        self._longitude = np.unwrap(longitude, period=360)

    def between(self, from_m: float, to_m: float) -> list[list[float]]:
        first = np.searchsorted(self._along_m, from_m, "right")
        stops_m = [from_m, *self._along_m[first : np.searchsorted(self._along_m, to_m)], to_m]
        longitude = (np.interp(stops_m, self._along_m, self._longitude) + 180) % 360 - 180
        points = np.column_stack([longitude, np.interp(stops_m, self._along_m, self._latitude)])
        return points.round(_DECIMALS).tolist()

    def feature(self, from_m: float, to_m: float, properties: Json) -> Json:
        geometry = {"type": "LineString", "coordinates": self.between(from_m, to_m)}
        return {"type": "Feature", "geometry": geometry, "properties": properties}


def cell_lines(
    parts: Iterable[tuple[Part, Sequence[tuple[float, float]]]], cells: int, cell_m: float
) -> list[list[list[list[float]]]]:
    """For each cell of a road, a piece of the centre line of each segment that it lies on."""
    pieces: list[list[list[list[float]]]] = [[] for _ in range(cells)]
    for part, centre_line in parts:
        line = Line(centre_line, part.length_m)
        for cell in range(max(0, int(part.start_m // cell_m)), cells):
            from_m = cell * cell_m - part.start_m
            if from_m >= part.length_m:
                break
            pieces[cell].append(line.between(max(from_m, 0), min(from_m + cell_m, part.length_m)))
    return pieces


def shared_properties(segment: str, speed_map: SpeedMap | None, state: str) -> Json:
    return {
        "segment": segment,
        "time_s": speed_map.time_s if speed_map else None,
        "state": state,
        "replay": bool(speed_map and speed_map.replay),
    }


def as_geojson(speed_map: SpeedMap, centre_line: Sequence[tuple[float, float]], state: str) -> Json:
    """One feature a cell, then one a queue. With no speeds to trust, one for the whole road."""
    line, length_m = Line(centre_line, speed_map.length_m), speed_map.length_m
    shared = shared_properties(speed_map.segment, speed_map, state)

    def cell(from_m: float, to_m: float, *values: float | None) -> Json:
        span = {"from_m": round(from_m, 2), "to_m": round(to_m, 2)}
        named = dict(zip_longest(("speed_kmh", "sigma_kmh", "age_s", "slow_ahead"), values))
        return line.feature(from_m, to_m, {"kind": "cell"} | shared | span | named)

    speeds, sigmas, cell_m = speed_map.live_speed_kmh, speed_map.live_sigma_kmh, speed_map.cell_m
    if speeds is None or state == "expired":
        features = [cell(0.0, length_m)]
    else:
        features = [
            cell(
                index * cell_m,
                min((index + 1) * cell_m, length_m),
                speed,
                None if sigmas is None else float(sigmas[index]),
                speed_map.age_at(index),
                None if speed_map.slow_ahead is None else speed_map.slow_ahead.item(index),
            )
            for index, speed in enumerate(speeds.tolist())
        ]
        features += [
            line.feature(
                queue.back_m, queue.front_m, {"kind": "queue"} | shared | queue.model_dump()
            )
            for queue in speed_map.queues or ()
        ]
    return {"type": "FeatureCollection", "schema_version": 1, **shared, "features": features}
