"""What speaks against each of the recent reports in this tick. Every check sets its own bit."""

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.screening.recent_reports import ACCEPTED
from wavegrid_solver.compiled import Floats, Mask, jit

QualityFlags = NDArray[np.uint16]

LEFT_OUT = 1  # In an earlier tick
CONTRADICTED = 2  # By its vehicle's movement
BARRED = 4  # Its sensor is wrong, or its trip is a copy.
APPEARED = 8  # It is slow among fast traffic, and was never in the flow.
PARKED = 16
BROKEN = 32  # Its station is.
FAR_FROM_MAP = 64

UNSOUND = LEFT_OUT | CONTRADICTED | BARRED
"""Such a report is no witness."""
DISBELIEVED = UNSOUND | APPEARED | PARKED | BROKEN


@jit
def first_doubts(fate: Floats, contradicted: Mask) -> QualityFlags:
    doubts = np.empty(len(fate), np.uint16)
    for row in range(len(fate)):
        doubts[row] = LEFT_OUT * (fate[row] > ACCEPTED) + CONTRADICTED * contradicted[row]
    return doubts
