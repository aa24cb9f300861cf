"""One record as it is read from a topic."""

from collections.abc import Sequence
from typing import NamedTuple


class Record(NamedTuple):
    offset: int
    timestamp: int
    """Unix time in milliseconds, or -1."""
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]
