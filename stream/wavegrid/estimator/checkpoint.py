"""The checkpoint format: a marker and a version, then a JSON header and raw arrays, compressed.

The header is the state's plain data (see `serializer`) as JSON. In it an array is replaced by its
type, shape and offset into the bytes that follow. Nothing in it is ever executed.

An array of 16-bit integers is stored as all its low bytes and then all its high bytes, which
compresses better.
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
_LEVEL = 3
_OWN_BLOCK_BYTES = 2000  # A block has its own entropy code, which only pays for a larger array.
_MARKER = b"WGCP"
_PREFIX = struct.Struct("<4sHI")  # The marker, the version and the length of the header


def pack(state: dict[str, Any]) -> bytes:
    parts: list[bytes] = []
    size = 0

    def encode(value: Any) -> Any:
        nonlocal size
        if isinstance(value, np.generic):
            return value.item()
        if value.dtype == object:
            codes: dict[str, int] = {}
            rows = [codes.setdefault(name, len(codes)) for name in value.tolist()]
            return {"$names": [list(codes), np.array(rows, np.int32)]}
        offset, size, raw = size, size + value.nbytes, value.tobytes()
        if value.dtype.kind in "iu" and value.itemsize == 2:
            parts.extend([raw[::2], raw[1::2]])
            return {"$shuffled": [value.dtype.str, value.shape, offset]}
        parts.append(raw)
        return {"$array": [value.dtype.str, value.shape, offset]}

    header = json.dumps(state, default=encode, separators=(",", ":")).encode()
    return _PREFIX.pack(_MARKER, FORMAT_VERSION, len(header)) + _compressed([header, *parts])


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
        if "$shuffled" in value:
            dtype, shape, offset = value["$shuffled"]
            flat = np.frombuffer(whole, np.uint8, 2 * math.prod(shape), header_size + offset)
            return np.column_stack(np.split(flat, 2)).view(dtype).reshape(shape)
        return value

    try:
        whole = _decompressed(data[_PREFIX.size :], version)
        state = json.loads(whole[:header_size], object_hook=decode)
        return state if version == FORMAT_VERSION else migrate(state)
    except _DAMAGE as error:
        raise CheckpointError(f"the checkpoint is damaged: {error}") from None


def _compressed(parts: list[bytes]) -> bytes:
    writer = zstandard.ZstdCompressor(_LEVEL, write_checksum=True).compressobj(sum(map(len, parts)))
    blocks = []
    for part in parts:
        blocks.append(writer.compress(part))
        if len(part) >= _OWN_BLOCK_BYTES:
            blocks.append(writer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    return b"".join([*blocks, writer.flush()])


def _decompressed(packed: bytes, version: int) -> bytes:
    if version <= _LAST_WITH_ZLIB:
        reader = zlib.decompressobj()
        whole = reader.decompress(packed, _MAX_UNPACKED_BYTES)
        if reader.eof:
            return whole
    elif 0 <= zstandard.frame_content_size(packed) <= _MAX_UNPACKED_BYTES:
        return zstandard.decompress(packed)
    raise ValueError("it is cut short or too large")
