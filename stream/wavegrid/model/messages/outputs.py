"""What an estimator publishes. A reader ignores the fields that it does not know."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)

from wavegrid.model.config.posts import Posts, PostUnit
from wavegrid.model.config.segment import MAX_CELLS
from wavegrid.model.messages.accuracy import Accuracy

SCHEMA_VERSION = 1
# Far beyond any clock, and still exact to a millisecond.
MAX_TIME_S = 1e12
# The meaning of `slow_ahead`: traffic under this speed, within this distance.
SLOW_AHEAD_KMH, SLOW_AHEAD_M = 40.0, 1_000.0

Status = Literal["live", "stale", "no_data"]
AnomalyKind = Literal["too_slow", "too_fast", "inconsistent"]
AnomalyCause = Literal[
    "appeared", "through_standstill", "contradicts_detector", "lockstep", "replayed"
]
QueueLanes = Literal["all", "some"]
QueueChange = Literal["start", "update", "unknown", "end"]


def _as_array(ndim: int, expected: str, value: Any) -> NDArray[np.float64]:
    with suppress(TypeError, OverflowError):
        array = np.ascontiguousarray(value, np.float64)
        if array.ndim == ndim and not np.isscalar(value):
            return array
    raise ValueError(f"must be {expected}")


Rows = Annotated[
    NDArray[np.float64],
    PlainValidator(lambda value: _as_array(2, "rows of numbers", value)),
    PlainSerializer(np.ndarray.tolist, when_used="json"),
    WithJsonSchema({"type": "array", "items": {"type": "array", "items": {"type": "number"}}}),
]


def _with_nulls(cells: NDArray[np.float64]) -> list[float | None]:
    return [None if math.isnan(cell) else cell for cell in cells.tolist()]


Cells = Annotated[
    NDArray[np.float64],
    PlainValidator(lambda value: _as_array(1, "a list of numbers and nulls", value)),
    PlainSerializer(_with_nulls, when_used="json"),
    WithJsonSchema({"type": "array", "items": {"type": ["number", "null"]}}),
]
"""NaN in the array is null in JSON."""


@cache
def _row_encoder() -> Callable[[NDArray[np.float64]], object]:
    """On first use, so that a program that only reads maps is spared loading Numba."""
    from wavegrid.model.messages.tenths import encode_rows

    return encode_rows


class Published(BaseModel):
    """What the messages of segments and of corridors have in common."""

    model_config = ConfigDict(frozen=True)

    if TYPE_CHECKING:  # Each kind declares them itself, which sets their order in the JSON.
        schema_version: int = SCHEMA_VERSION
        time_s: float

    def to_json(self) -> bytes:
        encode_rows = _row_encoder()
        fields = {
            name: encode_rows(value) if type(value) is np.ndarray and value.ndim > 1 else value
            for name, value in vars(self).items()
        }
        return orjson.dumps(fields, default=vars, option=orjson.OPT_SERIALIZE_NUMPY)

    @classmethod
    def from_json(cls, text: bytes | str) -> Self:
        """Reads a record or a line of a file. Raises ValueError if it is not such a message."""
        try:
            message = cls.model_validate(orjson.loads(text))
        except ValidationError as error:
            fault = error.errors()[0]
            field = ".".join(map(str, fault["loc"])) or "the message"
            raise ValueError(f"{field}: {fault['msg']}") from None
        if message.schema_version > SCHEMA_VERSION:
            raise ValueError(f"schema_version {message.schema_version} needs a newer wavegrid")
        message._check()
        return message

    def _check(self) -> None:
        """Validates what the field types cannot. An estimator's own messages need no such check."""
        if not abs(self.time_s) < MAX_TIME_S:
            raise ValueError("time_s is out of range")
        if not all(math.isfinite(value) for value in vars(self).values() if type(value) is float):
            raise ValueError("a number is not finite")


class Message(Published):
    schema_version: int = SCHEMA_VERSION
    segment: str
    id: str = Field(description="The same whenever the same input is processed again.")
    run: int = Field(default=0, description="Grows at each flush.")
    time_s: float


class Place(BaseModel):
    """A point of a segment, with whichever other names its configuration gives it."""

    model_config = ConfigDict(frozen=True)

    segment: str
    position_m: float
    post: float | None = Field(default=None, description="Its milepost or kilometre post.")
    post_unit: PostUnit | None = None
    latitude: float | None = None
    longitude: float | None = None


class Queue(BaseModel):
    """A stretch of slow traffic. Drivers meet its back first: `back_m` is below `front_m`."""

    model_config = ConfigDict(frozen=True)

    id: str
    back_m: float
    front_m: float
    speed_kmh: float
    back_speed_kmh: float | None = Field(
        default=None, description="How fast the back moves. Negative is upstream."
    )
    started_s: float | None = None
    unknown: bool = Field(default=False, description="It has lost its data and may still be there.")
    open_back: bool = Field(default=False, description="It touches the segment's start.")
    open_front: bool = Field(default=False, description="It touches the segment's end.")
    upstream_segment: str | None = Field(default=None, description="Where an open back goes on.")
    downstream_segment: str | None = Field(default=None, description="Where an open front goes on.")
    back_place: Place | None = None
    front_place: Place | None = None
    vehicles: int | None = Field(default=None, description="In all lanes. Null with no counts.")
    lanes: QueueLanes = Field(default="all", description="`some` where other traffic passes it.")
    passing_kmh: float | None = Field(
        default=None, description="The speed of the traffic that passes it. Null with `all`."
    )
    approach_kmh: float | None = Field(
        default=None, description="The speed at which traffic reaches its back. Null while unseen."
    )


