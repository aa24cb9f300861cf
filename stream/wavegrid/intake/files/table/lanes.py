"""A detector table with columns for each lane, as if it had one speed and count per station."""

import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pyarrow as pa

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.table.chunk import Chunk, Table
from wavegrid.intake.files.table.columns import named_columns, role_of, roles_in, squash
from wavegrid.intake.files.table.names import label, read_names
from wavegrid.intake.files.table.numbers import NumberParser
from wavegrid.model.probes import Floats
from wavegrid.model.text import printable

# As in `lane1_speed`, `Lane 1 Flow (Veh/5 Minutes)`, `speed_L1` and `volume1`.
_LANE = re.compile(r"(?i)(?:lane|(?<![a-z])ln?)[\W_]?(\d\d?)(?!\d)|(?<=[a-z]{3})[ _]?(\d)$")
_MEASURES = {"speed": "speed", "count": "count", "flow": "count", "occupancy": "occupancy"}
_NO_READING = 255  # Controllers write this, or a negative number, for a speed that they lack

LoopSpeeds = Callable[[Floats, Floats], Floats]
"""Calculates speeds, in the table's unit, from lanes' counts and occupancies."""


def lane_columns(header: list[str]) -> dict[str, dict[int, tuple[int, str]]]:
    """For each measure and lane, the column's index and its name without the lane."""
    found: dict[str, dict[int, tuple[int, str]]] = {}
    for index, name in enumerate(header):
        if lane := _LANE.search(name):
            rest = f"{name[: lane.start()]} {name[lane.end() :]}".strip(" _-.")
            if measure := _MEASURES.get(role_of(rest) or ""):
                found.setdefault(measure, {}).setdefault(int(lane[1] or lane[2]), (index, rest))
    return found


def has_lane_columns(header: list[str], options: ReadOptions) -> bool:
    """Whether speeds must come from the lanes. A station's own is used unless `--lane` is given."""
    found, named = lane_columns(header), named_columns(options.column)
    roles = roles_in(header, named)
    measured = "speed" in found or {"count", "occupancy"} <= found.keys()
    # `speed1` beside a vehicle's id is not a lane's speed.
    of_vehicles = "count" not in found and "vehicle" in roles and not options.detectors
    wanted = "speed" not in roles or (options.lane is not None and "speed" not in named)
    return measured and wanted and not of_vehicles and "lane" not in roles


class LaneTable:
    def __init__(
        self, table: Table, options: ReadOptions, report: ReadLog, loops: LoopSpeeds | None = None
    ) -> None:
        self._table, self._report, self.separator = table, report, table.separator
        self._numbers, self._loops = NumberParser(table.separator, options.decimal, report), loops
        self._columns = lane_columns(table.header)
        self._lanes = self._chosen_lanes(options.lane)
        if "speed" in self._columns and loops is None:
            self._columns.pop("occupancy", None)
        self._added: dict[str, str] = {}
        for measure, lanes in self._columns.items():
            names = [name for _, name in lanes.values()]
            if len(set(map(squash, names))) > 1:
                raise report.error(f"its lanes' columns differ in name or unit: {listed(names)}")
            self._added[measure] = names[0]
        if "speed" not in self._columns:
            self._added["lanes"] = "lanes"
        own = [_MEASURES.get(role := role_of(name) or "", role) for name in table.header]
        self.header = [
            "" if measure in self._added else name
            for name, measure in zip(table.header, own, strict=True)
        ] + list(self._added.values())
        weights = ", weighted by their counts" if "count" in self._columns else ""
        report.note(f"a station's speed is the mean of its lanes{weights} (choose with --lane)")

    def _chosen_lanes(self, flag: str | None) -> list[int]:
        lanes = sorted(self._columns.get("speed") or self._columns["count"])
        if flag is None or label(flag) == "all":
            return lanes
        wanted = [label(part) for part in flag.split(",")]
        if unknown := [part for part in wanted if part not in map(str, lanes)]:
            raise self._report.error(f"it has no lane {listed(unknown)}: it has {listed(lanes)}")
        self._report.note(f"lane {listed(wanted)}, of {listed(lanes)}")
        return [lane for lane in lanes if str(lane) in wanted]

    def chunks(self, columns: Mapping[str, int]) -> Iterator[Chunk]:
        width, added = len(self._table.header), list(self._added)
        shared = {role: index for role, index in columns.items() if index < width}
        by_lane = {
            f"{measure} {lane}": lanes[lane][0]
            for measure, lanes in self._columns.items()
            for lane in self._lanes
            if lane in lanes
        }
        for chunk in self._table.chunks(shared | by_lane):
            station = self._combined(self._read(chunk, by_lane), len(chunk))
            cells = {
                role: chunk.cells[role]
                if index < width
                else pa.array(station[added[index - width]])
                for role, index in columns.items()
            }
            yield Chunk(cells, chunk.lines)

    def _read(self, chunk: Chunk, by_lane: Mapping[str, int]) -> dict[str, Floats]:
        values = self._numbers.read(chunk, by_lane)
        for key, index in by_lane.items():
            if any(read_names(chunk[np.isnan(values[key])].cells[key])):
                name = printable(self._table.header[index])
                self._report.warn(f"{name} has values that are not numbers, which are not used")
        return values

    def _combined(self, values: dict[str, Floats], rows: int) -> dict[str, Floats]:
        """The station's values. A lane whose cells are all empty does not exist there."""
        absent = np.full(rows, np.nan)
        speed, count, occupancy = (
            np.array([values.get(f"{measure} {lane}", absent) for lane in self._lanes])
            for measure in ("speed", "count", "occupancy")
        )
        exists = ~(np.isnan(speed) & np.isnan(count) & np.isnan(occupancy))
        counted = ((count >= 0) | ~exists).all(axis=0) & exists.any(axis=0)
        with np.errstate(all="ignore"):
            if self._loops:
                speed = np.where(speed > 0, speed, self._loops(count, occupancy))
            # A lane that counted vehicles cannot have measured a speed of 0.
            measured = np.where(count > 0, speed > 0, (speed >= 0) & (count != 0))
            weight = (measured & (speed < _NO_READING)) * np.where(counted, np.nan_to_num(count), 1)
            total = np.where(weight > 0, speed * weight, 0).sum(axis=0)
            return {
                "speed": (total / weight.sum(axis=0)).round(6),
                "count": np.where(counted, np.nansum(count, axis=0), np.nan),
                "occupancy": np.nansum(occupancy, axis=0) / (occupancy >= 0).sum(axis=0),
                "lanes": exists.sum(axis=0).astype(np.float64),
            }
