"""Map matching of a file's GPS reports to a road file's line or a configured segment."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.road_file import RoadFile
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.intake.roads.matcher import MapMatcher
from wavegrid.intake.roads.network import along_corridor, join_segments
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.ingest import MAX_OFFSET_M, IngestSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.config.settings import Settings
from wavegrid.model.probes import Probes
from wavegrid.model.text import printable

AMBIGUOUS_SHARE = 0.25
"""A second carriageway with this share of the busiest one's reports makes it ambiguous."""


class OnRoadFile:
    def __init__(self, options: ReadOptions) -> None:
        assert options.road is not None
        self.file, self._reverse = RoadFile(options.road, options), options.reverse
        self._named = bool(options.road_name)
        lines = [way.line for way in self.file.candidates]
        self.matcher = MapMatcher(lines, options.max_offset_m or MAX_OFFSET_M)

    def place(self, fixes: Fixes, report: ReadLog) -> Probes:
        matches = self.matcher.match(fixes, exact_headings=report.exact_headings)
        report.left_out += matches.misses()
        index = self._busiest(self.matcher.traffic(matches), report)
        way = self.file.candidates[index]
        several = len(self.file.candidates) > 1 and (matches.line == index).any()
        report.notes[:0] = [
            f"a road of {way.line.length_m:,.0f} m"
            + (", reversed" if self._reverse else "")
            + (f": {printable(self.file.title(way))}" if several or way.label else "")
            + (", where the probes are" if several else ""),
            *self.file.report.notes,
        ]
        report.warnings[:0] = self.file.warnings(way)
        if index in self.matcher.backward_lines():
            remedy = "leave out --reverse" if self._reverse else "give --reverse"
            report.warn(f"the probes on the road's line head the other way: {remedy}")
        if len(fixes) and np.isnan(fixes.heading_deg).all() and (fixes.vehicle_id == "").all():
            report.warn("with no headings and no ids, the other carriageway cannot be told apart")
        report.leave_out("other_road", np.sum((matches.line >= 0) & (matches.line != index)))
        # A file often covers more than the road, so that alone is no reason for a warning.
        missed = report.left_out["other_road"] + (report.left_out["off_road"] if self._named else 0)
        if missed > (matches.line == index).sum() + report.left_out["wrong_way"]:
            report.warn(
                f"most reports are not on the chosen {way.line.length_m:,.0f} m of road: if that "
                "is unexpected, check the choice with wavegrid segments --picture"
            )
        return fixes.at(matches.position_m.round(2))[matches.line == index]

    def _busiest(self, traffic: NDArray[np.int64], report: ReadLog) -> int:
        busy = [i for i in np.argsort(-traffic) if traffic[i] > AMBIGUOUS_SHARE * traffic.max()]
        if len(busy) > 1:
            ways = self.file.candidates
            sizes = (f"{self.file.title(ways[i])[:40]} ({traffic[i]:,} reports)" for i in busy[:12])
            raise report.error(f"its probes are on {listed(sizes)}: choose one with --road-name")
        return int(traffic.argmax())


class OnSegment:
    """Matches reports as `ingest` does: among all the configured roads, margins included."""

    def __init__(self, settings: Settings, road: Segment | Corridor, options: ReadOptions) -> None:
        ingest = settings.ingest or IngestSettings()
        self._corridor = Corridor(road.id, (road,)) if isinstance(road, Segment) else road
        self._roads = join_segments(settings.segments)
        self.matcher = MapMatcher(
            [road.line for road in self._roads],
            options.max_offset_m or ingest.max_offset_m,
            ingest.max_heading_error_deg,
        )

    def place(self, fixes: Fixes, report: ReadLog) -> Probes:
        matches = self.matcher.match(fixes, exact_headings=report.exact_headings)
        report.left_out += matches.misses()
        report.note("matched to the segment's centre_line")
        ids = {segment.id for segment in self._corridor.segments}
        numbered = replace(fixes.at(matches.position_m), origin=np.arange(len(fixes)))
        batches: list[tuple[str, Probes]] = []
        for index, road in enumerate(self._roads):
            if ids.isdisjoint(segment.id for segment in road.segments):
                continue
            if index in self.matcher.backward_lines():
                report.warn(
                    "the probes on the segment's centre_line head the other way: reverse it"
                )
            batches += road.share_out(numbered[matches.line == index])
        probes = along_corridor(self._corridor, batches)
        probes = replace(probes, origin=fixes.origin[probes.origin])
        report.leave_out("other_segment", np.count_nonzero(matches.line >= 0) - len(probes))
        return probes
