"""Decodes records of the probe topic into rows. A rejection never quotes the input."""

from collections.abc import Sequence
from itertools import chain, repeat
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec
import orjson
from pydantic import ValidationError
from pydantic_core import from_json

from wavegrid.model.messages.inputs import (
    MAX_BATCH_ROWS,
    SCHEMA_VERSION,
    Flush,
    Input,
    Probe,
    ProbeBatch,
    VehicleId,
)
from wavegrid.model.messages.sources import is_detector, names_detector

MAX_RECORD_BYTES = 1 << 20
MAX_DEPTH = 32

_OPTIONAL = ("vehicle_id", "source", "arrival_s", "interval_s", "flow_vph")
_COLUMNS = ("time_s", "position_m", "speed_kmh", *_OPTIONAL)
_PLAIN_BYTES = 600
_NOT_PLAIN = (msgspec.DecodeError, ValueError, RecursionError)
# The general path reads a larger whole number as a float.
_PlainId = str | Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)] | None

Model = TypeVar("Model", bound=Input)


class Refusal(Exception):
    """A whole record that cannot be used."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason, self.detail = reason, detail


class Rows(NamedTuple):
    """Columns, still as lists: one array for many records is cheaper than one for each."""

    time_s: Sequence[float | None]
    position_m: Sequence[float | None]
    speed_kmh: Sequence[float | None]
    vehicle_id: Sequence[VehicleId]
    detector: Sequence[bool]
    arrival_s: Sequence[float | None]
    interval_s: Sequence[float | None]
    flow_vph: Sequence[float | None]
    row: Sequence[int]

    def only(self, rows: Sequence[int]) -> "Rows":
        return Rows._make([column[row] for row in rows] for column in self)


class Decoded(NamedTuple):
    rows: Rows
    unreadable: Rows | None = None
    """Rows of a batch that hold a value of the wrong type. That value is None here."""


class _Plain(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, gc=False):
    """A valid message in the usual form, which is parsed and checked in one compiled pass."""

    segment: str
    schema_version: Annotated[int, msgspec.Meta(ge=1, le=SCHEMA_VERSION)] = SCHEMA_VERSION


class _PlainProbe(_Plain):
    time_s: float
    position_m: float
    speed_kmh: float
    vehicle_id: _PlainId = None
    source: str | None = None
    arrival_s: float | None = None
    interval_s: float | None = None
    flow_vph: float | None = None


class _PlainBatch(_Plain):
    time_s: list[float | None]
    position_m: list[float | None]
    speed_kmh: list[float | None]
    vehicle_id: list[_PlainId] | _PlainId = None
    source: list[str | None] | str | None = None
    arrival_s: list[float | None] | float | None = None
    interval_s: list[float | None] | float | None = None
    flow_vph: list[float | None] | float | None = None


_read_probe = msgspec.json.Decoder(_PlainProbe).decode
_read_batch = msgspec.json.Decoder(_PlainBatch).decode


def plain_probe(value: bytes | None, segment: str) -> tuple[Any, ...] | None:
    """The fast path for one valid probe. None means that the record needs `decode`."""
    if value is None or len(value) > _PLAIN_BYTES:
        return None
    try:
        probe = _read_probe(value)
    except _NOT_PLAIN:
        return None
    if probe.segment != segment:
        return None
    return (
        probe.time_s,
        probe.position_m,
        probe.speed_kmh,
        probe.vehicle_id,
        probe.source is not None and is_detector(probe.source, probe.flow_vph, segment),
        probe.arrival_s,
        probe.interval_s,
        probe.flow_vph,
    )


def plain_batch(value: bytes | None, segment: str) -> Rows | None:
    """The fast path for a valid batch. None means that the record needs `decode`."""
    if value is None or len(value) > MAX_RECORD_BYTES:
        return None
    try:
        batch = _read_batch(value)
    except _NOT_PLAIN:
        return None
    if batch.segment != segment:
        return None
    rows = _rows(batch)
    valid = set(map(len, rows)) == {len(rows.row)} and len(rows.row) <= MAX_BATCH_ROWS
    return rows if valid else None


def parse_json(value: bytes | None) -> Any:
    """Accepts NaN and Infinity too, as many encoders write them: only their own row is rejected."""
    if value is None:
        raise Refusal("tombstone", "the record has no value")
    if len(value) > MAX_RECORD_BYTES:
        raise Refusal("too_large", f"the record is over {MAX_RECORD_BYTES} bytes")
    too_deep = f"the JSON is nested over {MAX_DEPTH} deep"
    try:
        document = orjson.loads(value)
    except ValueError:
        try:
            document = from_json(value.decode("utf-8-sig"), allow_inf_nan=True)
        except UnicodeDecodeError as error:
            raise Refusal("not_utf8", f"byte {error.start} is not UTF-8") from None
        except ValueError as error:
            if "recursion" in str(error):
                raise Refusal("too_deep", too_deep) from None
            raise Refusal("not_json", str(error)) from None
    if value.count(b"[") + value.count(b"{") > MAX_DEPTH and _too_deep(document):
        raise Refusal("too_deep", too_deep)
    return document


def segment_of(document: Any) -> str:
    if not isinstance(document, dict):
        raise Refusal("not_an_object", "the JSON is not an object")
    version = document.get("schema_version")
    if isinstance(version, int | float) and version > SCHEMA_VERSION:
        raise Refusal("newer_version", f"this wavegrid reads schema_version {SCHEMA_VERSION}")
    return _validated(Input, document).segment


def decode(document: dict[str, Any]) -> Flush | Decoded:
    if document.get("control") is not None:
        return _validated(Flush, document)
    placed = "time_s" in document and "position_m" in document
    if placed and "speed_kmh" not in document and document.get("flow_vph") is None:
        raise Refusal("missing_field", "speed_kmh is missing")
    if not isinstance(document.get("time_s"), list):
        probe = _validated(Probe, document)
        columns = (probe.time_s, probe.position_m, probe.speed_kmh, probe.vehicle_id)
        detector = is_detector(probe.source, probe.flow_vph, probe.segment)
        more = (detector, probe.arrival_s, probe.interval_s, probe.flow_vph, 0)
        return Decoded(Rows._make([each] for each in (*columns, *more)))
    lengths = {len(column) for name in _COLUMNS if isinstance(column := document.get(name), list)}
    if max(lengths) > MAX_BATCH_ROWS:
        raise Refusal("too_many_rows", f"the batch has over {MAX_BATCH_ROWS} rows")
    if len(lengths) > 1:
        raise Refusal("unequal_lengths", f"the lists have the lengths {sorted(lengths)}")
    try:
        return Decoded(_rows(ProbeBatch.model_validate(document)))
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)
    bad = {(str(f["loc"][0]), row) for f in faults for row in f["loc"] if isinstance(row, int)}
    for name, row in bad:
        document[name][row] = None
    rows, invalid = _rows(_validated(ProbeBatch, document)), {row for _, row in bad}
    valid = [row for row in rows.row if row not in invalid]
    return Decoded(rows.only(valid), rows.only(sorted(invalid)))


def _rows(batch: ProbeBatch | _PlainBatch) -> Rows:
    count, sources = len(batch.time_s), batch.source

    def spread(values: Any) -> list[Any]:
        return values if isinstance(values, list) else [values] * count

    flows = spread(batch.flow_vph)
    if isinstance(sources, list) or (known := names_detector(sources)) is None:
        # A list of another length must keep that length, so that the batch is refused.
        pairs = zip(spread(sources), chain(flows, repeat(None)), strict=False)
        detector = [is_detector(source, flow, batch.segment) for source, flow in pairs]
    else:
        detector = [known] * count
    return Rows(
        batch.time_s,
        batch.position_m,
        spread(batch.speed_kmh),
        spread(batch.vehicle_id),
        detector,
        spread(batch.arrival_s),
        spread(batch.interval_s),
        flows,
        range(count),
    )


def _validated(model: type[Model], document: dict[str, Any]) -> Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        fault = error.errors(include_url=False, include_input=False)[0]
    name = fault["loc"][0]
    if fault["type"] == "missing":
        raise Refusal("missing_field", f"{name} is missing")
    raise Refusal("bad_field", f"{name}: {fault['msg'].replace('Input should', 'must')}")


def _too_deep(document: Any) -> bool:
    level = [document]
    for _ in range(MAX_DEPTH):
        level = [
            inner
            for outer in level
            if isinstance(outer, dict | list)
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, dict | list)
        ]
    return bool(level)
