"""The messages of the probe topic. Fields that are not known here are ignored."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

SCHEMA_VERSION = 1
MAX_BATCH_ROWS = 20_000

VehicleId = str | int | float | None

_ARRIVAL = "When the report reached us, on the clock of time_s."
_INTERVAL = "The report is a mean over this long, with time_s in the middle."
_SPEED = "Only a detector's report that has flow_vph may go without."
_FLOW = "A detector's count for all lanes, in vehicles an hour."


class Input(BaseModel):
    model_config = ConfigDict(strict=True)

    schema_version: int = Field(default=SCHEMA_VERSION, ge=1, le=SCHEMA_VERSION)
    segment: str


class Probe(Input):
    """One report. A null time, position or needed speed gets it rejected as `not_finite`."""

    time_s: float | None
    position_m: float | None
    speed_kmh: float | None = Field(default=None, description=_SPEED)
    vehicle_id: VehicleId = None
    source: str | None = Field(default=None, description="`detector` for a fixed detector.")
    arrival_s: float | None = Field(default=None, description=_ARRIVAL)
    interval_s: float | None = Field(default=None, description=_INTERVAL)
    flow_vph: float | None = Field(default=None, description=_FLOW)


class ProbeBatch(Input):
    """Many reports, as lists of equal length. One value of an optional field serves every row."""

    time_s: list[float | None] = Field(max_length=MAX_BATCH_ROWS)
    position_m: list[float | None]
    speed_kmh: list[float | None] | None = Field(default=None, description=_SPEED)
    vehicle_id: list[VehicleId] | VehicleId = None
    source: list[str | None] | str | None = None
    arrival_s: list[float | None] | float | None = Field(default=None, description=_ARRIVAL)
    interval_s: list[float | None] | float | None = Field(default=None, description=_INTERVAL)
    flow_vph: list[float | None] | float | None = Field(default=None, description=_FLOW)


class Flush(Input):
    """Publishes the pending tick, and makes the segment start afresh."""

    control: Literal["flush"]
