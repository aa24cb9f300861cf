"""Derives a detector source's field mapping from a sample of its records."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.records import read_records
from wavegrid.intake.files.table.chunk import MAX_NESTING
from wavegrid.intake.files.table.columns import Column, find_columns, named_columns, squash
from wavegrid.intake.records.mapped import TimeReader, value_at
from wavegrid.model.config.ingest import DetectorMapping, TimeMapping
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import printable

_SAMPLED_RECORDS = 100_000
_OF_A_LANE = ("lane", "speed", "count", "flow")
_Record = dict[str, Any]


def detector_mapping(path: Path, options: ReadOptions, report: ReadLog) -> DetectorMapping | None:
    """None unless the file is JSON or delimited text, with a column of station ids."""
    named, records, columns, lanes = named_columns(options.column), [], {}, None
    with suppress(WavegridError):  # The general reader accepts more formats, and explains more.
        rows = (record for _, record in read_records(path, options, report))
        if path.is_file() and (records := list(itertools.islice(rows, 100))):
            leaves = dict(leaf for record in records for leaf in _leaves(record))
            lanes = next((name for name, value in leaves.items() if _is_lanes(value)), None)
            inner = dict(_leaves(leaves.pop(lanes)[0])) if lanes else {}
            columns = find_columns(list(leaves), _among(named, leaves), report)
            if lanes:
                columns = {role: c for role, c in columns.items() if role not in _OF_A_LANE}
                own = find_columns(list(inner), _among(named, inner), report)
                columns |= {role: own[role] for role in _OF_A_LANE[1:] if role in own}
            vehicle = columns.get("vehicle")
            if "detector" not in columns or (vehicle and vehicle.name.lower() != "id"):
                return None
            records += itertools.islice(rows, _SAMPLED_RECORDS)
    if "detector" not in columns:
        return None
    report.format = "detector records"
    if "time" not in columns:
        raise report.error("it has no column of times: name it with --column time=NAME")
    try:
        fields = _fields(columns, options, report) | {"lanes": lanes}
        if not fields["interval"]:
            fields["interval_s"] = _interval_s(records, fields, report)
        return DetectorMapping(**fields)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise report.error(f"its columns are not enough for a detector source: {cause}") from None


def _among(named: dict[str, str], names: _Record) -> dict[str, str]:
    return {role: name for role, name in named.items() if squash(name) in map(squash, names)}


def _is_lanes(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _leaves(record: _Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < MAX_NESTING:
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _fields(columns: dict[str, Column], options: ReadOptions, report: ReadLog) -> dict[str, Any]:
    names = {role: column.name for role, column in columns.items()}
    units = {role: column.unit for role, column in columns.items()}
    speed_unit = options.speed_unit or units.get("speed")
    if "speed" in names and not speed_unit:
        raise report.error(f"no unit is named for {printable(names['speed'])}: give --speed-unit")
    time_at = "start" if "start" in squash(names["time"]) else "end"
    report.note(f"a time is taken as the {time_at} of its interval: if it is not, change time_at")
    flow = names.get("flow") if units.get("flow") in (None, "h") else None
    time_unit = options.time_unit or units["time"]
    fields = {role: names.get(role) for role in ("time", "lane", "speed", "latitude", "longitude")}
    fields |= {
        "station": names["detector"],
        "time_at": time_at,
        "time_unit": time_unit if time_unit in ("s", "ms", "us", "ns") else None,
        "timezone": options.timezone,
        "date_order": options.date_order,
        "interval": names.get("interval") if units.get("interval") == "s" else None,
        "speed_unit": speed_unit if "speed" in names else None,
        "flow": flow,
        "count": None if flow else names.get("count") or names.get("flow"),
        "heading": names.get("heading") or names.get("direction"),
        "post": names.get("position") if units.get("position") in ("mi", "km") else None,
    }
    if options.stations or not fields["latitude"]:
        fields |= dict.fromkeys(("latitude", "longitude", "heading"))
    if options.stations or fields["latitude"]:
        fields["post"] = None
    elif not fields["post"]:
        raise report.error(
            f"it has no coordinates or mileposts among {listed(names.values())}: "
            "give a table of its stations with --stations FILE"
        )
    return fields


def _interval_s(records: list[_Record], fields: dict[str, Any], report: ReadLog) -> float:
    """The usual time between a station's reports."""
    read = TimeReader(TimeMapping(**{name: fields[name] for name in TimeMapping.model_fields}))
    times_s = defaultdict(list)
    for record in records:
        times_s[str(value_at(record, fields["station"]))].append(read(record))
    gaps_s = np.concatenate([np.diff(np.unique(each)) for each in times_s.values()])
    if not len(gaps_s := gaps_s[gaps_s >= 1]):
        raise report.error("no station has two times to show its interval: give a longer sample")
    interval_s = float(np.round(np.median(gaps_s)))
    report.note(f"the stations report every {interval_s:g} s")
    return interval_s
