"""The last few slow and fast vehicles that passed each 50 m of the road.

The map has one speed for a place. These passes show what its lanes do: slow and fast ones are
stored apart, so that no number of fast vehicles can displace a slow one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np

from wavegrid.estimator.screening.results import Withdrawal
from wavegrid.estimator.sorting import largest
from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Table, jit, jit_helper

BIN_M = 50.0  # Longer than the step between the points of a path, so that a path skips no bin
SLOW, FAST, KEPT = 0, 1, 4  # The two kinds of pass, and how many of each a bin keeps
SLOW_UNDER_KMH = 50.0
NEVER_S = -1e18  # Finite, so that the difference of two is not NaN
_STOPPED_KMH = 10.0
# Lanes differ widely where one is this much faster. Smaller differences come and go with
# stop-and-go waves, which reach the lanes at different times.
LANE_DIFFERENCE_KMH = 60.0
_BEFORE_S, _AFTER_S = 1.5, 8.0  # Such a pass overtakes from just before a slow one to soon after.
_ANONYMOUS_S = 10.0  # Reports with no id this close together count as one pass.
_LONGEST_STEP_BINS = 60  # What a vehicle drives between two of a fleet's reports
_LONGEST_DELAY_S = 120.0
_BRAKING_BINS = 3  # A withdrawn report also removes its vehicle's passes this far upstream.

_ByPass = Annotated[Floats, 3]


class Passes(NamedTuple):
    """`[kind, bin, pass]`, newest first. Bin 0 begins at `start_m`."""

    source: Annotated[Indices, 3]
    entered_s: _ByPass
    time_s: _ByPass
    """Of its last report in the bin. `NEVER_S` where there is no pass."""
    speed_kmh: _ByPass
    """The lowest."""
    overdue_s: Table
    """`[bin, pass]`: when a vehicle that last reported standing there is overdue, or infinity."""
    overtaken_s: Floats
    """By bin: when a fast vehicle last passed a slow one there."""
    start_m: float


@dataclass(slots=True)
class PassLog:
    passes: Passes
    delay_s: float = 0.0
    """How old the newest report of the last delivery was, up to `_LONGEST_DELAY_S`."""

    @classmethod
    def empty(cls, segment: Segment) -> Self:
        behind = math.ceil(segment.margin_m / BIN_M)
        bins = behind + math.ceil((segment.length_m + segment.margin_m) / BIN_M)
        shape = 2, bins, KEPT
        passes = Passes(
            np.zeros(shape, np.intp),
            np.full(shape, NEVER_S),
            np.full(shape, NEVER_S),
            np.zeros(shape),
            np.full(shape[1:], math.inf),
            np.full(bins, NEVER_S),
            -behind * BIN_M,
        )
        return cls(passes)

    def take(
        self, now_s: float, sightings: Probes, reports: int, withdrawn: Sequence[Withdrawal]
    ) -> None:
        """The first `reports` of the sightings are reports, and the rest points on their paths."""
        if len(sightings):
            place = sightings.time_s, sightings.position_m, sightings.speed_kmh
            _add(self.passes, *place, sightings.origin, sightings.interval_s, reports)
            self.delay_s = min(max(now_s - largest(sightings.time_s), 0.0), _LONGEST_DELAY_S)
        for source, position_m in withdrawn:
            _withdraw(self.passes, source, position_m)


@jit_helper
def _copy(passes: Passes, kind: int, at: int, to: int, origin: int) -> None:
    passes.source[kind, at, to] = passes.source[kind, at, origin]
    passes.entered_s[kind, at, to] = passes.entered_s[kind, at, origin]
    passes.time_s[kind, at, to] = passes.time_s[kind, at, origin]
    passes.speed_kmh[kind, at, to] = passes.speed_kmh[kind, at, origin]
    if kind == SLOW:
        passes.overdue_s[at, to] = passes.overdue_s[at, origin]


@jit_helper
def _record_pass(
    passes: Passes, kind: int, at: int, source: int, time_s: float, speed_kmh: float
) -> int:
    """Adds a pass or extends its vehicle's. Returns its place, or -1 if it is too old to keep."""
    times_s, place = passes.time_s[kind, at], KEPT - 1
    entered_s, same = time_s, False
    for index in range(KEPT):
        if passes.source[kind, at, index] == source and times_s[index] > NEVER_S:
            same = source != 0 or abs(time_s - passes.entered_s[kind, at, index]) <= _ANONYMOUS_S
            if same:
                entered_s = min(entered_s, passes.entered_s[kind, at, index])
                speed_kmh = min(speed_kmh, passes.speed_kmh[kind, at, index])
                time_s, place = max(time_s, times_s[index]), index
                break
    if not same and time_s <= times_s[place]:
        return -1
    while place and times_s[place - 1] < time_s:
        _copy(passes, kind, at, place, place - 1)
        place -= 1
    passes.source[kind, at, place], passes.entered_s[kind, at, place] = source, entered_s
    times_s[place], passes.speed_kmh[kind, at, place] = time_s, speed_kmh
    return place


