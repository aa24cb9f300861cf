"""Vehicles that enter a stretch and never come out: something may be standing there.

Some always do, at an exit, in a gap in coverage, or when their ids rotate. So each cross-section of
the road counts how many usually reach it, and only losses that chance cannot explain count.
"""

import math
from typing import Any

import numpy as np

from wavegrid.estimator.traffic.queues.slow_stretches import Stretch
from wavegrid.estimator.traffic.sightings.passes import NEVER_S
from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Mask, Table, jit

SECTION_M = 200.0
BY_CHANCE = 1e-4  # Where no vehicle is ever lost, that takes a run of two or three.
# Where losses are usual, runs have many chances to occur, and a vehicle may be counted twice.
_LOSS_MARGIN = 3.0
_BEYOND_M = 400.0  # A lost vehicle is missed up to this far past where its next report was due.
_QUIET_S = 30.0  # On a busy road, several vehicles can leave between two that drive on.
_USUAL_OF = 200.0  # Vehicles
_MOVING_KMH = 50.0  # A slow vehicle is evidence already, and may be heard in one section for long.
_MAX_LOST = 64
# Of a section: the vehicles that reached it, those lost before it, and the last one there.
_REACHED, _LOST, _CROSSED_S, _SOURCE = range(4)


class MissingVehicles:
    def __init__(self, segment: Segment) -> None:
        self._start_m, self._end_m = -float(segment.margin_m), segment.length_m + segment.margin_m
        count = math.ceil((self._end_m - self._start_m) / SECTION_M)
        self._sections_m = self._start_m + SECTION_M * np.arange(count)
        self._sections = np.zeros((4, count))
        self._sections[_CROSSED_S] = NEVER_S
        self._lost = np.empty((0, 3))
        """For each: when and where it was last heard, and how far it should have come by now."""

    def take(self, sightings: Probes, overdue: Table) -> None:
        """`overdue` is from `Sources.overdue`."""
        if len(sightings):
            place = sightings.time_s, sightings.position_m, sightings.speed_kmh
            keys = sightings.origin.astype(float)
            _cross(self._sections, self._start_m, *place, keys, sightings.detector)
        for time_s, position_m, speed_kmh, due_m in overdue.tolist():
            if speed_kmh >= _MOVING_KMH and due_m < self._end_m:
                lost = np.array([[time_s, position_m, due_m + _BEYOND_M]])
                self._sections[_LOST] += self._due_at(lost)[0]
                self._lost = np.concatenate([self._lost[1 - _MAX_LOST :], lost])

    def crossed_s(self, position_m: float) -> float:
        """When a vehicle was last at a place."""
        at = min(int((position_m - self._start_m) / SECTION_M), len(self._sections_m) - 1)
        return float(self._sections[_CROSSED_S, at])

    def stretches(self, now_s: float) -> list[Stretch]:
        """From where the missing vehicles were last heard, to the section that none has reached."""
        if len(self._lost) < 2:
            return []
        missed = self._missed_at(self._lost)
        open_ = missed.any(axis=1)
        self._lost, missed = self._lost[open_], missed[open_]
        found: list[Stretch] = []
        runs = missed.sum(axis=0)
        runs[now_s - self._sections[_CROSSED_S] < _QUIET_S] = 0
        for at in np.argsort(-runs, kind="stable")[: np.count_nonzero(runs > 1)].tolist():
            reached, lost = self._sections[[_REACHED, _LOST], at].tolist()
            back_m = float(self._lost[missed[:, at], 1].min())
            stretch = Stretch(back_m, float(self._sections_m[at]), 0.0, 0.0)
            usual = _LOSS_MARGIN * max(lost - runs[at], 0.0)
            unlikely = _chance(int(runs[at]), usual, reached) < BY_CHANCE
            if unlikely and all(stretch.gap_m(other) > 0 for other in found):
                found.append(stretch)
        return found

    def _missed_at(self, lost: Table) -> Mask:
        """`[vehicle, section]`: it should have reached the section, and nobody has since."""
        return np.asarray(self._due_at(lost) & (self._sections[_CROSSED_S] < lost[:, :1]))

    def _due_at(self, lost: Table) -> Mask:
        return np.asarray((lost[:, 1:2] < self._sections_m) & (self._sections_m <= lost[:, 2:]))

    def state(self) -> dict[str, Any]:
        return {"sections": self._sections.copy(), "lost": self._lost}

    def load(self, state: dict[str, Any]) -> None:
        self._sections[:], self._lost = state["sections"], state["lost"]


def _chance(run: int, lost: float, reached: float) -> float:
    """Of so many losses in a row, by the beta-binomial distribution with Jeffreys' prior."""
    return math.prod((lost + 0.5 + index) / (lost + reached + 1 + index) for index in range(run))


@jit
def _cross(
    sections: Table,
    start_m: float,
    time_s: Floats,
    position_m: Floats,
    speed_kmh: Floats,
    source: Floats,
    detector: Mask,
) -> None:
    counted = np.zeros(sections.shape[1], np.bool_)  # One a tick, as vehicles' rows are interleaved
    for row in range(len(time_s)):
        at = min(max(int((position_m[row] - start_m) / SECTION_M), 0), len(counted) - 1)
        if detector[row]:
            continue
        sections[_CROSSED_S, at] = max(sections[_CROSSED_S, at], time_s[row])
        if (
            not counted[at]
            and source[row] != sections[_SOURCE, at]
            and speed_kmh[row] >= _MOVING_KMH
        ):
            counted[at], sections[_SOURCE, at] = True, source[row]
            kept = min(_USUAL_OF / (sections[_REACHED, at] + sections[_LOST, at] + 1), 1.0)
            sections[_REACHED, at] = kept * (sections[_REACHED, at] + 1)
            sections[_LOST, at] *= kept
