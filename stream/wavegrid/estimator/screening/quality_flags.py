"""The quality flags of the recent reports in this tick. Every check sets its own bit."""

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.screening.recent_reports import ACCEPTED, Statuses
from wavegrid_solver.compiled import Mask, jit

QualityFlags = NDArray[np.uint16]

LEFT_OUT = 1  # In an earlier tick
CONTRADICTED = 2  # By its vehicle's movement
EXCLUDED = 4  # Its sensor is wrong, or its trip is a copy.
APPEARED = 8  # It is slow among fast traffic, and was never in the flow.
PARKED = 16
BROKEN = 32  # Its station is.
FAR_FROM_MAP = 64

UNRELIABLE = LEFT_OUT | CONTRADICTED | EXCLUDED
"""Such a report is not used to check others."""
UNTRUSTED = UNRELIABLE | APPEARED | PARKED | BROKEN


@jit
def initial_flags(status: Statuses, contradicted: Mask) -> QualityFlags:
    flags = np.empty(len(status), np.uint16)
    for row in range(len(status)):
        flags[row] = LEFT_OUT * (status[row] > ACCEPTED) + CONTRADICTED * contradicted[row]
    return flags
