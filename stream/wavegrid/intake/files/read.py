"""Reads any supported file as probes, in order of arrival."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from wavegrid.intake.files import checks
from wavegrid.intake.files.counts import as_flows
from wavegrid.intake.files.extent import extent_m
from wavegrid.intake.files.intervals import as_received, with_intervals
from wavegrid.intake.files.movement import with_speeds_from_movement
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.registry import read_parts
from wavegrid.intake.files.row_filter import draw_vehicles
from wavegrid.intake.files.source import Progress, open_source
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.segment import MAX_LENGTH_M, Segment
from wavegrid.model.probes import Probes
from wavegrid.model.text import printable

if TYPE_CHECKING:
    from wavegrid.intake.files.placing import OnRoadFile, OnSegment
    from wavegrid.intake.roads.matcher import MapMatcher
    from wavegrid.model.config.settings import Settings

MAX_ROWS_KEPT = 100_000_000
_EMPTY_START_M = 1000.0


@dataclass(frozen=True, slots=True)
class ProbeFile:
    probes: Probes
    """By arrival, then by time, then in the file's order. `origin` is the line in the file."""
    report: ReadLog


def read_probes(
    path: Path | str,
    options: ReadOptions | None = None,
    *,
    progress: Progress | None = None,
    segment: "tuple[Settings, Segment | Corridor] | None" = None,
    fitted: bool = False,
) -> ProbeFile:
    """Raises WavegridError if the file is unreadable or ambiguous, or if no row is usable.

    Without `options.road`, GPS reports are matched to the configured `segment`, if there is one.
    For a map that is `fitted` to the data, positions count from where the data starts.
    """
    options = options or ReadOptions()
    rows, report = read_rows(path, options, progress, segment)
    if not len(rows):
        raise report.why_nothing_is_usable()
    if isinstance(rows, Fixes):
        raise report.error("it holds GPS reports: give the road's centre line with --road FILE")
    start_m, end_m = extent_m(rows.position_m)
    # As with mileposts, or on the road of a whole state.
    empty_m = max(_EMPTY_START_M, (end_m - start_m) / 2) if fitted else MAX_LENGTH_M
    if min(empty_m, MAX_LENGTH_M) < start_m < 1e8 and options.origin_m is None:
        report.origin_m = start_m // 100 * 100
        rows = _from_origin(rows, report.origin_m, False, report)
    return ProbeFile(as_received(rows, report.stamped_at_start), report)


def read_rows(
    path: Path | str,
    options: ReadOptions,
    progress: Progress | None = None,
    segment: "tuple[Settings, Segment | Corridor] | None" = None,
) -> tuple[Probes | Fixes, ReadLog]:
    """Reads the rows, sorted by the file's own times. There may be none.

    GPS reports stay fixes where there is no road to match them to.
    """
    road: OnRoadFile | OnSegment | None = None
    if options.road or segment:
        # Imported here, since it takes half a second that most files do not need.
        from wavegrid.intake.files import placing

        road = (
            placing.OnSegment(*segment, options)
            if segment and not options.road
            else placing.OnRoadFile(options)
        )
    rows, report = read_unplaced(path, options, progress, road.matcher if road else None)
    is_gps = isinstance(rows, Fixes)
    if isinstance(rows, Fixes) and road:
        rows = road.place(rows, report)
    elif options.road and len(rows):
        report.warn("--road is not used: the file has positions along a road, and no coordinates")
    if isinstance(rows, Probes) and len(rows):
        rows = _from_origin(rows, options.origin_m, options.reverse and not is_gps, report)
        rows = as_flows(with_intervals(rows, report), report)
        if report.stamped_at_start and rows.interval_s.any():
            report.note("a time is the start of its interval")
        for warning in checks.movement_warnings(rows, report.speed_factor):
            report.warn(warning)
    elif isinstance(rows, Fixes):
        rows = _with_intervals_and_flows(rows, report)
    if options.share < 1 and len(rows):
        rows = rows[draw_vehicles(rows.vehicle_id, options.share, options.seed, report)]
    return rows, report


def read_unplaced(
    path: Path | str, options: ReadOptions, progress: Progress | None, matcher: "MapMatcher | None"
) -> tuple[Probes | Fixes, ReadLog]:
    """Reads the rows before map matching, without the GPS reports far from every line."""
    report = ReadLog("standard input" if str(path) == "-" else printable(str(path), 200))
    with open_source(Path(path), report, options.member, progress) as source:
        rows = _gather(read_parts(source, options, report), matcher, report)
    checks.check_times(rows, report)
    rows = with_speeds_from_movement(rows, report)
    return checks.with_true_headings(rows, report) if isinstance(rows, Fixes) else rows, report


def _gather(
    parts: Iterable[Probes | Fixes], matcher: "MapMatcher | None", report: ReadLog
) -> Probes | Fixes:
    """Keeps only what is near the road, so that a whole state's export need not fit in memory."""
    probes, fixes, kept, repeat = [], [], 0, None
    for part in parts:
        # Checked before filtering, since a vehicle may report only once on a short road.
        repeat = checks.ids_repeat(part) if repeat is None and len(part) else repeat
        if isinstance(part, Probes):
            probes.append(part)
        else:
            near = matcher.near(part) if matcher else np.ones(len(part), bool)
            report.leave_out("off_road", np.count_nonzero(~near))
            fixes.append(part := part[near])
        if (kept := kept + len(part)) > MAX_ROWS_KEPT:
            raise report.error(f"it is over the limit of {MAX_ROWS_KEPT:,} usable rows: split it")
    rows = Fixes.join(fixes).by_time() if fixes else Probes.join(probes).by_time()
    if repeat or checks.ids_repeat(rows):
        return rows
    return checks.without_row_numbers(rows, report)


def _with_intervals_and_flows(fixes: Fixes, report: ReadLog) -> Fixes:
    """With no road, a number for each pair of coordinates identifies a detector's position."""
    station, places = np.zeros(len(fixes)), np.column_stack([fixes.latitude, fixes.longitude])
    station[fixes.detector] = np.unique(places[fixes.detector], axis=0, return_inverse=True)[
        1
    ].ravel()
    probes = as_flows(with_intervals(fixes.at(station), report), report)
    return replace(
        fixes, speed_kmh=probes.speed_kmh, interval_s=probes.interval_s, flow_vph=probes.flow_vph
    )


def _from_origin(probes: Probes, origin_m: float | None, reverse: bool, report: ReadLog) -> Probes:
    if reverse:
        origin_m = extent_m(probes.position_m)[1] if origin_m is None else origin_m
        report.note(f"positions count back from {origin_m:,.2f} m (see --origin-m)")
        return replace(probes, position_m=origin_m - probes.position_m)
    if origin_m:
        report.note(f"positions count from {origin_m:,.2f} m (see --origin-m)")
        return replace(probes, position_m=probes.position_m - origin_m)
    return probes
