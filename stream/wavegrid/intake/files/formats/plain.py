"""Tables that name their columns: probes along a road, fixed detectors, and GPS exports."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from wavegrid.intake.files.counts import ROLES, CountParser, is_single_loop
from wavegrid.intake.files.format import TableFormat
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.row_filter import RowFilter
from wavegrid.intake.files.table.chunk import Chunk, Table
from wavegrid.intake.files.table.columns import (
    Column,
    find_columns,
    named_columns,
    roles_in,
    squash,
)
from wavegrid.intake.files.table.lanes import LaneTable, LoopSpeeds, has_lane_columns, lane_columns
from wavegrid.intake.files.table.names import encode, label, read_names
from wavegrid.intake.files.table.numbers import NumberParser
from wavegrid.intake.files.table.times import TimeParser
from wavegrid.intake.files.table.units import UnitConverter
from wavegrid.intake.files.table.wide import WideTable, is_wide
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.intake.timestamps import to_seconds
from wavegrid.model.messages.sources import UNKNOWN_SOURCE, names_detector
from wavegrid.model.probes import Floats, Probes
from wavegrid.model.text import printable

_OPTIONAL = ("arrival", "interval")
_STARTS = ("intervalstart", "starttime")
_SUMMARY_ROWS = {"Total", "TOTAL", "Totals", "Grand Total", "Sum", "Average", "Mean"}
_SPEED_UNIT = re.compile(r"(?i)(?<![a-z])(km\W?h|[km]ph|m/s|mps|knots)\W*$")
_SPEED_LIMIT = re.compile(r"(?i)limit|max")
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d\d")


def is_complete(header: list[str], options: ReadOptions) -> bool:
    roles = roles_in(header, named_columns(options.column))
    return {"time", "speed"} <= roles and bool(roles & {"position", "latitude"})


def read_plain(
    table: Table,
    options: ReadOptions,
    report: ReadLog,
    *,
    month_first: bool = False,
    loops: LoopSpeeds | None = None,
) -> Iterator[Probes | Fixes]:
    if has_lane_columns(table.header, options):
        table = LaneTable(table, options, report, loops)
        options = replace(options, detectors=True, lane=None)
    elif is_wide(table.header):
        table = WideTable(table, report)
    columns = _choose_columns(table.header, options, report)
    report.columns = {role: column.name for role, column in columns.items()}
    gps = "latitude" in columns
    fixed = options.detectors or "detector" in columns
    report.format = "GPS table" if gps else "fixed-detector table" if fixed else "probe table"
    units = UnitConverter(table.header, columns, options, report)
    counts = CountParser(columns, report)
    numbers = NumberParser(table.separator, options.decimal, report)
    times = {"time": TimeParser(columns["time"], options, report, month_first=month_first)}
    if "arrival" in columns:
        times["arrival"] = TimeParser(columns["arrival"], options, report, times["time"], "arrival")
    report.stamped_at_start |= squash(columns["time"].name).startswith(_STARTS)
    choices = [
        RowFilter("site", options.site, report, mix=False),
        RowFilter("direction", options.direction, report, mix=False),
        RowFilter("lane", options.lane, report, mix=True),
    ]
    needed = ["time", *(["latitude", "longitude"] if gps else ["position"]), "speed"]
    needed += [role for role in _OPTIONAL if role in columns]
    indices = {role: column.index for role, column in columns.items()}
    for chunk in table.chunks(indices | units.unit_columns):
        for choice in choices:
            chunk = choice.apply(chunk)
        chunk = units.without_units(chunk)
        counted = [role for role, column in times.items() if not column.are_written(chunk)]
        others = [role for role in needed if role not in times]
        values = numbers.read(chunk, [*counted, *others, "heading", *ROLES])
        if report.speeds_from_counts:
            values["speed"] = counts.speed_kmh(values)
            chunk = Chunk({**chunk.cells, "speed": chunk.cells["occupancy"]}, chunk.lines)
        values.setdefault("speed", np.full(len(chunk), np.nan))
        for role, column in times.items():
            written = role not in counted
            values[role] = column.written(chunk) if written else column.counted(values[role], chunk)
        if "interval" in columns:
            values["interval"] = to_seconds(values["interval"], columns["interval"].unit or "s")
        values |= units.convert(chunk, values)
        ids, flow = _ids(chunk, report), counts.read(chunk, values)
        detector = np.ones(len(chunk), bool) if fixed else _are_detectors(chunk, flow, report)
        rows = _rows(chunk, values, ids, detector, flow)
        no_speed = (detector & counts.without_speed(chunk, values)) | _omitted_speeds(chunk, rows)
        rows = replace(rows, speed_kmh=np.where(no_speed, np.nan, rows.speed_kmh))
        values["speed"] = np.where(no_speed, 0.0, values["speed"])
        keep = chunk.readable({role: values[role] for role in needed}, report, _OPTIONAL)
        for reason, wrong in _not_measurements(values, ids, rows.detector):
            report.reject(reason, chunk.lines[keep & wrong])
            keep &= ~wrong
        yield rows[keep]
    for choice in choices:
        choice.conclude()


def _choose_columns(header: list[str], options: ReadOptions, report: ReadLog) -> dict[str, Column]:
    if not any(header):
        raise report.error("it has no header: add one, such as time_s,position_m,speed_kmh")
    named = named_columns(options.column)
    columns = find_columns(header, named, report)
    if "interval" in columns and not columns["interval"].unit and "interval" not in named:
        # Such a column often numbers the intervals instead of giving their length.
        report.note(f"{printable(columns.pop('interval').name)} names no unit, and is not used")
    if "time" not in columns and "date" in columns:
        columns["time"] = columns.pop("date")
    coordinates = {"latitude", "longitude"} & set(columns)
    # Beside coordinates, a "distance" is more likely the trip's than a place along the road.
    along = "position" in columns and not squash(columns["position"].name).startswith(("dist", "x"))
    along = (along and bool(columns["position"].unit)) or bool(options.position_unit)
    gps = bool(coordinates) and (
        "position" not in columns or (len(coordinates) == 2 and bool(options.road or not along))
    )
    needed = ["time", *(["latitude", "longitude"] if gps else ["position"]), "speed"]
    if is_single_loop(columns) and ("detector" in columns or options.detectors):
        needed.remove("speed")
    else:
        if "speed" not in columns and _can_use_movement(header, columns, options):
            needed.remove("speed")
            report.warn(
                "no column of speeds is recognised, so they are calculated from each vehicle's "
                "movement: if there is one, name it with --column speed=NAME"
            )
        columns = {role: each for role, each in columns.items() if role not in ROLES[2:]}
    if missing := [role for role in needed if role not in columns]:
        usual = {"time": "time_s", "position": "position_m", "speed": "speed_kmh"}
        raise report.error(
            f"it has no column {' or '.join(usual.get(role, role) for role in missing)} among "
            f"{listed(filter(None, header), 30)}: name it with --column {missing[0]}=NAME"
        )
    if gps:
        # Map matching decides which road a report is on, unless a flag filters the rows first.
        unused = {"position"}
        unused |= {role for role in ("site", "direction") if getattr(options, role) is None}
    else:
        unused = {"latitude", "longitude", "heading"}
    if "vehicle" in columns and columns["vehicle"].name.lower() != "id" and not options.detectors:
        unused |= {"detector"}
    columns = {role: column for role, column in columns.items() if role not in unused}
    if "detector" in columns:
        columns.pop("vehicle", None)
        # In a detector's row, "location" describes that detector and not the road.
        if "site" in columns and squash(columns["site"].name) == "location" and not options.site:
            del columns["site"]
    elif not options.detectors and "source" not in columns:
        columns.pop("count", None)
        columns.pop("flow", None)
    if source := columns.get("vehicle", columns.get("detector")):
        report.note(f"ids from {printable(source.name)}")
    return columns


def _can_use_movement(header: list[str], columns: dict[str, Column], options: ReadOptions) -> bool:
    """Whether the table is of vehicles, and has no speeds even under an unknown name."""
    of_detectors = options.detectors or columns.keys() & {"detector", *ROLES[:3]}
    speeds = any(_SPEED_UNIT.search(name) and not _SPEED_LIMIT.search(name) for name in header)
    return "vehicle" in columns and not (of_detectors or speeds or options.speed_unit)


def _ids(chunk: Chunk, report: ReadLog) -> NDArray[np.object_]:
    cells = chunk.cells.get("vehicle", chunk.cells.get("detector"))
    ids = np.full(len(chunk), "", object) if cells is None else read_names(cells)
    if len(ids) and _ROUNDED_ID.fullmatch(ids[0]):
        report.warn("a spreadsheet has rounded the ids, and may have merged vehicles: export again")
    return ids


def _not_measurements(
    values: dict[str, Floats], ids: NDArray[np.object_], detector: NDArray[np.bool_]
) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    if summaries := _SUMMARY_ROWS.intersection(ids.tolist()):
        yield "summary_row", np.isin(ids, list(summaries))
    if "count" in values:
        yield "negative_count", detector & (values["count"] < 0)
    if "latitude" in values:
        yield "bad_latitude", np.abs(values["latitude"]) > 90
        yield "bad_longitude", np.abs(values["longitude"]) > 180


def _are_detectors(chunk: Chunk, flow: Floats, report: ReadLog) -> NDArray[np.bool_]:
    """The rows that their `source` marks as a fixed detector's."""
    if "source" not in chunk.cells:
        return np.zeros(len(chunk), bool)
    codes, words = encode(chunk.cells["source"], label)
    kinds = [names_detector(word) for word in words]
    if None in kinds and not any(UNKNOWN_SOURCE in warning for warning in report.warnings):
        unknown = listed(word for word, kind in zip(words, kinds, strict=True) if kind is None)
        report.warn(
            f"the source {unknown} is not a known word, such as vehicle or detector: "
            f"{UNKNOWN_SOURCE} (see --detectors)"
        )
    by_count = np.array([kind is None for kind in kinds], bool)[codes] & ~np.isnan(flow)
    return np.asarray(np.array(kinds, bool)[codes] | by_count)


