"""The message of an incident: something that stays in one place, and may need an operator."""

from typing import Literal

from pydantic import Field

from wavegrid.model.messages.outputs import REPLAY, Message, Place, Queue, QueueLanes

IncidentChange = Literal["start", "update", "end"]
IncidentKind = Literal["bottleneck", "closure", "stopped_vehicle"]


class Incident(Message):
    """A change in one incident. Speeds do not show its cause, so none is given."""

    incident: str = Field(description="The same in all of one incident's messages.")
    event: IncidentChange
    kind: IncidentKind = Field(description="An update may change it.")
    position_m: float = Field(description="Of the queue's front, or of the vehicle.")
    place: Place | None = None
    usual: bool | None = Field(
        default=None,
        description="This place had a bottleneck about as bad on two or more recent days."
        " Null while there is too little history.",
    )
    started_s: float = Field(description="When it is thought to have begun.")
    valid_until_s: float | None = Field(
        default=None, description="With no further event by then, its state is unknown."
    )
    observed_s: float | None = Field(default=None, description="When a report last showed it.")
    speed_kmh: float | None = Field(default=None, description="Of the traffic just behind it.")
    lanes: QueueLanes | None = Field(default=None, description="`some` where traffic passes.")
    queue: Queue | None = Field(default=None, description="This segment's queue behind it.")
    queue_length_m: float | None = Field(default=None, description="Within this segment.")
    delay_s: float | None = Field(default=None, description="That of this segment's map.")
    vehicles: int = Field(default=0, description="How many reporting vehicles have shown it.")
    stations: int = Field(default=0, description="How many detector stations have shown it.")
    replay: bool = Field(default=False, description=REPLAY)

    @property
    def needs_operator(self) -> bool:
        """True for a closure, and for a bottleneck that is not known to be usual."""
        return self.kind == "closure" or (self.kind == "bottleneck" and not self.usual)
