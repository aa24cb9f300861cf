"""The archive's tables, and the rows that each message gives them.

Columns are listed here and not taken from the messages, so that a new field cannot change a stored
format unnoticed. Add columns, raise `VERSION` when you do, and rename none.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from wavegrid.broker.resuming_reader import PartitionRecord
from wavegrid.model.messages.corridor import CorridorMap
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import Anomaly, Place, Queue, QueueEvent, SpeedMap
from wavegrid.model.probes import Floats

VERSION = 3  # Files of earlier versions lack some columns, and stay as they are.
Kind = Literal["map", "queue_event", "anomaly", "corridor", "incident", "probe"]

_TEXT, _NUMBER, _WHOLE, _FLAG = pa.string(), pa.float64(), pa.int64(), pa.bool_()
_TIME = {"time": pa.timestamp("ms", "UTC"), "time_s": _NUMBER}
_OF_SEGMENT = _TIME | {"segment": _TEXT, "run": _WHOLE}
_OF_CORRIDOR = _TIME | {"corridor": _TEXT, "run": _WHOLE, "tick_s": _NUMBER, "replay": _FLAG}


def _numbers(*names: str) -> dict[str, Any]:
    return dict.fromkeys(names, _NUMBER)


def _place(prefix: str) -> dict[str, Any]:
    return _numbers(f"{prefix}post", f"{prefix}latitude", f"{prefix}longitude")


CELL_COLUMNS = (
    *("position_m", "speed_kmh", "sigma_kmh", "age_s", "free_flow_kmh"),
    *("flow_vph", "density_vpkm", "slow_ahead"),
)
_TRAVEL = {
    **_numbers("travel_time_s", "travel_time_low_s", "travel_time_high_s"),
    "travel_time_is_lower_bound": _FLAG,
    **_numbers("free_flow_time_s", "delay_s", "travel_time_index"),
    "queues": _WHOLE,
    "usual_travel_time_s": _NUMBER,
}
_VALIDITY = {"id": _TEXT, "valid_until_s": _NUMBER}
_DISPUTED = pa.list_(pa.struct(_numbers("back_m", "front_m", "slow_kmh", "fast_kmh")))
_QUEUE = {
    "queue_id": _TEXT,
    **_numbers("back_m", "front_m", "speed_kmh", "back_speed_kmh", "started_s"),
    **dict.fromkeys(("unknown", "open_back", "open_front"), _FLAG),
    **_place("back_"),
    **_place("front_"),
    **dict.fromkeys(("post_unit", "upstream_segment", "downstream_segment"), _TEXT),
    "vehicles": _WHOLE,
    "lanes": _TEXT,
    **_numbers("passing_kmh", "approach_kmh"),
}
_ACCURACY = {
    "status": _TEXT,
    "problems": pa.list_(_TEXT),
    **dict.fromkeys(("vehicles", "hazards", "clear_drives"), _WHOLE),
    **_numbers("error_kmh", "baseline_error_kmh", "inside_90", "missed_share", "false_share"),
}
TABLES: dict[str, dict[str, Any]] = {
    "live": {
        **_OF_SEGMENT,
        "status": _TEXT,
        **_numbers(*CELL_COLUMNS),
        "replay": _FLAG,
    },
    "maps": {
        **_OF_SEGMENT,
        "status": _TEXT,
        **_numbers("tick_s", "cell_m", "length_m", "newest_probe_s"),
        **_TRAVEL,
        "shed": _FLAG,
        "replay": _FLAG,
        "disputed": _DISPUTED,
        **_VALIDITY,
        "listed_queues": pa.list_(pa.struct(_QUEUE)),
        "posts": pa.struct({"unit": _TEXT, **_numbers("start", "end")}),
        "downstream_segment": _TEXT,
        "accuracy": pa.struct(_ACCURACY),
    },
    "queues": {
        **_OF_SEGMENT,
        **dict.fromkeys(("id", "event", "merged_into"), _TEXT),
        **_QUEUE,
        "valid_until_s": _NUMBER,
    },
    "anomalies": {
        **_OF_SEGMENT,
        **dict.fromkeys(("id", "kind"), _TEXT),
        **_numbers("position_m", "observed_kmh", "expected_kmh"),
        "vehicle_ids": pa.list_(_TEXT),
        "reports": _WHOLE,
        **_place(""),
        **dict.fromkeys(("post_unit", "cause"), _TEXT),
    },
    "incidents": {
        **_OF_SEGMENT,
        **dict.fromkeys(("id", "incident", "event", "kind", "lanes", "post_unit"), _TEXT),
        **_numbers("position_m", "started_s", "valid_until_s", "observed_s"),
        **_numbers("speed_kmh", "queue_length_m", "delay_s"),
        **dict.fromkeys(("vehicles", "stations"), _WHOLE),
        **dict.fromkeys(("usual", "replay"), _FLAG),
        **_place(""),
        "queue": pa.struct(_QUEUE),
    },
    "corridors": {
        **_OF_CORRIDOR,
        "status": _TEXT,
        "length_m": _NUMBER,
        **_TRAVEL,
        "segments": pa.list_(_TEXT),
        "starts_m": pa.list_(_NUMBER),
        "holes": pa.list_(_TEXT),
        "disputed": _DISPUTED,
        "cell_m": _NUMBER,
        "slow_ahead": pa.list_(_NUMBER),
        **_VALIDITY,
    },
    "corridor_queues": _OF_CORRIDOR | _QUEUE,
    "probes": {
        **_TIME,
        **dict.fromkeys(("segment", "vehicle_id"), _TEXT),
        **_numbers("position_m", "speed_kmh", "arrival_s", "interval_s", "flow_vph"),
        **dict.fromkeys(("detector", "replay"), _FLAG),
    },
    "unreadable": {
        **_TIME,
        "topic": _TEXT,
        **dict.fromkeys(("partition", "offset"), _WHOLE),
        "reason": _TEXT,
        "value": pa.binary(),
    },
}


def road_column(table: str) -> str:
    """The column by which a table's files are sorted."""
    return next(name for name in ("segment", "corridor", "topic") if name in TABLES[table])


