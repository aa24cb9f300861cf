"""Probes as columns of NumPy arrays, the form in which wavegrid passes reports around."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from operator import attrgetter
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wavegrid.model.errors import WavegridError

Floats = NDArray[np.float64]

MAX_VEHICLE_ID_CHARS = 128
_getter = cache(attrgetter)  # Tables are indexed many times in each tick.


@dataclass(frozen=True, slots=True)
class Columns:
    """A table whose fields are arrays of equal length. Indexing it selects rows."""

    def columns(self) -> tuple[NDArray[Any], ...]:
        return tuple(_getter(*self.__match_args__)(self))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenates one or more tables."""
        return cls(*map(np.concatenate, zip(*(part.columns() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.columns()[0])

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        return type(self)(*[column[rows] for column in self.columns()])


@dataclass(frozen=True, slots=True)
class Probes(Columns):
    """Equally long columns, one row a report, in order of arrival. Build one with `of`."""

    time_s: Floats
    position_m: Floats
    speed_kmh: Floats
    vehicle_id: NDArray[np.object_]
    """Strings. The empty string means that the report has no id."""
    detector: NDArray[np.bool_]
    """True for a fixed detector, which is exempt from the checks on movement."""
    origin: NDArray[np.int64]
    """The caller's own tag (a Kafka offset, a line number), handed back with a rejection."""
    arrival_s: Floats = field(default_factory=lambda: np.empty(0))
    """When the report reached us, on the clock of `time_s`. NaN where that is not known."""
    interval_s: Floats = field(default_factory=lambda: np.empty(0))
    """The report is a mean over this long, with `time_s` in the middle. 0 for an instant."""
    flow_vph: Floats = field(default_factory=lambda: np.empty(0))
    """A detector's count for all lanes, in vehicles an hour. NaN where there is none."""

    def __post_init__(self) -> None:
        if len(self.arrival_s) and len(self.interval_s) and len(self.flow_vph):
            return
        for name, absent in (("arrival_s", np.nan), ("interval_s", 0.0), ("flow_vph", np.nan)):
            if not len(getattr(self, name)) and len(self.time_s):
                object.__setattr__(self, name, np.full(len(self.time_s), absent))

    @classmethod
    def of(
        cls,
        time_s: ArrayLike,
        position_m: ArrayLike,
        speed_kmh: ArrayLike,
        vehicle_id: ArrayLike | Sequence[str | int | None] | None = None,
        *,
        detector: ArrayLike = False,
        origin: ArrayLike | None = None,
        arrival_s: ArrayLike | None = None,
        interval_s: ArrayLike | None = None,
        flow_vph: ArrayLike | None = None,
    ) -> Self:
        """Columns from arrays, lists or scalars. A single id or flag stands for every row.

        The masked entries of a masked array are missing values.
        """
        times = _numbers("time_s", time_s)
        rows = len(times)
        columns: dict[str, NDArray[Any]] = {
            "position_m": _numbers("position_m", position_m),
            "speed_kmh": _numbers("speed_kmh", speed_kmh),
            "vehicle_id": _names(vehicle_id, rows),
            "detector": _spread(np.array(_unmasked(detector, False), bool), rows),
            "origin": _spread(np.array(np.arange(rows) if origin is None else origin, "i8"), rows),
            "arrival_s": _optional("arrival_s", arrival_s, rows),
            "interval_s": _optional("interval_s", interval_s, rows),
            "flow_vph": _optional("flow_vph", flow_vph, rows),
        }
        columns["interval_s"][np.isnan(columns["interval_s"])] = 0.0
        for name, column in columns.items():
            if column.shape != (rows,):
                raise WavegridError(f"{name} has {column.size} values but time_s has {rows}")
        return cls(times, **columns)

    @classmethod
    def empty(cls) -> Self:
        return cls.of([], [], [])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) <= 1:
            return parts[0] if parts else cls.empty()
        return super(Probes, cls).join(parts)  # Bare super() fails in a dataclass with slots.

    @property
    def end_s(self) -> Floats:
        """When each measurement was complete."""
        return self.time_s + self.interval_s / 2

    @property
    def delay_s(self) -> Floats:
        """From the end of each measurement to its arrival. NaN where that is not known."""
        with np.errstate(invalid="ignore", over="ignore"):  # Infinities are rejected later
            return self.arrival_s - self.end_s

    @property
    def received_s(self) -> Floats:
        """The arrival or, where that is not known, the earliest that it can have been."""
        return np.where(np.isnan(self.arrival_s), self.end_s, np.maximum(self.arrival_s, 0))

    @property
    def usable_s(self) -> Floats:
        """A tick that ends after this may use the report."""
        return np.maximum(self.time_s, self.received_s)

    def __len__(self) -> int:
        return len(self.time_s)

    def by_time(self) -> Self:
        return self[np.argsort(self.time_s, kind="stable")]

    def by_arrival(self) -> Self:
        return self[np.argsort(self.received_s, kind="stable")]

    def chunks(self, rows: int) -> Iterator[Self]:
        for start in range(0, len(self), rows):
            yield self[start : start + rows]


def _unmasked(values: Any, missing: Any) -> Any:
    """Fills masked entries with `missing`. `np.array` would keep the values under the mask."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    return np.where(np.ma.getmaskarray(values), missing, values.data.astype(object))


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        column = np.array(_unmasked(values, np.nan), np.float64, ndmin=1)
    except (TypeError, ValueError, OverflowError) as error:
        raise WavegridError(f"{name} must be numbers: {error}") from None
    if column.ndim != 1:
        raise WavegridError(f"{name} must be one column, not an array of shape {column.shape}")
    return column


def _optional(name: str, values: ArrayLike | None, rows: int) -> Floats:
    if values is None:
        return np.full(rows, np.nan)
    column = _numbers(name, values)
    return np.full(rows, column[0]) if np.isscalar(values) else column


def _spread(column: NDArray[Any], rows: int) -> NDArray[Any]:
    return np.full(rows, column, column.dtype) if column.ndim == 0 else column


def _names(values: Any, rows: int) -> NDArray[np.object_]:
    column = np.array(_unmasked(values, None), object)
    given = column.ravel().tolist()
    if set(map(type, given)) != {str}:
        names = [value if type(value) is str else id_as_text(value) for value in given]
        column = np.array(names, object).reshape(column.shape)
    return _spread(column, rows)


def id_as_text(value: Any) -> str:
    """Formats an id. A table with gaps holds whole numbers as floats, and the gaps as NaN."""
    if isinstance(value, float):
        return "" if value != value else str(int(value) if value.is_integer() else value)
    return "" if value is None else str(value)


def number_ids(ids: NDArray[np.object_]) -> NDArray[np.intp]:
    """Numbers the distinct ids from 0, in order of first appearance."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(each, len(numbers)) for each in ids.tolist()], np.intp)
