"""Suspects a queue where vehicles enter a stretch and never come out.

Some always do, at an exit, in a gap in coverage, or when their ids rotate. So each cross-section of
the road counts how many usually reach it, and only losses that chance cannot explain count.
"""

import math
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from wavegrid.estimator.traffic.queues.slow_stretches import Stretch
from wavegrid.estimator.traffic.sightings.passes import NEVER_S, SLOW_UNDER_KMH
from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask, jit

_SECTION_M = 200.0
_SIGNIFICANCE = 1e-4  # Where no vehicle is ever lost, that takes a run of two or three.
# Where losses are usual, runs have many chances to occur, and a vehicle may be counted twice.
_LOSS_MARGIN = 3.0
_BEYOND_M = 400.0  # A lost vehicle is missed up to this far past where its next report was due.
_QUIET_S = 30.0  # On a busy road, several vehicles can leave between two that drive on.
_MEAN_OVER_VEHICLES = 200.0
_MAX_LOST = 64


class _Sections(NamedTuple):
    position_m: Floats
    reached: Floats
    lost: Floats
    """These two are decaying counts of the vehicles that reached it, and were lost before it."""
    crossed_s: Floats
    source: Indices
    """These two are of the last vehicle there."""


class _Lost(NamedTuple):
    time_s: float
    position_m: float
    """These two are of the vehicle's last report."""
    expected_m: float
    """How far it should have come by now."""


@dataclass(slots=True)
class MissingVehicles:
    sections: _Sections
    end_m: float
    lost: list[_Lost] = field(default_factory=list)

    @classmethod
    def empty(cls, segment: Segment) -> Self:
        start_m, end_m = -float(segment.margin_m), segment.length_m + segment.margin_m
        count = math.ceil((end_m - start_m) / _SECTION_M)
        at_m, never_s = start_m + _SECTION_M * np.arange(count), np.full(count, NEVER_S)
        counts = np.zeros(count), np.zeros(count)
        return cls(_Sections(at_m, *counts, never_s, np.zeros(count, np.intp)), end_m)

    def take(self, sightings: Probes, overdue: list[tuple[float, float, float, float]]) -> None:
        """`overdue` is from `Sources.overdue`."""
        if len(sightings):
            place = sightings.time_s, sightings.position_m, sightings.speed_kmh
            _cross(self.sections, *place, sightings.origin, sightings.detector)
        at_m = self.sections.position_m
        for time_s, position_m, speed_kmh, due_m in overdue:
            # A slow vehicle is evidence already, and may stay in one section for long.
            if speed_kmh >= SLOW_UNDER_KMH and due_m < self.end_m:
                lost = _Lost(time_s, position_m, due_m + _BEYOND_M)
                self.sections.lost[(position_m < at_m) & (at_m <= lost.expected_m)] += 1
                self.lost = [*self.lost[1 - _MAX_LOST :], lost]

    def crossed_s(self, position_m: float) -> float:
        """When a vehicle was last at a place."""
        at = int((position_m - self.sections.position_m[0]) / _SECTION_M)
        return self.sections.crossed_s.item(min(at, len(self.sections.crossed_s) - 1))

    def stretches(self, now_s: float) -> list[Stretch]:
        """From where the missing vehicles last reported, to the section that none has reached."""
        if len(self.lost) < 2:
            return []
        sections, at_m = self.sections, self.sections.position_m
        time_s, last_m, expected_m = np.array(list(zip(*self.lost, strict=True)))[:, :, None]
        # `[vehicle, section]`: it should have reached the section, and no vehicle has since.
        missed = (last_m < at_m) & (at_m <= expected_m) & (sections.crossed_s < time_s)
        self.lost = list(compress(self.lost, missed.any(axis=1)))
        found: list[Stretch] = []
        runs = missed.sum(axis=0)
        runs[now_s - sections.crossed_s < _QUIET_S] = 0
        for at in np.argsort(-runs, kind="stable")[: np.count_nonzero(runs > 1)].tolist():
            stretch = Stretch(float(last_m[missed[:, at]].min()), at_m.item(at), 0.0, 0.0)
            usual = _LOSS_MARGIN * max(sections.lost[at] - runs[at], 0.0)
            unlikely = _chance(int(runs[at]), usual, sections.reached[at]) < _SIGNIFICANCE
            if unlikely and all(stretch.gap_m(other) > 0 for other in found):
                found.append(stretch)
        return found


def _chance(run: int, lost: float, reached: float) -> float:
    """Of so many losses in a row, by the beta-binomial distribution with Jeffreys' prior."""
    return math.prod((lost + 0.5 + index) / (lost + reached + 1 + index) for index in range(run))


@jit
def _cross(
    sections: _Sections,
    time_s: Floats,
    position_m: Floats,
    speed_kmh: Floats,
    source: Indices,
    detector: Mask,
) -> None:
    start_m = sections.position_m[0]
    counted = np.zeros(len(sections.lost), np.bool_)  # One a tick, as vehicles' rows are mixed
    for row in range(len(time_s)):
        at = min(max(int((position_m[row] - start_m) / _SECTION_M), 0), len(counted) - 1)
        if detector[row]:
            continue
        sections.crossed_s[at] = max(sections.crossed_s[at], time_s[row])
        is_new = not counted[at] and source[row] != sections.source[at]
        if is_new and speed_kmh[row] >= SLOW_UNDER_KMH:
            counted[at], sections.source[at] = True, source[row]
            kept = min(_MEAN_OVER_VEHICLES / (sections.reached[at] + sections.lost[at] + 1), 1.0)
            sections.reached[at] = kept * (sections.reached[at] + 1)
            sections.lost[at] *= kept
