"""Reading the rows of floating car data, and choosing among them."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.row_filter import RowFilter
from wavegrid.intake.files.table.chunk import Cells, Chunk, Table
from wavegrid.intake.files.table.columns import squash
from wavegrid.intake.files.table.names import encode, read_names
from wavegrid.intake.files.table.numbers import NumberParser, converted
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.intake.timestamps import to_seconds
from wavegrid.model.probes import Floats, Probes
from wavegrid.model.units import KMH, METRES

_NUMBERS = ("time", "speed", "pos", "x", "y", "angle", "distance")
_ROLES = (*_NUMBERS, "id", "lane", "edge")
_ABSURD = 1e12
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d\d):(\d\d):(\d\d(?:\.\d+)?)")


def _role(name: str) -> str:
    return squash(name).removeprefix("timestep").removeprefix("vehicle")


def known_names(header: list[str]) -> int:
    return len(set(map(_role, header)) & set(_ROLES))


def is_sumo(header: list[str], options: ReadOptions) -> bool:
    """Whether a table is SUMO's. Short column names count only if no flag gives another unit."""
    names = set(map(squash, header))
    units = {options.speed_unit, options.position_unit, options.time_unit}
    short = {"time", "id", "speed", "pos", "lane", "x", "y"} <= names
    return {"timesteptime", "vehiclespeed", "vehicleid"} <= names or (
        short and units <= {None, "mps", "m", "s"}
    )


def read_sumo(table: Table, options: ReadOptions, report: ReadLog) -> Iterator[Probes | Fixes]:
    from wavegrid.intake.files.formats.sumo.route import along_the_route, as_fixes

    report.format = "SUMO floating car data"
    report.exact_headings = True
    speed_unit = options.speed_unit or "mps"
    report.speed_factor = KMH[speed_unit]
    report.note(f"time in {options.time_unit or 's'}, speed in {speed_unit}")
    rows = _collect(table, options, report)
    if not rows or not len(rows["line"]):
        return
    # The route is traced from all the lanes, and only then is one of them chosen.
    lane = RowFilter("lane", options.lane, report, mix=True)
    numbered = Chunk({"lane": pa.array(rows["lane"])}, np.arange(len(rows["line"])))
    wanted = np.isin(numbered.lines, lane.apply(numbered).lines)
    lane.conclude()
    if options.road:
        yield as_fixes(rows, report)[wanted]
    else:
        yield along_the_route(rows, wanted, options, report)


def _collect(table: Table, options: ReadOptions, report: ReadLog) -> dict[str, NDArray[Any]]:
    places = {_role(name): i for i, name in enumerate(table.header) if _role(name) in _ROLES}
    if missing := [role for role in ("time", "id", "speed") if role not in places]:
        raise report.error(f"it has no column {' or '.join(missing)}, which SUMO writes")
    numbers = NumberParser(table.separator, options.decimal, report)
    parts: dict[str, list[NDArray[Any]]] = {}
    for chunk in table.chunks(places):
        values: dict[str, NDArray[Any]] = numbers.read(chunk, _NUMBERS)
        values = {role: np.where(np.abs(v) < _ABSURD, v, np.nan) for role, v in values.items()}
        for role in {"pos", "distance", "x", "y"}.intersection(values):
            values[role] = converted(values[role], METRES[options.position_unit or "m"])
        values["time"] = to_seconds(values["time"], options.time_unit or "s")
        if np.isnan(values["time"]).all():
            values["time"] = _clock_times(chunk.cells["time"])
        values["id"] = read_names(chunk.cells["id"], str.strip)
        occupied = values["id"] != ""
        report.leave_out("no_vehicle", np.count_nonzero(~occupied))
        chunk, values = chunk[occupied], {role: v[occupied] for role, v in values.items()}
        keep = chunk.readable({role: values[role] for role in ("time", "speed")}, report)
        values["speed"] = converted(values["speed"], report.speed_factor)
        # A lane is named after its edge: lane 0 of the edge `main` is `main_0`.
        lanes = chunk.cells.get("lane", pa.nulls(len(chunk)))
        values["lane"] = read_names(lanes, lambda name: name.strip().rpartition("_")[2])
        values["edge"] = read_names(lanes, lambda name: name.strip().rpartition("_")[0])
        if "edge" in chunk.cells:
            values["edge"] = np.where(
                values["edge"] == "", read_names(chunk.cells["edge"], str.strip), values["edge"]
            )
        for role in _NUMBERS:
            values.setdefault(role, np.full(len(chunk), np.nan))
        for role, column in (values | {"line": chunk.lines}).items():
            parts.setdefault(role, []).append(column[keep])
    return {role: np.concatenate(parts.pop(role)) for role in list(parts)}


def _clock_times(cells: Cells) -> Floats:
    """Parses times as SUMO's `--human-readable-time` writes them."""

    def seconds(text: Any) -> float:
        found = _CLOCK.fullmatch(str(text))
        parts = [float(part or 0) for part in found.groups()] if found else [np.nan] * 4
        return float(np.dot(parts, (86_400, 3600, 60, 1)))

    codes, texts = encode(cells, str)
    return np.array([seconds(text) for text in texts], np.float64)[codes]
