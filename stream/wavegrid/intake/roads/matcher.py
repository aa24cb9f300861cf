"""Map matching: from coordinates and a heading to a line and a position along it."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.intake.roads.courses import CourseTracker
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.intake.roads.index import LineIndex
from wavegrid.intake.roads.side_roads import TRACKED_SHARE, SideRoadFilter
from wavegrid.model.centre_line import CentreLine
from wavegrid.model.config.ingest import MAX_HEADING_ERROR_DEG, MAX_OFFSET_M
from wavegrid.model.probes import Floats

OFF_ROAD, CROSSING, WRONG_WAY = -1, -2, -3
_MISSES = {OFF_ROAD: "off_road", CROSSING: "crossing", WRONG_WAY: "wrong_way"}
_NO_COURSE_SHARE = 2 / 3
"""The share of the offset that is allowed for a report whose direction is unknown."""
_ROWS_AT_ONCE = 20_000


class MapMatches(NamedTuple):
    line: NDArray[np.intp]
    """Each report's line, or one of the negative codes."""
    position_m: Floats

    def misses(self) -> Counter[str]:
        counts = {name: int(np.count_nonzero(self.line == code)) for code, name in _MISSES.items()}
        return +Counter(counts)


class MapMatcher:
    """Matches to the nearest line in the vehicle's direction. Keeps state between calls."""

    def __init__(
        self,
        lines: Sequence[CentreLine],
        max_offset_m: float = MAX_OFFSET_M,
        max_heading_error_deg: float = MAX_HEADING_ERROR_DEG,
    ) -> None:
        self._index = LineIndex(lines, TRACKED_SHARE * max_offset_m)
        self._max_offset_m, self._max_error_deg = max_offset_m, max_heading_error_deg
        self._courses, self._sides = CourseTracker(), SideRoadFilter(max_offset_m)
        self._along = np.zeros(len(lines), np.int64)
        self._against = np.zeros(len(lines), np.int64)

    def near(self, fixes: Fixes) -> NDArray[np.bool_]:
        """A fast filter: a report that is not near a line cannot match."""
        return self._index.near(fixes.longitude, fixes.latitude)

    def match(self, fixes: Fixes, *, exact_headings: bool = False) -> MapMatches:
        """Matches each fix. A simulator has `exact_headings`, even at a standstill."""
        matches = MapMatches(np.full(len(fixes), OFF_ROAD), np.full(len(fixes), np.nan))
        for start in range(0, len(fixes), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            self._match(fixes[rows], exact_headings, matches.line[rows], matches.position_m[rows])
        return matches

    def backward_lines(self, at_least: int = 1) -> list[int]:
        """The lines on which nearly all the traffic so far has headed the other way."""
        backward = (self._against >= at_least) & (self._against > 9 * self._along)
        return np.flatnonzero(backward).tolist()

    def traffic(self, matches: MapMatches) -> NDArray[np.int64]:
        """Counts each line's reports, including those against a line that is drawn backwards."""
        counts = np.bincount(matches.line[matches.line >= 0], minlength=len(self._along))
        backward = self.backward_lines()
        counts[backward] += self._against[backward]
        return counts

    def _match(
        self, fixes: Fixes, exact_headings: bool, line: NDArray[np.intp], position_m: Floats
    ) -> None:
        found = self._index.candidates(fixes.longitude, fixes.latitude)
        near = np.unique(found.row)
        course_deg = np.full(len(fixes), np.nan)
        course_deg[near] = self._courses.of(fixes[near], exact_headings)
        error_deg = np.abs((course_deg[found.row] - found.azimuth_deg + 180) % 360 - 180)
        no_course = np.isnan(error_deg)
        along, within = error_deg <= self._max_error_deg, found.offset_m <= self._max_offset_m
        fits = (along & within) | (
            no_course & (found.offset_m <= _NO_COURSE_SHARE * self._max_offset_m)
        )
        opposed = within & (error_deg >= 180 - self._max_error_deg)

        # Sorted so that each row's best pair is its last.
        cases = [fits, opposed, no_course | ~within]
        verdict = np.select(cases, [found.line, WRONG_WAY, OFF_ROAD], CROSSING)
        order = np.lexsort((-found.offset_m, opposed, fits, found.row))
        best = order[np.diff(found.row[order], append=-1) != 0]
        parallel = best[along[best]]
        beside = parallel[self._sides.beside(fixes[found.row[parallel]], found[parallel])]
        verdict[beside], fits[beside] = OFF_ROAD, False
        line[near] = verdict[best]
        position_m[near] = np.where(fits[best], found.position_m[best], np.nan)
        for tally, counted in ((self._along, fits & ~no_course), (self._against, opposed & ~fits)):
            tally += np.bincount(found.line[best][counted[best]], minlength=len(tally))
