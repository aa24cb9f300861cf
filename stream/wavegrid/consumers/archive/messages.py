"""Turns an archive's rows back into messages. It is the inverse of `tables`."""

import bisect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel

from wavegrid.estimator.traffic.corridor.grid import Part, join_maps
from wavegrid.model.messages.corridor import CorridorMap, Hole
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import Anomaly, Place, Queue, QueueEvent, SpeedMap
from wavegrid.model.probes import Floats

Row = dict[str, Any]

_VALID_TICKS = 3  # The default validity, for the files that did not store it
_FALLBACK_CELL_M = 50.0


def speed_map(row: Row, cells: Mapping[str, Floats] | None, events: Iterable[Row]) -> SpeedMap:
    """`events` give the queues of a file that has only their number."""
    segment, queues = row["segment"], row["listed_queues"]
    if queues is None and row["queues"] is not None:
        queues = (_standing(row, events) or None) if row["queues"] else []
    given = {name: each for name, each in (cells or {}).items() if not np.isnan(each).all()}
    if "speed_kmh" in given:  # With no ages at all, no source was near.
        given.setdefault("age_s", np.full_like(given["speed_kmh"], np.nan))
    grids = {n: given[n][None] if n in given else None for n in ("speed_kmh", "sigma_kmh")}
    fields = _fields(SpeedMap, row) | _of_tick(row, segment) | given | grids
    fields |= {
        "start_s": row["time_s"] - row["tick_s"],
        "status": row["status"] if "speed_kmh" in given else "no_data",
        "queues": queues and [_queue(each, [segment], [0.0]) for each in queues],
    }
    return SpeedMap(**fields)


def corridor_map(row: Row, maps: Mapping[str, SpeedMap], queues: Sequence[Row]) -> CorridorMap:
    """A segment whose map is not in `maps` becomes a hole."""
    names, starts_m, length_m = row["segments"], row["starts_m"], row["length_m"]
    parts, holes = [], []
    for name, from_m, to_m in zip(names, starts_m, [*starts_m[1:], length_m], strict=True):
        own = maps.get(name)
        if own and own.speed_kmh is not None and name not in row["holes"]:
            parts.append(Part(from_m, own))
        else:
            reason = "late" if own is None or own.status == "live" else own.status
            holes.append(Hole(segment=name, from_m=from_m, to_m=to_m, reason=reason))
    sizes_m = (each.cell_m for each in maps.values() if each.segment in names)
    cell_m = row["cell_m"] or max(sizes_m, default=_FALLBACK_CELL_M)
    speed, sigma, age_s, free = np.full((4, max(1, int(np.ceil(length_m / cell_m - 1e-6)))), np.nan)
    if parts:
        road, age_s, free, _ = join_maps(parts, row["time_s"], length_m, cell_m)
        speed, sigma = np.asarray(road.live_speed_kmh), np.asarray(road.live_sigma_kmh)
    listed = [_queue(each, names, starts_m) for each in queues]
    fields = _fields(CorridorMap, row) | _of_tick(row, row["corridor"])
    fields |= {
        "cell_m": cell_m,
        "posts": [maps[name].posts if name in maps else None for name in names],
        "status": "live" if not holes else "partial" if parts else "no_data",
        "holes": holes,
        "queues": listed or (None if holes or row["queues"] != 0 else []),
    }
    return CorridorMap(**fields, speed_kmh=speed, sigma_kmh=sigma, age_s=age_s, free_flow_kmh=free)


def queue_event(row: Row) -> QueueEvent:
    return QueueEvent(**_fields(QueueEvent, row), queue=_queue(row, [row["segment"]], [0.0]))


def anomaly(row: Row) -> Anomaly:
    return Anomaly(**_fields(Anomaly, row), place=_own_place(row))


def incident(row: Row) -> Incident:
    queue = row["queue"] and _queue(row["queue"], [row["segment"]], [0.0])
    return Incident(**_fields(Incident, row) | {"queue": queue, "place": _own_place(row)})


def _fields(model: type[BaseModel], row: Row) -> Row:
    known = model.model_fields
    return {name: value for name, value in row.items() if value is not None and name in known}


def _of_tick(row: Row, road: str) -> Row:
    low_s, high_s = row["travel_time_low_s"], row["travel_time_high_s"]
    return {
        "id": row["id"] or f"{road}:{row['run']}:{row['time_s']}",
        "valid_until_s": row["valid_until_s"] or row["time_s"] + _VALID_TICKS * row["tick_s"],
        "travel_time_interval_s": None if low_s is None else (low_s, high_s),
    }


def _standing(row: Row, events: Iterable[Row]) -> list[Row]:
    before = (e for e in events if e["run"] == row["run"] and e["time_s"] <= row["time_s"])
    newest = {event["queue_id"]: event for event in before}
    return [event for event in newest.values() if event["event"] != "end"]


def _queue(row: Row, segments: Sequence[str], starts_m: Sequence[float]) -> Queue:
    fields = _fields(Queue, row) | {"id": row["queue_id"]}
    for end, find in (("back_", bisect.bisect_right), ("front_", bisect.bisect_left)):
        index = max(find(starts_m, row[f"{end}m"]) - 1, 0)
        position_m = row[f"{end}m"] - starts_m[index]
        fields[f"{end}place"] = _place(row, end, segments[index], position_m)
    return Queue(**fields)


def _own_place(row: Row) -> Place:
    return _place(row, "", row["segment"], row["position_m"])


def _place(row: Row, prefix: str, segment: str, position_m: float) -> Place:
    names = {name: row[prefix + name] for name in ("post", "latitude", "longitude")}
    unit = None if names["post"] is None else row["post_unit"]
    return Place(segment=segment, position_m=position_m, post_unit=unit, **names)