def _omitted_speeds(chunk: Chunk, rows: Probes | Fixes) -> NDArray[np.bool_]:
    """Vehicles' rows with an empty speed, which their movement may give once all rows are read."""
    if "speed" not in chunk.cells:
        return np.ones(len(chunk), bool)
    omitted = np.isnan(rows.speed_kmh) & ~rows.detector
    if omitted.any():
        omitted[omitted] = read_names(chunk[omitted].cells["speed"]) == ""
    return omitted


def _rows(
    chunk: Chunk,
    values: dict[str, Floats],
    ids: NDArray[np.object_],
    detector: NDArray[np.bool_],
    flow: Floats,
) -> Probes | Fixes:
    """Builds the rows. A missing interval is NaN until `with_intervals` infers it."""
    unknown = np.full(len(chunk), np.nan)
    time_s, speed_kmh, lines = values["time"], values["speed"], chunk.lines
    rest = values.get("arrival", unknown), values.get("interval", unknown), flow
    if "latitude" not in values:
        return Probes(time_s, values["position"], speed_kmh, ids, detector, lines, *rest)
    heading = values.get("heading", unknown)
    # Android and iOS write -1 for a heading that they do not have.
    heading = np.where((heading == -1) | (np.abs(heading) > 360), np.nan, heading) % 360
    place = values["latitude"], values["longitude"]
    return Fixes(time_s, *place, speed_kmh, heading, ids, lines, detector, *rest)


TABLE = TableFormat(
    "table",
    is_complete,
    read_plain,
    lambda header: len(roles_in(header, {}) | lane_columns(header).keys()),
    ("period", "stations"),
)
FORMATS = [TABLE]
