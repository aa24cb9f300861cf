"""What an estimator publishes. A reader ignores the fields that it does not know."""

from typing import Annotated, Any, Literal

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, WithJsonSchema

SCHEMA_VERSION = 1

Status = Literal["live", "stale", "no_data"]
AnomalyKind = Literal["too_slow", "too_fast", "inconsistent"]


def _as_rows(value: Any) -> NDArray[np.float64]:
    try:
        rows = np.ascontiguousarray(value, np.float64)
    except TypeError:
        raise ValueError("must be rows of numbers") from None
    if rows.ndim != 2:
        raise ValueError("must be rows of numbers")
    return rows


Rows = Annotated[
    NDArray[np.float64],
    PlainValidator(_as_rows),
    PlainSerializer(np.ndarray.tolist, when_used="json"),
    WithJsonSchema({"type": "array", "items": {"type": "array", "items": {"type": "number"}}}),
]


class Message(BaseModel):
    model_config = ConfigDict(frozen=True)

    schema_version: int = SCHEMA_VERSION
    segment: str
    id: str = Field(description="The same whenever the same input is processed again.")
    run: int = Field(default=0, description="Grows at each flush.")
    time_s: float

    def to_json(self) -> bytes:
        return orjson.dumps(self.__dict__, default=vars, option=orjson.OPT_SERIALIZE_NUMPY)


class Queue(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    back_m: float
    front_m: float
    speed_kmh: float
    back_speed_kmh: float | None = Field(
        default=None, description="How fast the back moves. Negative is upstream."
    )
    open_back: bool = Field(default=False, description="It touches the segment's start.")
    open_front: bool = Field(default=False, description="It touches the segment's end.")
    upstream_segment: str | None = Field(default=None, description="Where an open back goes on.")
    downstream_segment: str | None = Field(default=None, description="Where an open front goes on.")


class SpeedMap(Message):
    """One segment at one tick. Row `i` covers `start_s + i * tick_s`, cell `j` `j * cell_m`."""

    start_s: float
    tick_s: float
    cell_m: float
    length_m: float
    status: Status
    valid_until_s: float
    newest_probe_s: float | None = None
    speed_kmh: Rows | None
    sigma_kmh: Rows | None
    travel_time_s: float | None = None
    travel_time_interval_s: tuple[float, float] | None = Field(
        default=None, description="Holds 90% of trips."
    )
    travel_time_is_lower_bound: bool = False
    queues: list[Queue] | None = None
    shed: bool = Field(default=False, description="Overload: an earlier solve's forecast.")

    @property
    def live_row(self) -> int:
        """Index of the row that ends at `time_s`."""
        return round((self.time_s - self.start_s) / self.tick_s) - 1

    @property
    def live_speed_kmh(self) -> NDArray[np.float64] | None:
        return None if self.speed_kmh is None else self.speed_kmh[self.live_row]

    @property
    def live_sigma_kmh(self) -> NDArray[np.float64] | None:
        return None if self.sigma_kmh is None else self.sigma_kmh[self.live_row]

    def live_only(self) -> "SpeedMap":
        """The same map without its history and forecast."""
        row = slice(self.live_row, self.live_row + 1)
        return self.model_copy(
            update={
                "start_s": self.time_s - self.tick_s,
                "speed_kmh": None if self.speed_kmh is None else self.speed_kmh[row],
                "sigma_kmh": None if self.sigma_kmh is None else self.sigma_kmh[row],
            }
        )


class Anomaly(Message):
    """A run of false reports from one source, placed at its middle report."""

    kind: AnomalyKind
    position_m: float
    observed_kmh: float
    expected_kmh: float
    vehicle_ids: list[str]
    reports: int = 1


class QueueEvent(Message):
    """A change in one queue. `unknown` means that it lost its data, not that it cleared."""

    event: Literal["start", "update", "unknown", "end"]
    queue: Queue
