"""Reads Avro's binary encoding by the schema that it was written with."""

from collections.abc import Callable, Collection
from io import BytesIO
from typing import Any

import fastavro
import orjson
from fastavro import _read_py

from wavegrid.intake.records.registry.client import Schema
from wavegrid.model.messages.decode import Refusal

_Named = dict[str, Any]


def avro_reader(schema: Schema, names: Collection[str]) -> Callable[[bytes], Any]:
    named: _Named = {}
    for text in (*schema.references.values(), schema.text):
        parsed = fastavro.parse_schema(_adapted(orjson.loads(text), names), named)
    parts = [part for each in (parsed, *named.values()) for part in _parts(each)]
    if any(part["type"] == "array" and _takes_no_bytes(part["items"], named) for part in parts):
        # A few damaged bytes could then stand for a list that fills the memory.
        raise Refusal("bad_schema", "it has an array whose items hold nothing")
    # The compiled reader has no limit on nesting: a deep enough record would end the process.
    recursive = any(name in _reached(name, named) for name in named)
    read: Any = _read_py.schemaless_reader if recursive else fastavro.schemaless_reader
    # Only a parsed record keeps its references, and the whole may be a union of several events.
    whole = {"type": "record", "name": "wavegrid.Whole", "fields": [{"name": "it", "type": "null"}]}
    holder: Any = fastavro.parse_schema(whole, named)
    holder["fields"][0]["type"] = parsed

    def reader(payload: bytes) -> Any:
        stream = BytesIO(payload)
        document = read(stream, holder)["it"]
        if stream.tell() != len(payload):
            raise ValueError("bytes are left over")
        return document

    return reader


def _adapted(schema: Any, names: Collection[str], *, mapped: bool = True) -> Any:
    """Gives a renamed field the alias that is mapped, and leaves other fields' values raw.

    A date past the year 9999, in a field that nobody reads, must not cost the report.
    """
    if isinstance(schema, list):
        return [_adapted(branch, names, mapped=mapped) for branch in schema]
    if not isinstance(schema, dict):
        return schema
    suited = {key: value for key, value in schema.items() if mapped or key != "logicalType"}
    for key in suited.keys() & {"type", "items", "values"}:
        suited[key] = _adapted(schema[key], names, mapped=mapped)
    if "fields" in schema:
        taken, suited["fields"] = {field["name"] for field in schema["fields"]}, []
        for field in schema["fields"]:
            name = field["name"]
            spellings = (name, *(each for each in field.get("aliases", ()) if each not in taken))
            name = next((each for each in spellings if each in names), name)
            kind = _adapted(field["type"], names, mapped=name in names)
            suited["fields"].append({"name": name, "type": kind})
    return suited


def _inner(schema: Any) -> list[Any]:
    if isinstance(schema, list):
        return schema
    if not isinstance(schema, dict):
        return []
    fields = [field["type"] for field in schema.get("fields", ())]
    return [*fields, *(schema[key] for key in ("items", "values") if key in schema)]


def _parts(schema: Any) -> list[_Named]:
    own = [schema] if isinstance(schema, dict) else []
    return own + [part for inner in _inner(schema) for part in _parts(inner)]


def _reached(name: str, named: _Named) -> set[str]:
    """The named types that a value of this one can hold."""
    reached: set[str] = set()
    ahead = list(_inner(named[name]))
    while ahead:
        schema = ahead.pop()
        if isinstance(schema, str) and schema in named and schema not in reached:
            reached.add(schema)
            schema = named[schema]
        ahead += _inner(schema)
    return reached


def _takes_no_bytes(schema: Any, named: _Named) -> bool:
    if isinstance(schema, str):
        return _takes_no_bytes(named[schema], named) if schema in named else schema == "null"
    if isinstance(schema, list):
        return False
    if "fields" in schema:
        return all(_takes_no_bytes(inner, named) for inner in _inner(schema))
    return schema["type"] == "null" or schema.get("size") == 0
