"""What is remembered about one queue from tick to tick."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

from wavegrid.estimator.traffic.queues.slow_stretches import Stretch
from wavegrid.model.messages.outputs import QueueLanes
from wavegrid.model.units import KMH_PER_MPS

# The back is fitted over a minute: it steps each time a probe reaches it, about twice a minute.
_FIT_OVER_S = 60.0
_FIT_POINTS = 3
# Further than any wave travels between two probes: the back is another back, not a fast one.
_JUMP_M = 300.0
# A jam that the map has lost sight of goes on upstream at about 18 km/h, for a minute or so.
_DRIFT_M_PER_S = 5.0
_DRIFT_FOR_S = 60.0


@dataclass(slots=True)
class QueueHistory:
    id: str
    stretch: Stretch
    started_s: float
    shown_s: float
    """When a map last showed it."""
    heard_s: float
    """When the sources near it were last there, plus the wait for their next report."""
    passed_s: float | None = None
    """When we last heard from its middle, if those reports were at speed."""
    slow_s: float | None = None
    """The time of the newest slow report from within it."""
    stands_until_s: float = 0.0
    """Until when a slow detector within it outweighs the detectors around it."""
    unknown: bool = False
    backs: list[tuple[float, float]] = field(default_factory=list)
    """Recent (time, position) of the back."""
    announced: Stretch | None = None
    announced_s: float = 0.0
    suspected: bool = False
    """Nobody has reported it. It stands for vehicles that did not come out."""
    announced_lanes: QueueLanes = "all"
    passing_kmh: float | None = None
    approach_kmh: float | None = None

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
        self.backs = [point for point in self.backs if time_s - point[0] <= _FIT_OVER_S]
        if stretch.back_m > 0:
            self.backs.append((time_s, stretch.back_m))
        self.stretch, self.shown_s = stretch, time_s

    def back_speed_kmh(self) -> float | None:
        """The least-squares slope of the back's recent positions."""
        if self.unknown or len(self.backs) < _FIT_POINTS:
            return None
        mean_s = sum(time_s for time_s, _ in self.backs) / len(self.backs)
        rise = spread = 0.0
        for time_s, back_m in self.backs:
            rise += (time_s - mean_s) * (back_m - self.stretch.back_m)
            spread += (time_s - mean_s) ** 2
        return round(KMH_PER_MPS * rise / spread, 1) + 0.0

    def state(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {
            "stretch": list(self.stretch),
            "announced": self.announced and list(self.announced),
            "backs": [list(point) for point in self.backs],
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        restored: dict[str, Any] = {
            "stretch": Stretch(*state["stretch"]),
            "announced": state["announced"] and Stretch(*state["announced"]),
            "backs": [(time_s, back_m) for time_s, back_m in state["backs"]],
        }
        return cls(**(state | restored))
