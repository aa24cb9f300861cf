"""The last seconds of reports, ordered by source and time, while they can still be judged."""

import math
from typing import NamedTuple

import numpy as np

from wavegrid_solver.compiled import Floats, Indices, Mask, jit_helper

LONGEST_STEP_S = 70.0  # Fleets report, and phones upload, as seldom as once a minute.
# What has become of a report.
OPEN, ACCEPTED, FALSE, CLOSED = 0.0, 1.0, 2.0, 3.0


class _Columns(NamedTuple):
    time_s: Floats
    position_m: Floats
    speed_kmh: Floats
    source: Floats
    """A number for the vehicle id. 0 for none."""
    fate: Floats
    """OPEN, ACCEPTED into the window, FALSE and not yet announced, or CLOSED and left out."""
    expected_kmh: Floats
    """For a FALSE report."""
    interval_s: Floats
    arrived_s: Floats
    """The end of the tick that it came with."""
    tracked: Mask
    """It has an id and is no detector, so its movement can be followed."""
    detector: Mask
    new: Mask
    """It came with this tick."""
    first: Indices
    last: Indices
    group: Indices
    """Each report's index into `first` and `last`, which bound its source's reports."""


class RecentReports(_Columns):
    """A view of the `ReportBuffer`. To compiled functions it is only its columns."""

    names: dict[int, str]

    @property
    def size(self) -> int:
        return len(self.time_s)

    def name(self, row: int) -> str:
        return self.names[int(self.source[row])]


@jit_helper
def last_in_every(recent: RecentReports, period_s: float, chosen: Mask) -> Indices:
    """Of the chosen rows, each source's last in every period."""
    time_s, group = recent.time_s, recent.group
    rows, count, before = np.empty(len(chosen), np.intp), 0, (-1, 0)
    for row in range(len(chosen)):
        if chosen[row]:
            period = group[row], math.floor(time_s[row] / period_s)
            count += period != before
            rows[count - 1], before = row, period
    return rows[:count]
