"""What speaks against each of the recent reports in this tick. Every check sets its own bit."""

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.screening.recent_reports import ACCEPTED
from wavegrid_solver.compiled import Floats, Mask, compiled

Doubts = NDArray[np.uint16]

LEFT_OUT = 1  # In an earlier tick
CONTRADICTED = 2  # By its vehicle's movement
BARRED = 4  # Its sensor is wrong, or its trip is a copy.
OUTVOTED = 8
PARKED = 16
BROKEN = 32  # Its station is.
SLOW_LANE = 64
DISPUTED = 128  # The next vehicles to pass will say whether it is in a slow lane.
FROM_NOWHERE = 256  # It is disputed, and its vehicle rolls and was never seen to slow down.
FAR_FROM_MAP = 512

UNSOUND = LEFT_OUT | CONTRADICTED | BARRED
"""Such a report is no witness."""
UNHEEDED = UNSOUND | OUTVOTED | PARKED
"""Such a report does not say how the traffic moves."""
DISBELIEVED = UNHEEDED | BROKEN | SLOW_LANE


@compiled
def first_doubts(fate: Floats, contradicted: Mask) -> Doubts:
    doubts = np.empty(len(fate), np.uint16)
    for row in range(len(fate)):
        doubts[row] = LEFT_OUT * (fate[row] > ACCEPTED) + CONTRADICTED * contradicted[row]
    return doubts
