"""What the screen hands on: the reports that it believes, and findings against the rest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavegrid.model.messages.outputs import AnomalyCause, AnomalyKind
from wavegrid_solver.compiled import Table

MAX_PASSES = 2.0  # Vehicles in one cell move together, so more of them add little.


Reports = Table
"""`[quantity, report]`, with these quantities:

- `WEIGHT` is in passes. NaN for a report that no vehicle stands behind: a cell's share one pass.
- `SOURCE` is the `source_key` of its vehicle or detector. 0 for none.
- `FIXED` is 1 for a fixed detector, or else 0.
"""
TIME, POSITION, SPEED, WEIGHT, CONFIRMED, SOURCE, FIXED, INTERVAL = range(8)
NO_REPORTS = np.empty((INTERVAL + 1, 0))


@dataclass(frozen=True, slots=True)
class Finding:
    """A run of false reports, before it is addressed as a message."""

    kind: AnomalyKind
    time_s: float
    position_m: float
    observed_kmh: float
    expected_kmh: float
    vehicle_id: str
    reports: int
    cause: AnomalyCause | None = None
    accomplices: tuple[str, ...] = ()
    """The other ids of a group."""


class Withdrawal(NamedTuple):
    """A slow report that is not believed, although it may have been when it arrived."""

    source: int
    position_m: float
