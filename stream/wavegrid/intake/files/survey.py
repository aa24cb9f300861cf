"""Analyses a sample of a feed: which roads it covers, and whether it is enough for a map."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavegrid.intake.files.checks import by_trip, movement_warnings, unit_of_speeds
from wavegrid.intake.files.extent import extent_m
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.placing import OnRoadFile
from wavegrid.intake.files.read import read_probes, read_unplaced
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.source import Progress
from wavegrid.intake.files.table.units import NoSpeedUnit
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.intake.roads.joining import Carriageway
from wavegrid.intake.roads.matcher import MapMatcher
from wavegrid.model.config.ingest import MAX_OFFSET_M
from wavegrid.model.probes import Probes
from wavegrid.model.text import counted, printable

# docs/how-to/gps.md has the measured feeds behind these.
GOOD_VPH, LEAST_VPH, LONGEST_INTERVAL_S, LONGEST_DELAY_S = 120.0, 30.0, 70.0, 60.0
_STRAY_SHARE = 0.05
_SAME_TRIP_S, _PAUSE_S = 300.0, 1800.0


class SurveyedRoad(NamedTuple):
    title: str
    way: Carriageway | None
    """None where the sample has positions along a road already."""
    probes: Probes


@dataclass(frozen=True, slots=True)
class FeedSurvey:
    roads: list[SurveyedRoad]
    report: ReadLog
    options: ReadOptions
    """Includes the unit of speed, if that was inferred from movement."""
    placer: OnRoadFile | None


def survey(sample: Path, options: ReadOptions, progress: Progress | None = None) -> FeedSurvey:
    try:
        return _survey(sample, options, progress)
    except NoSpeedUnit:
        if not sample.is_file():
            raise
        trial = _survey(sample, replace(options, speed_unit="kmh"), progress)
        if not (unit := unit_of_speeds(trial.roads[0].probes)):
            raise
    found = _survey(sample, replace(options, speed_unit=unit), progress)
    found.report.note(f"the speeds name no unit, and the vehicles' movement shows {unit}")
    return found


def _survey(sample: Path, options: ReadOptions, progress: Progress | None) -> FeedSurvey:
    if options.road is None:
        reading = read_probes(sample, options, progress=progress, fitted=True)
        if reading.report.columns and "speed" not in reading.report.columns:
            reading.report.warn("on Kafka, speeds are not calculated: send them in speed_kmh")
        if (origin_m := reading.report.origin_m) is not None:
            reading.report.warn(
                f"the segment starts at {origin_m:,.0f} m: send positions from there"
            )
            options = replace(options, origin_m=origin_m)
        return FeedSurvey(
            [SurveyedRoad("road", None, reading.probes)], reading.report, options, None
        )
    placer = OnRoadFile(options)
    fixes, report = read_unplaced(sample, options, progress, placer.matcher)
    if not isinstance(fixes, Fixes):
        if len(fixes):
            raise report.error("it has positions along a road and no coordinates: leave out --road")
        raise report.why_nothing_is_usable()
    report.notes += placer.file.report.notes
    placer.matcher.match(fixes, exact_headings=report.exact_headings)
    backward = placer.matcher.backward_lines()
    ways = [w.reversed() if i in backward else w for i, w in enumerate(placer.file.candidates)]
    matcher = MapMatcher([way.line for way in ways], options.max_offset_m or MAX_OFFSET_M)
    matches = matcher.match(fixes, exact_headings=report.exact_headings)
    report.left_out += matches.misses()
    traffic, roads = matcher.traffic(matches), []
    for index in np.argsort(-traffic, kind="stable").tolist():
        probes = fixes.at(matches.position_m)[matches.line == index]
        if len(probes) <= _STRAY_SHARE * traffic.max():
            report.leave_out("other_road", len(probes))
            continue
        way = ways[index]
        roads.append(SurveyedRoad(way.title, way, probes))
        if index in backward:
            report.note(f"{printable(way.title)} is reversed, to run with its traffic")
        for warning in [
            *placer.file.warnings(way),
            *movement_warnings(probes, report.speed_factor),
        ]:
            report.warn(warning)
    if not roads:
        raise report.why_nothing_is_usable()
    if report.left_out["wrong_way"] > _STRAY_SHARE * traffic.sum() and len(roads) == 1:
        report.warn(
            "there is oncoming traffic too: to map it, add its carriageway to the road file"
        )
    return FeedSurvey(roads, report, options, placer)


class FeedQuality(NamedTuple):
    """A feed's volume, reporting interval and delay. NaN where the sample does not show one."""

    duration_s: float
    vehicles_per_h: float
    """The flow of reporting vehicles, averaged over the road."""
    period_s: float
    delay_s: float
    stations: int

    @classmethod
    def of(cls, probes: Probes, report: ReadLog) -> "FeedQuality":
        probes = probes.by_time()
        gaps_s = np.diff(probes.time_s)
        duration_s = float(gaps_s[gaps_s <= _PAUSE_S].sum())
        trips, vehicle = by_trip(probes)
        step_s, step_m = np.diff(trips.time_s), np.diff(trips.position_m)
        steps = (np.diff(vehicle) == 0) & (step_s > 0) & (step_s <= _SAME_TRIP_S)
        start_m, end_m = extent_m(probes.position_m)
        per_h = period_s = np.nan
        if steps.any() and duration_s and end_m > start_m:
            # Edie's flow, which ids that rotate do not inflate. A trip goes on for half a step
            # beyond its first and last reports.
            count = np.bincount(vehicle[1:][steps])[vehicle[1:][steps]]
            driven_m = np.sum(step_m[steps] * (1 + 1 / count))
            per_h = max(0.0, 3600 * driven_m / (end_m - start_m) / duration_s)
            per_h = min(per_h, 3600 * (vehicle[-1] + 1) / duration_s) if per_h else per_h
            period_s = float(np.median(step_s[steps]))
        delays_s = np.array(report.delays_s or probes.arrival_s - probes.time_s)
        delays_s = delays_s[np.isfinite(delays_s)]
        delay_s = float(np.median(delays_s)) if len(delays_s) else np.nan
        stations = len(np.unique(probes.position_m[probes.detector]))
        return cls(duration_s, per_h, period_s, delay_s, stations)

    def findings(self) -> Iterator[str]:
        if self.stations:
            yield counted(self.stations, "fixed detector")
        if self.vehicles_per_h >= 0:
            minutes = self.duration_s / 60
            yield f"{self.vehicles_per_h:,.0f} vehicles an hour, over {minutes:,.0f} min"
            yield f"each reports every {round(self.period_s, 1):g} s"
        known = f"{self.delay_s:,.1f} s" if np.isfinite(self.delay_s) else ""
        yield f"a delay of {known or 'unknown length, since the sample has no times of arrival'}"
        yield self.verdict()

    def verdict(self) -> str:
        if self.delay_s > LONGEST_DELAY_S:
            return "not enough for a live map: reports this late leave it stale"
        if self.stations > 1:
            return "enough for a map, which is coarse between the detectors"
        if not self.vehicles_per_h >= 0:
            return "whether that is enough cannot be told: no vehicle id has two reports"
        if self.vehicles_per_h < LEAST_VPH:
            return f"not enough: under {LEAST_VPH:g} vehicles an hour, the map is mostly stale"
        if self.period_s > LONGEST_INTERVAL_S:
            return f"thin: reports over {LONGEST_INTERVAL_S:g} s apart cannot be checked, or joined"
        if self.vehicles_per_h < GOOD_VPH:
            return (
                f"thin: under {GOOD_VPH:g} vehicles an hour, queues show late and waves are missed"
            )
        return "enough for a useful map"
