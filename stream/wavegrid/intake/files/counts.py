"""Detectors' volumes and occupancies, as a flow for all lanes in vehicles an hour."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.table.chunk import Chunk
from wavegrid.intake.files.table.columns import Column, squash
from wavegrid.intake.files.table.names import encode, label, read_names
from wavegrid.model.probes import Floats, Probes
from wavegrid.model.text import printable
from wavegrid.model.units import KMH_PER_MPS

ROLES = ("count", "flow", "occupancy", "lanes")
_VEHICLE_AND_LOOP_M = 6.7  # The customary 22 ft, for traffic that is mostly cars
_PER_HOUR = {"h": 1.0, "15min": 4.0, "5min": 12.0, "min": 60.0, "30s": 120.0}


def is_single_loop(columns: dict[str, Column]) -> bool:
    """Whether the table has no speed, but what it takes to work one out."""
    roles = columns.keys()
    return "speed" not in roles and all(
        roles & either for either in ({"occupancy"}, {"count", "flow"}, {"lane", "lanes"})
    )


class CountParser:
    """Parses one table's counts. `as_flows` converts them once the intervals are known."""

    def __init__(self, columns: dict[str, Column], report: ReadLog) -> None:
        self._role = next((role for role in ("flow", "count") if role in columns), None)
        self._factor, self._full = 1.0, 0.0
        if self._role is None:
            return
        column = columns[self._role]
        name = printable(column.name)
        if self._role == "flow":
            self._factor = _PER_HOUR[column.unit or "h"]
            report.note(f"flow from {name}, in vehicles per {column.unit or 'h'}")
        else:
            report.counts_per_interval = True
            report.note(f"flow from {name}, in vehicles per interval")
            if squash(name) == "flow":
                report.note(f"if {name} is in vehicles an hour, give --column flow={name}")
        report.counts_per_lane = "lane" in columns
        if is_single_loop(columns):
            report.speeds_from_counts = True
            report.note(f"speed from flow and occupancy, at {_VEHICLE_AND_LOOP_M} m a vehicle")
            self._full = (
                100.0 if columns["occupancy"].unit or "%" in columns["occupancy"].name else 0
            )

    def read(self, chunk: Chunk, values: dict[str, Floats]) -> Floats:
        """Each row's own count. A lane's row that is there twice counts once."""
        if self._role is None:
            return np.full(len(chunk), np.nan)
        counts = values[self._role] * self._factor
        counts[~np.isfinite(counts) | (counts < 0)] = np.nan
        if "lane" in chunk.cells and "position" in values:
            lane = encode(chunk.cells["lane"], label)[0].astype(np.float64)
            keys = np.column_stack([values["time"], values["position"], lane])
            first = np.unique(keys, axis=0, return_index=True)[1]
            counts[np.setdiff1d(np.arange(len(chunk)), first)] = 0.0
        return counts

    def without_speed(self, chunk: Chunk, values: dict[str, Floats]) -> NDArray[np.bool_]:
        """Rows that are only a count. A loop that nobody crossed writes 0 or a default speed."""
        if self._role is None:
            return np.zeros(len(chunk), bool)
        empty = np.isnan(values["speed"]) & (values[self._role] > 0)
        if empty.any():
            empty[empty] = read_names(chunk[empty].cells["speed"]) == ""
        return np.asarray(empty | (values[self._role] == 0))

    def speed_kmh(self, values: dict[str, Floats]) -> Floats:
        """Flow over density, and NaN where nobody crossed. A count is taken as an hour's."""
        occupancy = values["occupancy"]
        if not self._full and len(occupancy):
            self._full = 100.0 if (occupancy > 1).any() else 1.0
        with np.errstate(all="ignore"):
            lane_vph = values[str(self._role)] * self._factor / values.get("lanes", 1.0)
            return loop_speed_kmh(lane_vph, occupancy / self._full)


def loop_speed_kmh(lane_vph: Floats, occupancy: Floats) -> Floats:
    """A single loop's speed, from its flow and the fraction of the time that it was occupied."""
    speed_kmh = lane_vph / 3600 * _VEHICLE_AND_LOOP_M / occupancy * KMH_PER_MPS
    return np.where((lane_vph > 0) & (occupancy > 0), speed_kmh, np.nan)


def as_flows(probes: Probes, report: ReadLog) -> Probes:
    """Converts counts to flows. Rows of single lanes get the total of their place and time."""
    flow_vph = np.where(probes.detector, probes.flow_vph, np.nan)
    if report.counts_per_interval:
        per_hour = 3600 / np.where(probes.interval_s > 0, probes.interval_s, np.nan)
        if np.isnan(per_hour[~np.isnan(flow_vph)]).any():
            report.warn("a count with no interval gives no flow: add a column interval_s")
        flow_vph = np.where(flow_vph == 0, 0.0, flow_vph * per_hour)
        if report.speeds_from_counts:
            probes = replace(probes, speed_kmh=probes.speed_kmh * per_hour)
    if report.counts_per_lane and len(rows := np.flatnonzero(probes.detector)):
        keys = np.column_stack([probes.time_s[rows], probes.position_m[rows]])
        station = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        flow_vph[rows] = np.bincount(station, flow_vph[rows])[station]
    return replace(probes, flow_vph=flow_vph.round(6))
