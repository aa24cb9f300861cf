"""The last seconds of reports, ordered by source and time, while they can still be checked."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid_solver.compiled import Floats, Indices, Mask, jit_helper

LONGEST_STEP_S = 70.0  # Fleets report, and phones upload, as seldom as once a minute.

VehicleIds = dict[int, str]  # By source
Statuses = NDArray[np.int8]
OPEN, ACCEPTED, FALSE, CLOSED = range(4)
"""Undecided; in the window; false and not yet announced; or left out for good."""


class BufferedReports(NamedTuple):
    time_s: Floats
    position_m: Floats
    speed_kmh: Floats
    source: Indices
    """The `source_key` of the vehicle id. 0 for none."""
    detector: Mask
    status: Statuses
    expected_kmh: Floats
    """For a FALSE report."""
    interval_s: Floats
    arrived_s: Floats
    """The end of the tick that it came with."""


class RecentReports(NamedTuple):
    """The columns of `BufferedReports`, and then the derived ones."""

    time_s: Floats
    position_m: Floats
    speed_kmh: Floats
    source: Indices
    detector: Mask
    status: Statuses
    expected_kmh: Floats
    interval_s: Floats
    arrived_s: Floats
    new: Mask
    """It came with this tick."""
    tracked: Mask
    """It has an id and is no detector, so its movement can be followed."""
    first: Indices
    last: Indices
    group: Indices
    """Each report's index into `first` and `last`, which bound its source's reports."""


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
