"""The checkpoint format: a marker and a version, then a JSON header and raw arrays, compressed.

The header is the state's plain data (see `serializer`) as JSON. In it an array is replaced by its
type, shape and offset into the bytes that follow. Nothing in it is ever executed.
"""

import json
import math
import struct
import zlib
from typing import Any

import numpy as np
import zstandard

from wavegrid.estimator.migration import migrate
from wavegrid.estimator.serializer import ERRORS
from wavegrid.model.errors import CheckpointError

FORMAT_VERSION = 5
_LAST_WITH_ZLIB = 2  # Zstandard compresses as well, in a fifth of the time.
MAX_BYTES = 700_000  # Leaves space for a wrapper within Kafka's default limit of 1 MiB.
_MAX_UNPACKED_BYTES = 256 * 2**20
_DAMAGE = zlib.error, zstandard.ZstdError, RecursionError, *ERRORS
_MARKER = b"WGCP"
_PREFIX = struct.Struct("<4sHI")  # The marker, the version and the length of the header


def pack(state: dict[str, Any]) -> bytes:
    arrays: list[Any] = []
    size = 0

    def encode(value: Any) -> Any:
        nonlocal size
        if isinstance(value, np.generic):
            return value.item()
        if value.dtype == object:
            codes: dict[str, int] = {}
            rows = [codes.setdefault(name, len(codes)) for name in value.tolist()]
            return {"$names": [list(codes), np.array(rows, np.int32)]}
        arrays.append(np.ascontiguousarray(value))
        offset, size = size, size + value.nbytes
        return {"$array": [value.dtype.str, value.shape, offset]}

    header = json.dumps(state, default=encode, separators=(",", ":")).encode()
    packed = zstandard.ZstdCompressor(1, write_checksum=True).compress(b"".join([header, *arrays]))
    return _PREFIX.pack(_MARKER, FORMAT_VERSION, len(header)) + packed


def unpack(data: bytes) -> dict[str, Any]:
    if len(data) < _PREFIX.size or not data.startswith(_MARKER):
        raise CheckpointError("this is not a wavegrid checkpoint")
    _, version, header_size = _PREFIX.unpack_from(data)
    if not 1 <= version <= FORMAT_VERSION:
        raise CheckpointError(
            f"the checkpoint has format {version} and this release reads {FORMAT_VERSION}: upgrade"
        )

    def decode(value: dict[str, Any]) -> Any:
        if "$names" in value:
            names, rows = value["$names"]
            return np.array(names, object)[rows]
        if "$array" in value:
            dtype, shape, offset = value["$array"]
            flat = np.frombuffer(whole, dtype, math.prod(shape), header_size + offset)
            return flat.reshape(shape).copy()
        return value

    try:
        whole = _decompressed(data[_PREFIX.size :], version)
        state = json.loads(whole[:header_size], object_hook=decode)
        return state if version == FORMAT_VERSION else migrate(state)
    except _DAMAGE as error:
        raise CheckpointError(f"the checkpoint is damaged: {error}") from None


def _decompressed(packed: bytes, version: int) -> bytes:
    if version <= _LAST_WITH_ZLIB:
        reader = zlib.decompressobj()
        whole = reader.decompress(packed, _MAX_UNPACKED_BYTES)
        if reader.eof:
            return whole
    elif 0 <= zstandard.frame_content_size(packed) <= _MAX_UNPACKED_BYTES:
        return zstandard.decompress(packed)
    raise ValueError("it is cut short or too large")