SLOW_AHEAD = (
    "By cell: the probability that a driver who passes it now meets traffic under 40 km/h, in any"
    " lane, within the next 1,000 m."
)
REPLAY = "It is made from recorded probes, and says nothing of the road now."
USUAL_TRAVEL_TIME = "At this time on recent days. It says nothing of the road now."
_COUNTED = "By cell: of the live row, for all lanes. Null with no counts."


class Dispute(BaseModel):
    """A stretch where lanes differ widely: some vehicles crawl while others pass them."""

    model_config = ConfigDict(frozen=True)

    back_m: float
    front_m: float
    slow_kmh: float
    fast_kmh: float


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
    age_s: Cells | None = Field(
        default=None,
        description="By cell: how long ago a trusted source was within 200 m. Null for none.",
    )
    travel_time_s: float | None = None
    travel_time_interval_s: tuple[float, float] | None = Field(
        default=None, description="Holds 90% of trips."
    )
    travel_time_is_lower_bound: bool = False
    free_flow_kmh: Cells | None = Field(default=None, description="By cell. Null until known.")
    free_flow_time_s: float | None = None
    delay_s: float | None = Field(default=None, description="The travel time beyond free flow's.")
    travel_time_index: float | None = Field(default=None, description="The one over the other.")
    usual_travel_time_s: float | None = Field(default=None, description=USUAL_TRAVEL_TIME)
    flow_vph: Cells | None = Field(default=None, description=_COUNTED)
    flow_sigma_vph: Cells | None = None
    density_vpkm: Cells | None = Field(default=None, description=_COUNTED)
    density_sigma_vpkm: Cells | None = None
    queues: list[Queue] | None = None
    slow_ahead: Cells | None = Field(default=None, description=SLOW_AHEAD)
    posts: Posts | None = None
    disputed: list[Dispute] = Field(default_factory=list, description="Where lanes differ widely.")
    downstream_segment: str | None = Field(default=None, description="Where the road goes on.")
    accuracy: Accuracy | None = Field(default=None, description="As the segment measures it.")
    shed: bool = Field(default=False, description="Overload: an earlier solve's forecast.")
    replay: bool = Field(default=False, description=REPLAY)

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

    def age_at(self, cell: int) -> float | None:
        """None where no source has been near in the window, or the map gives no ages."""
        age_s = math.nan if self.age_s is None else self.age_s.item(cell)
        return None if math.isnan(age_s) else age_s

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

    def _check(self) -> None:
        super()._check()
        sizes = (self.tick_s, self.cell_m, self.length_m, self.valid_until_s - self.time_s)
        if not all(1e-6 < size < MAX_TIME_S for size in sizes):
            raise ValueError("tick_s, cell_m, length_m and the validity must be positive")
        if not 0 < self.time_s - self.start_s < MAX_TIME_S:
            raise ValueError("start_s must be before time_s")
        speed, sigma = self.speed_kmh, self.sigma_kmh
        if (speed is None) != (self.status == "no_data"):
            raise ValueError("speed_kmh is null when, and only when, the status is no_data")
        if self.length_m / self.cell_m > MAX_CELLS:
            raise ValueError(f"it has over {MAX_CELLS} cells")
        if (ages := self.age_s) is not None:
            if abs(len(ages) - self.length_m / self.cell_m) > 1.001 or not len(ages):
                raise ValueError("age_s does not cover the segment")
            if ((ages < 0) | (ages > MAX_TIME_S)).any():
                raise ValueError("age_s must be finite and not negative")
        for row in (self.flow_vph, self.flow_sigma_vph, self.density_vpkm, self.density_sigma_vpkm):
            if row is not None and (
                speed is None
                or row.shape != speed.shape[1:]
                or not ((row >= 0) & (row < np.inf)).all()
            ):
                raise ValueError("flow and density must have the speeds' cells, and be 0 or more")
        if (chance := self.slow_ahead) is not None and (
            speed is None
            or chance.shape != speed.shape[1:]
            or not ((chance >= 0) & (chance <= 1)).all()
        ):
            raise ValueError("slow_ahead must have the speeds' cells, and be from 0 to 1")
        if speed is None:
            return
        rows, cells = speed.shape
        if (free := self.free_flow_kmh) is not None and (
            len(free) != cells or ((free <= 0) | np.isinf(free)).any()
        ):
            raise ValueError("free_flow_kmh must have the cells of speed_kmh, finite and positive")
        if not 0 <= self.live_row < rows or abs(cells - self.length_m / self.cell_m) > 1.001:
            raise ValueError("speed_kmh does not cover the segment at time_s")
        if ages is not None and len(ages) != cells:
            raise ValueError("age_s and speed_kmh must have the same cells")
        for grid in (speed,) if sigma is None else (speed, sigma):
            if grid.shape != speed.shape or not (grid.min() >= 0 and grid.max() < np.inf):
                raise ValueError("speed_kmh and sigma_kmh must be alike, finite and not negative")


class Anomaly(Message):
    """A run of false reports from one source, placed at its middle report, or a false group."""

    kind: AnomalyKind
    position_m: float
    observed_kmh: float
    expected_kmh: float
    vehicle_ids: list[str]
    reports: int = 1
    place: Place | None = None
    cause: str | None = Field(
        default=None,
        description=f"For invented vehicles: {', '.join(get_args(AnomalyCause))}. More may come.",
    )


class QueueEvent(Message):
    """A change in one queue. `unknown` means that it lost its data, not that it cleared."""

    event: QueueChange
    queue: Queue
    valid_until_s: float | None = Field(
        default=None, description="With no further event by then, take the queue as unknown."
    )
    merged_into: str | None = Field(
        default=None, description="On an `end`: it did not clear, but became part of this queue."
    )
