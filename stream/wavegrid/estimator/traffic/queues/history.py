"""The state of one queue, kept from tick to tick."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wavegrid.estimator.traffic.queues.slow_stretches import Stretch
from wavegrid.model.messages.outputs import Queue, QueueLanes
from wavegrid.model.units import KMH_PER_MPS

# The back is fitted over a minute: it steps each time a probe reaches it, about twice a minute.
_FIT_OVER_S = 60.0
_FIT_POINTS = 3
# Further than any wave travels between two probes: this is a different back, not a fast one.
_JUMP_M = 300.0
# A jam that the map no longer shows moves on upstream at about 18 km/h, for a minute or so.
_DRIFT_M_PER_S = 5.0
_DRIFT_FOR_S = 60.0


class _Back(NamedTuple):
    time_s: float
    position_m: float


@dataclass(slots=True)
class QueueHistory:
    id: str
    stretch: Stretch
    started_s: float
    shown_s: float
    """When a map last showed it."""
    observed_until_s: float
    """When the sources near it were last there, plus the wait for their next report."""
    passed_s: float | None = None
    """When reports last came from its middle, if they were at speed."""
    slow_s: float | None = None
    """The time of the newest slow report from within it."""
    detector_slow_until_s: float = 0.0
    """Until when a slow detector within it outweighs the detectors around it."""
    unknown: bool = False
    backs: list[_Back] = field(default_factory=list)
    """Recent positions of its back."""
    announced: Stretch | None = None
    announced_s: float = 0.0
    suspected: bool = False
    """No report shows it. It is inferred from vehicles that did not come out."""
    announced_lanes: QueueLanes = "all"
    passing_kmh: float | None = None
    approach_kmh: float | None = None
    inherited_start_s: float | None = None
    """The earlier start of a queue that it split from, or that merged into it."""

    @property
    def earliest_start_s(self) -> float:
        return self.started_s if self.inherited_start_s is None else self.inherited_start_s

    def inherit_start(self, started_s: float | None) -> None:
        if started_s is not None and started_s < self.earliest_start_s:
            self.inherited_start_s = started_s

    @property
    def lanes(self) -> QueueLanes:
        return "all" if self.passing_kmh is None else "some"

    def gap_m(self, stretch: Stretch, time_s: float) -> float:
        """The road between a stretch and anywhere that this queue may be by now."""
        drift_m = _DRIFT_M_PER_S * min(time_s - self.shown_s, _DRIFT_FOR_S)
        back_m = max(stretch.back_m, self.stretch.back_m - drift_m)
        return back_m - min(stretch.front_m, self.stretch.front_m)

    def move_to(self, stretch: Stretch, time_s: float) -> None:
        if stretch.back_m == 0 or abs(stretch.back_m - self.stretch.back_m) > _JUMP_M:
            self.backs.clear()
        self.backs = [point for point in self.backs if time_s - point.time_s <= _FIT_OVER_S]
        if stretch.back_m > 0:
            self.backs.append(_Back(time_s, stretch.back_m))
        self.stretch, self.shown_s = stretch, time_s

    def message(self, **fields: Any) -> Queue:
        """`fields` are those that depend on the road."""
        return Queue(
            id=self.id,
            back_m=round(self.stretch.back_m, 1),
            front_m=round(self.stretch.front_m, 1),
            speed_kmh=round(self.stretch.mean_kmh, 1),
            back_speed_kmh=self._back_speed_kmh(),
            started_s=self.earliest_start_s,
            unknown=self.unknown,
            **fields,
        )

    def _back_speed_kmh(self) -> float | None:
        """The least-squares slope of the back's recent positions."""
        if self.unknown or len(self.backs) < _FIT_POINTS:
            return None
        mean_s = sum(time_s for time_s, _ in self.backs) / len(self.backs)
        rise = spread = 0.0
        for time_s, back_m in self.backs:
            rise += (time_s - mean_s) * (back_m - self.stretch.back_m)
            spread += (time_s - mean_s) ** 2
        return round(KMH_PER_MPS * rise / spread, 1) + 0.0
