"""NGSIM vehicle trajectories (US Federal Highway Administration), in their four layouts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wavegrid.intake.files.format import OWN_COLUMNS, TableFormat
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.row_filter import RowFilter
from wavegrid.intake.files.table.chunk import Table
from wavegrid.intake.files.table.columns import squash
from wavegrid.intake.files.table.numbers import NumberParser, converted
from wavegrid.intake.timestamps import to_seconds
from wavegrid.model.probes import Probes
from wavegrid.model.text import counted
from wavegrid.model.units import KMH, METRES

Columns = dict[str, NDArray[Any]]

# Each role's column: its name, and its place in a file with no header.
_COLUMNS = {
    "vehicle": ("Vehicle_ID", 0),
    "frame": ("Frame_ID", 1),
    "time": ("Global_Time", 3),
    "position": ("Local_Y", 5),
    "speed": ("v_Vel", 11),
    "lane": ("Lane_ID", 13),
    "direction": ("Direction", 18),
    "site": ("Location", 24),
}
_NEEDED = ("vehicle", "frame", "time", "position", "speed")
_WIDTHS = (18, 24, 25)
_FRAME_MS = 100
_SAME_PERIOD_MS = 500
_DIRECTIONS = {1: "east", 2: "north", 3: "west", 4: "south"}
_NORTH, _SOUTH = 2, 4


def known_names(header: list[str]) -> int:
    return len({squash(name) for name, _ in _COLUMNS.values()} & set(map(squash, header)))


def is_ngsim(header: list[str], _: ReadOptions) -> bool:
    if not any(header):
        return len(header) in _WIDTHS
    return len({"localy", "vvel", "globaltime", "frameid"} & set(map(squash, header))) >= 3


def read_ngsim(table: Table, options: ReadOptions, report: ReadLog) -> Iterator[Probes]:
    report.format = f"NGSIM trajectories, {len(table.header)} columns"
    position_unit, speed_unit = options.position_unit or "ft", options.speed_unit or "fps"
    report.note(f"position from Local_Y, in {position_unit}; speed from v_Vel, in {speed_unit}")
    report.speed_factor = KMH[speed_unit]
    rows, starts_ms = _collect(table, options, report)
    if not rows or not len(rows["line"]):
        return
    numbers = counted(len(np.unique(rows["vehicle"])), "Vehicle_ID")
    report.note(f"{numbers}, over all directions and periods")
    rows = _one_direction(rows, options.direction, report)
    if _clock_is_rounded(rows):
        _check_single_period(rows, report)
        rows["time"], starts_ms = rows["frame"] * _FRAME_MS, {0.0}
        report.note("time from Frame_ID, since a spreadsheet has rounded Global_Time")
    else:
        _check_frame_rate(rows, report)
        report.note(f"time from Global_Time, in {options.time_unit or 'ms'}")
    starts = np.sort(list(starts_ms))
    starts = starts[np.diff(starts, prepend=-np.inf) > _SAME_PERIOD_MS]
    rows["period"] = (np.searchsorted(starts[1:], _start_ms(rows), side="right")).astype(np.int32)
    rows = _periods(rows, len(starts), options.period, report)
    yield Probes(
        rows["time"] / 1000,
        converted(rows["position"], METRES[position_unit]),
        converted(rows["speed"], KMH[speed_unit]),
        _unique_ids(rows, report),
        np.zeros(len(rows["line"]), bool),
        rows["line"],
    )


def _places(header: list[str], report: ReadLog) -> dict[str, int]:
    if not any(header):
        return {role: place for role, (_, place) in _COLUMNS.items() if place < len(header)}
    keys = [squash(name) for name in header]
    names = {role: squash(name) for role, (name, _) in _COLUMNS.items()}
    if missing := [_COLUMNS[role][0] for role in _NEEDED if names[role] not in keys]:
        raise report.error(f"it is NGSIM, but has no column {' or '.join(missing)}")
    return {role: keys.index(name) for role, name in names.items() if name in keys}


def _collect(table: Table, options: ReadOptions, report: ReadLog) -> tuple[Columns, set[float]]:
    """The chosen site's and lanes' rows, and when each of the site's periods starts."""
    numbers = NumberParser(table.separator, options.decimal, report)
    site = RowFilter("site", options.site, report, mix=False)
    lane = RowFilter("lane", options.lane, report, mix=True)
    parts: dict[str, list[NDArray[Any]]] = {}
    starts_ms: set[float] = set()
    for chunk in table.chunks(_places(table.header, report)):
        if not len(chunk := site.apply(chunk)):
            continue
        # Of all lanes, so that a period has the same number whichever lane is chosen.
        starts = _start_ms(_in_ms(numbers.read(chunk, ("position", "frame", "time")), options))
        starts_ms.update(np.unique(starts[np.isfinite(starts)]).tolist())
        if not len(chunk := lane.apply(chunk)):
            continue
        values = _in_ms(numbers.read(chunk, (*_NEEDED, "direction")), options)
        keep = chunk.readable({role: values[role] for role in _NEEDED}, report)
        direction = values.get("direction", np.zeros(len(chunk)))
        values["direction"] = np.where(np.isin(direction, (1, 2, 3, 4)), direction, 0).astype("i1")
        for role, column in (values | {"line": chunk.lines}).items():
            parts.setdefault(role, []).append(column[keep])
    site.conclude()
    lane.conclude()
    return {role: np.concatenate(parts.pop(role)) for role in list(parts)}, starts_ms


