"""Map-matches decoded reports, and groups the resulting probes by segment. It does no I/O."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wavegrid.intake.records.decode import DuplicateFilter
from wavegrid.intake.roads.fixes import Fix, Fixes
from wavegrid.intake.roads.matcher import MapMatcher
from wavegrid.intake.roads.network import SegmentChain, join_segments
from wavegrid.model.config.ingest import IngestSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.privacy import Pseudonyms
from wavegrid.model.probes import Probes

_REPORTS_TO_JUDGE_A_LINE = 100


class Sorter:
    def __init__(
        self,
        segments: Sequence[Segment],
        settings: IngestSettings,
        pseudonyms: Pseudonyms | None = None,
    ) -> None:
        self._roads = join_segments(segments)
        if not self._roads:
            raise WavegridError(
                "no segment has a centre_line to match GPS reports to: "
                "write the segments with `wavegrid segments ROAD`"
            )
        lines = [road.line for road in self._roads]
        self._matcher = MapMatcher(lines, settings.max_offset_m, settings.max_heading_error_deg)
        self._pseudonyms = pseudonyms
        self._copies = DuplicateFilter()

    def forget_copies(self) -> None:
        """Call before records are read again, because their probes may not have been delivered."""
        self._copies = DuplicateFilter()

    def sort(self, reports: Sequence[Fix]) -> tuple[list[tuple[str, Probes]], Counter[str]]:
        """Each segment's probes, and how many reports were matched or were not, and why.

        A probe's `origin` is its report's index in `reports`.
        """
        fresh = [row for row, report in enumerate(reports) if not self._copies.is_copy(report)]
        fixes = Fixes.of([reports[row] for row in fresh], fresh)
        matches = self._matcher.match(fixes)
        matched = matches.line >= 0
        outcomes = matches.misses()
        outcomes.update(matched=int(matched.sum()), copy=len(reports) - len(fresh))
        probes, lines = fixes.at(matches.position_m)[matched], matches.line[matched]
        if self._pseudonyms:
            ids = np.array(list(map(self._pseudonyms, probes.vehicle_id.tolist())), object)
            probes = replace(probes, vehicle_id=ids)
        batches = [
            batch
            for line in np.unique(lines).tolist()
            for batch in self._roads[line].share_out(probes[lines == line])
        ]
        return batches, +outcomes

    def backward_roads(self) -> Iterator[SegmentChain]:
        for line in self._matcher.backward_lines(_REPORTS_TO_JUDGE_A_LINE):
            yield self._roads[line]
