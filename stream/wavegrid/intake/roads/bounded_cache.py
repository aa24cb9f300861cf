"""A cache of bounded size that evicts the keys least recently written."""

from collections.abc import Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class BoundedCache(Generic[Value]):
    """Keeps at least the last `size` keys, and at most twice as many.

    It goes by count, not by time, so that a wrongly dated report cannot empty it.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._new: dict[Hashable, Value] = {}
        self._old: dict[Hashable, Value] = {}

    def __len__(self) -> int:
        return len(self._new) + len(self._old)

    def get(self, key: Hashable) -> Value | None:
        return self._new.get(key) or self._old.get(key)

    def put(self, key: Hashable, value: Value) -> None:
        if len(self._new) >= self._size:
            self._old, self._new = self._new, {}
        self._new[key] = value
