"""The results of screening: the trusted reports, and findings about the rest."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wavegrid.model.messages.outputs import AnomalyCause, AnomalyKind
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask

MAX_PASSES = 2.0  # Vehicles in one cell move together, so more of them add little.


class Reports(NamedTuple):
    """Trusted reports, with their weights."""

    time_s: Floats
    position_m: Floats
    speed_kmh: Floats
    weight: Floats
    """In passes. NaN for a report with no id: those in one cell share one pass."""
    confirmed: Mask
    """Its vehicle's movement agrees with it."""
    source: Indices
    """The `source_key` of its vehicle or detector. 0 for none."""
    detector: Mask
    interval_s: Floats


NO_REPORTS = Reports(*(np.empty(0, kind) for kind in (*[float] * 4, bool, np.intp, bool, float)))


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
    """A slow report that is not trusted, although it may have been when it arrived."""

    source: int
    position_m: float


@dataclass(frozen=True, slots=True)
class Screened:
    """What screening decided in one tick."""

    trusted: Probes
    """The trusted reports that have just arrived, about one a second from each vehicle."""
    findings: list[Finding] = field(default_factory=list)
    accepted: Reports = NO_REPORTS
    """Final, and given only once."""
    provisional: Reports = NO_REPORTS
    parked_m: list[float] = field(default_factory=list)
    """Where a standstill that is already in the window has turned out to be a parked car."""
    withdrawn: list[Withdrawal] = field(default_factory=list)
    parked: dict[int, float] = field(default_factory=dict)
    """By source, the positions of the parked vehicles that have just reported."""