@dataclass(frozen=True, slots=True)
class Rows:
    """One row or, with `cells`, one for each cell or probe. A column in neither is null."""

    table: str
    shared: dict[str, Any]
    cells: dict[str, NDArray[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if _overflows(self.shared):
            raise ValueError("a whole number is out of range")

    @property
    def time_s(self) -> float:
        return self.shared["time_s"]

    @property
    def count(self) -> int:
        return len(self.cells["position_m"]) if self.cells else 1

    @property
    def size_bytes(self) -> int:
        """Held, and then as columns."""
        return 1000 + self.count * sum(map(_size_bytes, [*self.shared.values(), *self.cells]))


def _overflows(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_overflows, value.values() if isinstance(value, dict) else value))
    return type(value) is int and value.bit_length() > 63


def _size_bytes(value: Any) -> int:
    if isinstance(value, list):
        return sum(50 + _size_bytes(each) for each in value)
    if isinstance(value, dict):
        return 50 * len(value)
    return 8 + len(value) if isinstance(value, str | bytes) else 16


def read(kind: Kind, value: bytes) -> tuple[str, str, list[Rows]]:
    """A message's source, its id there, and its rows. Raises ValueError if it is no message."""
    if kind == "corridor":
        joined = CorridorMap.from_json(value)
        return f"{kind} {joined.corridor}", f"{joined.run} {joined.id}", _of_corridor(joined)
    message: SpeedMap | QueueEvent | Anomaly | Incident
    if kind == "map":
        message = SpeedMap.from_json(value)
        rows = _of_map(message)
    elif kind == "queue_event":
        message = QueueEvent.from_json(value)
        rows = [_row("queues", _of_queue(message.queue), vars(message))]
    elif kind == "incident":
        message = Incident.from_json(value)
        queue = message.queue and _of_queue(message.queue)
        rows = [_row("incidents", _of_place(message.place, ""), vars(message), queue=queue)]
    else:
        message = Anomaly.from_json(value)
        rows = [_row("anomalies", _of_place(message.place, ""), vars(message))]
    return f"{kind} {message.segment}", f"{message.run} {message.id}", rows


def unreadable(record: PartitionRecord, reason: str, now_s: float) -> Rows:
    origin = record.partition_id._asdict()
    return _row("unreadable", origin, record._asdict(), reason=reason, time_s=now_s)


def as_table(name: str, rows: Sequence[Rows]) -> Any:
    """Sorted by road, so that a reader of one road can skip the other roads' row groups."""
    road = road_column(name)
    rows = sorted(rows, key=lambda each: each.shared[road])
    owners = np.repeat(np.arange(len(rows)), [each.count for each in rows])
    columns = {}
    for column, kind in TABLES[name].items():
        if column == "time":
            continue
        if any(column in each.cells for each in rows):
            parts = [each.cells.get(column, np.full(each.count, np.nan)) for each in rows]
            columns[column] = pa.array(np.concatenate(parts), kind, from_pandas=True)  # NaN is null
        else:
            columns[column] = pa.array([each.shared.get(column) for each in rows], kind).take(
                owners
            )
    times_ms = np.round(1000 * columns["time_s"].to_numpy()).astype(np.int64)
    columns = {"time": pa.array(times_ms, _TIME["time"]), **columns}
    return pa.table(columns, metadata={"wavegrid_archive_version": str(VERSION)})


def _of_map(speed_map: SpeedMap) -> list[Rows]:
    fields, queues = vars(speed_map), speed_map.queues
    nested = {
        "listed_queues": None if queues is None else [_of_queue(queue) for queue in queues],
        "posts": speed_map.posts and vars(speed_map.posts),
        "accuracy": speed_map.accuracy and vars(speed_map.accuracy),
    }
    rows = [_row("maps", fields, _of_travel(speed_map), _of_lanes(speed_map), nested)]
    if (speeds := speed_map.live_speed_kmh) is not None:
        cells: dict[str, Floats | None] = {
            "position_m": np.arange(len(speeds), dtype=np.float64) * speed_map.cell_m,
            "speed_kmh": speeds,
            "sigma_kmh": speed_map.live_sigma_kmh,
            "age_s": speed_map.age_s,
            "free_flow_kmh": speed_map.free_flow_kmh,
            "flow_vph": speed_map.flow_vph,
            "density_vpkm": speed_map.density_vpkm,
            "slow_ahead": speed_map.slow_ahead,
        }
        # A copy, since a view of the live row would hold on to the whole map.
        given = {name: values.copy() for name, values in cells.items() if values is not None}
        shared = {name: fields[name] for name in ("time_s", "segment", "run", "status", "replay")}
        rows.append(Rows("live", shared, given))
    return rows


def _of_corridor(joined: CorridorMap) -> list[Rows]:
    fields, holes = vars(joined), [hole.segment for hole in joined.holes]
    queues = [_row("corridor_queues", fields, _of_queue(queue)) for queue in joined.queues or ()]
    lists = {"holes": holes} | joined.model_dump(mode="json", include={"slow_ahead"})
    return [_row("corridors", fields, _of_travel(joined), _of_lanes(joined), lists), *queues]


def _of_lanes(message: SpeedMap | CorridorMap) -> dict[str, Any]:
    return {"disputed": [vars(stretch) for stretch in message.disputed]}


def _of_travel(message: SpeedMap | CorridorMap) -> dict[str, Any]:
    low_s, high_s = message.travel_time_interval_s or (None, None)
    queues = None if message.queues is None else len(message.queues)
    return {"travel_time_low_s": low_s, "travel_time_high_s": high_s, "queues": queues}


def _of_queue(queue: Queue) -> dict[str, Any]:
    ends = _of_place(queue.back_place, "back_") | _of_place(queue.front_place, "front_")
    return vars(queue) | ends | {"queue_id": queue.id}


def _of_place(place: Place | None, prefix: str) -> dict[str, Any]:
    if place is None:
        return {}
    unit = {"post_unit": place.post_unit} if place.post_unit else {}
    return unit | {prefix + name: getattr(place, name) for name in _place("")}


def _row(table: str, *sources: dict[str, Any], **more: Any) -> Rows:
    """Of values that have a column's name, the last counts."""
    pairs = (pair for source in (*sources, more) for pair in source.items())
    return Rows(table, {name: value for name, value in pairs if name in TABLES[table]})
