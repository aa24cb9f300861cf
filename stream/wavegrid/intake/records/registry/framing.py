"""Which schema a record names, in Confluent's wire format.

The value starts with a zero byte and the schema's id in four bytes. Or else a header holds that,
or a byte of one and a GUID. For Protobuf, the path to the message type follows the id.
"""

from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID

_HEADER = "__value_schema_id"


class Framed(NamedTuple):
    schema: int | str
    """An id, or a GUID."""
    payload: bytes


def unframe(value: bytes | None, headers: Sequence[tuple[str, bytes | None]] = ()) -> Framed | None:
    """None for a record that names no schema."""
    if value is None:
        return None
    # The last header of that name counts, as in Confluent's Java deserializer.
    if prefix := dict(headers).get(_HEADER):
        if prefix[0] == 1 and len(prefix) >= 17:
            return Framed(str(UUID(bytes=prefix[1:17])), prefix[17:] + value)
        return unframe(prefix + value)
    if len(value) >= 5 and value[0] == 0:
        return Framed(int.from_bytes(value[1:5]), value[5:])
    return None