@jit_helper
def _record_overtakings(passes: Passes, at: int) -> None:
    for slow in range(KEPT):
        from_s = passes.entered_s[SLOW, at, slow] - _BEFORE_S
        until_s = passes.time_s[SLOW, at, slow] + _AFTER_S
        for fast in range(KEPT):
            passed_s, source = passes.time_s[FAST, at, fast], passes.source[FAST, at, fast]
            if (
                (NEVER_S < from_s <= passed_s <= until_s or passed_s > passes.overdue_s[at, slow])
                and passes.speed_kmh[FAST, at, fast] - passes.speed_kmh[SLOW, at, slow]
                >= LANE_DIFFERENCE_KMH
                and (source == 0 or source != passes.source[SLOW, at, slow])
            ):
                passes.overtaken_s[at] = max(passes.overtaken_s[at], passed_s)


@jit
def _add(
    passes: Passes,
    time_s: Floats,
    position_m: Floats,
    speed_kmh: Floats,
    source: Indices,
    wait_s: Floats,
    reports: int,
) -> None:
    bins = len(passes.overtaken_s)
    changed = np.zeros(bins, np.bool_)
    for row in range(len(time_s)):
        at = min(max(math.floor((position_m[row] - passes.start_m) / BIN_M), 0), bins - 1)
        kind = SLOW if speed_kmh[row] < SLOW_UNDER_KMH else FAST
        # A path's speed is a low estimate: it can show that a vehicle was fast, but not where slow.
        if kind == SLOW and row >= reports:
            continue
        place = _record_pass(passes, kind, at, source[row], time_s[row], speed_kmh[row])
        changed[at] = True
        if row >= reports:
            continue
        for behind in range(max(at - _LONGEST_STEP_BINS, 0), min(at + 2, bins)):
            for index in range(KEPT):
                if passes.source[SLOW, behind, index] == source[row]:
                    passes.overdue_s[behind, index] = math.inf
        if kind == SLOW and place >= 0:
            stands = source[row] != 0 and speed_kmh[row] < _STOPPED_KMH
            passes.overdue_s[at, place] = (
                time_s[row] + wait_s[row] + _AFTER_S if stands else math.inf
            )
    for at in range(bins):
        if changed[at] and passes.time_s[SLOW, at, 0] > NEVER_S:
            _record_overtakings(passes, at)


@jit
def _withdraw(passes: Passes, source: int, position_m: float) -> None:
    here, bins = math.floor((position_m - passes.start_m) / BIN_M), len(passes.overtaken_s)
    # With no id, only the newest pass at the report's own place is taken to be its.
    behind, depth = (_BRAKING_BINS, KEPT) if source else (0, 1)
    for at in range(max(here - behind, 0), min(here + 1, bins)):
        for index in range(depth):
            if passes.source[SLOW, at, index] == source:
                for later in range(index, KEPT - 1):
                    _copy(passes, SLOW, at, later, later + 1)
                passes.source[SLOW, at, -1], passes.overdue_s[at, -1] = 0, math.inf
                passes.entered_s[SLOW, at, -1] = passes.time_s[SLOW, at, -1] = NEVER_S
                break
