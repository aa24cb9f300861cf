"""The result of one call to an estimator."""

from dataclasses import dataclass, field

from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import Anomaly, QueueEvent, SpeedMap
from wavegrid.model.plausibility import Rejection


@dataclass(frozen=True, slots=True)
class TickReport:
    """How one tick's solve went."""

    time_s: float
    iterations: int
    primal_residual: float
    dual_residual: float
    converged: bool


@dataclass(slots=True)
class Output:
    maps: list[SpeedMap] = field(default_factory=list)
    anomalies: list[Anomaly] = field(default_factory=list)
    queue_events: list[QueueEvent] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    solves: list[TickReport] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)

    def extend(self, other: "Output") -> None:
        self.maps += other.maps
        self.anomalies += other.anomalies
        self.queue_events += other.queue_events
        self.rejections += other.rejections
        self.solves += other.solves
        self.incidents += other.incidents
