"""Puts the partitions of the raw topics back in the order in which they were written.

One road's reports are spread over all the partitions. If a backlog were read one partition after
another, the first would move each segment's clock on, and the others would come too late.
"""

import math
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

Report = TypeVar("Report")


class Stamped(NamedTuple, Generic[Report]):
    reached_s: float
    """How far its partition had been read. Unlike the arrival, this never goes back."""
    arrival_s: float
    report: Report


@dataclass(slots=True)
class PartitionBuffer:
    """One partition's reports that wait for the other partitions."""

    topic: str = ""
    waiting: deque[Stamped[Any]] = field(default_factory=deque)
    reached_s: float = -math.inf
    """All that was written to the partition up to this time has been read."""
    caught_up_s: float = -math.inf
    lacks_schema: bool = False
    stalled: bool = False
    """Its partition has stopped for a fault, and the others do not wait for it."""

    def reach(self, time_s: float) -> None:
        self.reached_s = max(self.reached_s, time_s)

    def add(self, report: Any, arrival_s: float) -> None:
        self.waiting.append(Stamped(self.reached_s, arrival_s, report))


class Merge:
    def __init__(self) -> None:
        self.buffers: dict[Hashable, PartitionBuffer] = {}

    @property
    def reached_s(self) -> float:
        buffers = self.buffers.values()
        furthest_s = max((buffer.reached_s for buffer in buffers), default=-math.inf)
        return min(
            (buffer.reached_s for buffer in buffers if not buffer.stalled), default=furthest_s
        )

    def take(self, topic: str, until_s: float) -> list[Stamped[Any]]:
        """What was written to a topic up to then, by the reports' own times."""
        taken = []
        for buffer in self.buffers.values():
            waiting = buffer.waiting if buffer.topic == topic else ()
            while waiting and waiting[0].reached_s <= until_s:
                taken.append(buffer.waiting.popleft())
        return sorted(taken, key=lambda stamped: stamped.report.time_s)