def _in_ms(values: Columns, options: ReadOptions) -> Columns:
    if options.time_unit in (None, "ms"):
        return values
    return values | {"time": np.round(to_seconds(values["time"], options.time_unit or "") * 1000)}


def _start_ms(rows: Columns) -> NDArray[np.float64]:
    """The start time of each row's period, from its frame number."""
    with np.errstate(all="ignore"):
        return rows["time"] - _FRAME_MS * rows["frame"]


def _only(rows: Columns, keep: NDArray[np.bool_], reason: str, report: ReadLog) -> Columns:
    report.leave_out(reason, np.count_nonzero(~keep))
    return rows if keep.all() else {role: column[keep] for role, column in rows.items()}


def _one_direction(rows: Columns, flag: str | None, report: ReadLog) -> Columns:
    """Selects one direction. Arterials hold both, and side streets that cross Local_Y."""
    counts = np.bincount(rows["direction"], minlength=5)
    present = [f"{code} ({name})" for code, name in _DIRECTIONS.items() if counts[code]]
    if not present and flag is None:
        return rows
    chosen = _NORTH if counts[_NORTH] >= counts[_SOUTH] else _SOUTH
    if flag is not None:
        word = flag.strip().lower().removesuffix("bound")
        named = (c for c in (_NORTH, _SOUTH) if word in (str(c), _DIRECTIONS[c]))
        chosen = next(named, 0)
    if not chosen or not counts[chosen]:
        has = f"it has {listed(present)}" if present else "it names no directions"
        raise report.error(f"--direction must be 2 or 4, along the road, and in the file: {has}")
    others = f", of {listed(present)} (choose with --direction)" if len(present) > 1 else ""
    report.note(f"direction {chosen} ({_DIRECTIONS[chosen]}){others}")
    end = rows["position"].max()
    rows = _only(rows, rows["direction"] == chosen, "other_direction", report)
    if chosen == _SOUTH:
        rows["position"] = end - rows["position"]
        report.note(f"positions count back from Local_Y = {end:g}, as this traffic does")
    return rows


def _clock_is_rounded(rows: Columns) -> bool:
    """Whether Global_Time was rounded, as to 1.11894E+12, and stays equal over many frames."""
    if (rows["time"] % 10_000).any():
        return False
    return len(np.unique(_start_ms(rows))) > len(np.unique(rows["time"]))


def _check_frame_rate(rows: Columns, report: ReadLog) -> None:
    vehicle, frame, time_ms = (rows[role][:100_000] for role in ("vehicle", "frame", "time"))
    order = np.lexsort((time_ms, vehicle))
    next_frame = (np.diff(vehicle[order]) == 0) & (np.diff(frame[order]) == 1)
    steps_ms = np.diff(time_ms[order])[next_frame]
    if len(steps_ms) and abs(np.median(steps_ms) - _FRAME_MS) > 10:
        raise report.error(
            f"Global_Time goes on by {np.median(steps_ms):g} ms a frame, not by {_FRAME_MS}: "
            "give its unit with --time-unit"
        )


def _check_single_period(rows: Columns, report: ReadLog) -> None:
    order = np.lexsort((rows["frame"], rows["vehicle"]))
    vehicle, frame, position = (np.diff(rows[r][order]) for r in ("vehicle", "frame", "position"))
    if np.count_nonzero((vehicle == 0) & (frame == 0) & (position != 0)) > 0.01 * len(order):
        raise report.error(
            "it holds several periods, and a spreadsheet has rounded the Global_Time that tells "
            "them apart: use the file as it was downloaded"
        )


def _periods(rows: Columns, periods: int, chosen: int | None, report: ReadLog) -> Columns:
    if chosen is None:
        if periods > 1:
            report.note(f"periods 1 to {periods} on one clock (choose with --period)")
        return rows
    if not 1 <= chosen <= periods:
        raise report.error(f"it has no period {chosen}: give --period 1 to {periods}")
    report.note(f"period {chosen} of {periods}")
    return _only(rows, rows["period"] == chosen - 1, "other_period", report)


def _unique_ids(rows: Columns, report: ReadLog) -> NDArray[np.object_]:
    """Vehicle 15 stays `15` in the first period that has one, and is `15_2` in period 2."""
    numbers = np.unique(rows["vehicle"])
    keys = rows["period"].astype(np.int64) * len(numbers) + np.searchsorted(
        numbers, rows["vehicle"]
    )
    trips = np.unique(keys)
    names, seen = [], set()
    for trip in trips.tolist():
        period, index = divmod(trip, len(numbers))
        names.append(f"{numbers[index]:.0f}" + (f"_{period + 1}" if index in seen else ""))
        seen.add(index)
    if len(names) > len(seen):
        report.note("a Vehicle_ID that an earlier period has used gets its period, as in 15_2")
    return np.array(names, object)[np.searchsorted(trips, keys)]


FORMATS = [TableFormat("ngsim", is_ngsim, read_ngsim, known_names, (*OWN_COLUMNS, "stations"))]
