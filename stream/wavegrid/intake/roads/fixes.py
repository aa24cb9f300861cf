"""GPS reports as columns, before they are matched to a road."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wavegrid.model.probes import Columns, Floats, Probes


class Fix(NamedTuple):
    """One decoded report."""

    time_s: float
    latitude: float
    longitude: float
    speed_kmh: float
    heading_deg: float
    """Clockwise from north. NaN where it is not known."""
    vehicle_id: str
    message_count: int | None = None
    """A BSM's message counter, which distinguishes a duplicate from another vehicle's message."""


@dataclass(frozen=True, slots=True)
class Fixes(Columns):
    time_s: Floats
    latitude: Floats
    longitude: Floats
    speed_kmh: Floats
    heading_deg: Floats
    vehicle_id: NDArray[np.object_]
    origin: NDArray[np.int64]
    detector: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, bool))
    arrival_s: Floats = field(default_factory=lambda: np.empty(0))
    interval_s: Floats = field(default_factory=lambda: np.empty(0))
    flow_vph: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        optional = {"detector": False, "arrival_s": np.nan, "interval_s": 0.0, "flow_vph": np.nan}
        for name, absent in optional.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self), absent))

    @classmethod
    def of(cls, rows: Sequence[Fix], origin: Sequence[int]) -> Self:
        time_s, latitude, longitude, speed, heading = (
            np.array([row[:5] for row in rows], np.float64).reshape(-1, 5).T
        )
        ids = np.array([row.vehicle_id for row in rows], object)
        return cls(time_s, latitude, longitude, speed, heading, ids, np.array(origin, np.int64))

    def by_time(self) -> Self:
        return self[np.argsort(self.time_s, kind="stable")]

    def at(self, position_m: Floats) -> Probes:
        """The same reports as probes, at these positions along a road."""
        rest = self.detector, self.origin, self.arrival_s, self.interval_s, self.flow_vph
        return Probes(self.time_s, position_m, self.speed_kmh, self.vehicle_id, *rest)
