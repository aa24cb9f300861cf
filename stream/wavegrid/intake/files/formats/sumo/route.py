"""Positions along one road through a SUMO network, in which `pos` restarts on every lane.

The road is the way of the longest trip. Other vehicles are matched to it as GPS reports are, which
leaves out the opposite carriageway and the side roads.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.intake.roads.matcher import MapMatcher
from wavegrid.model.centre_line import CentreLine, apart_m
from wavegrid.model.config.ingest import MAX_OFFSET_M
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Floats, Probes, number_ids
from wavegrid.model.text import printable
from wavegrid.model.units import KMH

Rows = dict[str, NDArray[Any]]

# A flat network is laid on the equator, where a degree is this long in WGS 84.
_M_PER_DEGREE_EAST, _M_PER_DEGREE_NORTH = 111_319.491, 110_574.276
_VERTEX_EVERY_M = 30.0
"""Long enough for a change of lane to add almost nothing to the route's length."""
_JUMP_M = 30.0
"""Kilometrage may slip this much at a junction."""


def as_fixes(rows: Rows, report: ReadLog) -> Fixes:
    if not _in_degrees(rows):
        raise report.error("--road needs coordinates in degrees: run SUMO with --fcd-output.geo")
    return _fixes(rows, rows["x"], rows["y"])


def along_the_route(
    rows: Rows, wanted: NDArray[np.bool_], options: ReadOptions, report: ReadLog
) -> Probes:
    placed = (np.abs(rows["x"]) < 1e7) & (np.abs(rows["y"]) < 1e7)
    if not placed.any():
        return _without_coordinates(rows, wanted, report)
    report.reject("no_position", rows["line"][wanted & ~placed])
    rows, wanted = {role: column[placed] for role, column in rows.items()}, wanted[placed]
    east, north = rows["x"], rows["y"]
    if not _in_degrees(rows):
        east = (east - np.median(east)) / _M_PER_DEGREE_EAST
        north = ((north - np.median(north)) / _M_PER_DEGREE_NORTH).clip(-90, 90)
    fixes = _fixes(rows, east.clip(-180, 180), north)
    line = _trace(rows, fixes, options.site, report)
    matcher = MapMatcher([line], options.max_offset_m or MAX_OFFSET_M)
    matches = matcher.match(fixes[wanted], exact_headings=True)
    report.left_out += matches.misses()
    on_it = np.flatnonzero(wanted)[matches.line == 0]
    probes = fixes[on_it].at(matches.position_m[matches.line == 0].round(2))
    if _runs_with(rows["distance"][on_it], probes.position_m):
        report.note("position from distance, in m")
        return replace(probes, position_m=rows["distance"][on_it])
    report.note("position from the coordinates, in m from the start of the first edge")
    return probes


def _fixes(rows: Rows, longitude: Floats, latitude: Floats) -> Fixes:
    # The lanes inside a junction, whose names start with a colon, can swerve sharply. There and
    # just after, a vehicle's movement tells its direction better than its angle does.
    heading_deg = np.where([edge.startswith(":") for edge in rows["edge"]], np.nan, rows["angle"])
    vehicle, order = _trips(rows)
    edge = rows["edge"][order]
    heading_deg[order[1:][(np.diff(vehicle[order]) == 0) & (edge[1:] != edge[:-1])]] = np.nan
    return Fixes(
        rows["time"], latitude, longitude, rows["speed"], heading_deg, rows["id"], rows["line"]
    )


def _trips(rows: Rows) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each row's vehicle as a number, and the order of the rows by vehicle and time."""
    vehicle = number_ids(rows["id"])
    return vehicle, np.lexsort((rows["time"], vehicle))


def _in_degrees(rows: Rows) -> bool:
    """Whether x and y are degrees: they then change by far less than the metres driven."""
    if not ((np.abs(rows["x"]) <= 180) & (np.abs(rows["y"]) <= 90)).all():
        return False
    vehicle, order = _trips(rows)
    same = np.diff(vehicle[order]) == 0
    moved = np.hypot(np.diff(rows["x"][order]), np.diff(rows["y"][order]))[same].sum()
    driven_m = (np.diff(rows["time"][order]) * rows["speed"][order][1:])[same].sum() / KMH["mps"]
    return bool(moved < 0.01 * driven_m)


def _trace(rows: Rows, fixes: Fixes, edge: str | None, report: ReadLog) -> CentreLine:
    vehicle, order = _trips(rows)
    steps = np.diff(rows["time"][order]) * rows["speed"][order][1:] * (np.diff(vehicle[order]) == 0)
    driven = np.bincount(vehicle[order][1:], steps, vehicle.max() + 1)
    if edge is not None:
        if not (through := rows["edge"] == edge).any():
            edges = listed(sorted(e for e in set(rows["edge"]) if not e.startswith(":")))
            raise report.error(f"no vehicle drives on the edge {printable(edge)}: it has {edges}")
        driven[~np.isin(np.arange(len(driven)), vehicle[through])] = -np.inf
    trip = order[vehicle[order] == driven.argmax()]
    edges = listed(dict.fromkeys(e for e in rows["edge"][trip] if e and not e.startswith(":")))
    report.note(f"the road is the longest trip's: {edges} (choose with --site EDGE)")
    points = np.column_stack([fixes.longitude[trip], fixes.latitude[trip]])
    try:
        line = CentreLine.through(_downsampled(points))
    except WavegridError:
        raise report.error("no vehicle moves, so there is no road to trace") from None
    # Back to where the first edge starts, and on for what the trip drove after its last report.
    before_m = float(np.nan_to_num(rows["pos"][trip[0]]).clip(0, 10_000))
    ends = np.column_stack(line.at([-before_m, line.length_m + 2 * _VERTEX_EVERY_M])[:2])
    return CentreLine.through(np.vstack([ends[:1], line.vertices, ends[1:]]))


def _downsampled(points: Floats) -> list[Floats]:
    """Downsamples a trip to vertices. On a ring road, it keeps one lap."""
    kept = [points[0]]
    for point in points[1:]:
        if len(kept) > 4 and apart_m(point, kept[0]) < 2 * _VERTEX_EVERY_M:
            return kept
        if apart_m(point, kept[-1]) >= _VERTEX_EVERY_M:
            kept.append(point)
    return kept if len(kept) > 1 else [points[0], points[-1]]


def _runs_with(distance_m: Floats, position_m: Floats) -> bool:
    """Whether `distance` follows the route. Without kilometrage, it only repeats `pos`."""
    if not len(distance_m) or not np.isfinite(distance_m).all():
        return False
    return bool(np.ptp(distance_m - position_m) <= _JUMP_M + 0.02 * np.ptp(position_m))


def _without_coordinates(rows: Rows, wanted: NDArray[np.bool_], report: ReadLog) -> Probes:
    vehicle, order = _trips(rows)
    same = np.diff(vehicle[order]) == 0
    for role in ("distance", "pos"):
        restarts = (np.diff(rows[role][order])[same] < -_JUMP_M).any()
        one_road = role == "distance" or len(set(rows["edge"])) == 1
        if np.isfinite(rows[role]).all() and one_road and not restarts:
            report.note(f"position from {role}, in m")
            nowhere = np.full(len(wanted), math.nan)
            return _fixes(rows, nowhere, nowhere).at(rows[role])[wanted]
    raise report.error("its positions restart on each edge: have SUMO write x and y, or distance")
