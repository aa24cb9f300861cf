"""The interface between the consumer-group loop and the work that it runs.

A stage turns input topics into others. Each partition that a worker owns has a task, which does no
I/O: records and the time are passed in, and messages leave through `send`. The loop commits an
offset only once the broker has acknowledged all that was sent for the records before it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

from wavegrid.broker.record import Record


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes
    timestamp_s: float | None = None
    """The Kafka timestamp. None is the time of sending."""
    headers: tuple[tuple[str, bytes], ...] = ()
    partition: int | None = None
    """None leaves it to the key."""


Send = Callable[[Outgoing], None]


@dataclass(frozen=True, slots=True)
class Assignment:
    """A partition that has been given to this worker."""

    topic: str
    partition: int
    topic_id: str = ""
    end_offset: int = 0
    keys: Collection[str] = ()
    """Those of the stage's keys that belong on this partition."""
    checkpoints: Mapping[str, bytes] = field(default_factory=dict)
    """The newest checkpoint of each of those keys that has one."""
    start_offset: int = 0


class LogPosition(NamedTuple):
    """The position of a key's input at its checkpoint."""

    topic_id: str
    partition: int
    next_offset: int


def slice_s(behind_s: float) -> float:
    """How long to work between two exchanges with the broker, given the time since last idle.

    An exchange costs as much as a tick does. Under load, fewer exchanges clear the backlog sooner.
    """
    return min(max(behind_s / 3, 0.1), 0.3)


class Task(ABC):
    """The work on one partition. A task with no buffer needs only `accept`."""

    reads_during_checkpoint = False
    """True if its checkpoints record their own offsets."""

    def can_accept(self, records: Sequence[Record]) -> bool:
        """False leaves them unread, to be offered again, as while a schema is being fetched."""
        return True

    @abstractmethod
    def accept(self, records: Sequence[Record], now_s: float) -> None:
        """Takes the next records. No record may make it raise."""

    def accept_moved(self, partition: int, records: Sequence[Record], now_s: float) -> None:  # noqa: B027
        """Before any `accept`: records of a partition that some of its keys used to be on."""

    def input_stalled(self, stalled: bool) -> None:  # noqa: B027
        """Whether its partition has stopped for a fault, so that others should not wait for it."""

    def caught_up(self, at_s: float) -> None:  # noqa: B027
        """Every record that was on the partition at this Unix time has been accepted."""

    def work(self, now_s: float, behind_s: float) -> bool:
        """Does one short step, or returns False. The worker was last idle `behind_s` ago."""
        return False

    @property
    def due_s(self) -> float:
        """The Unix time of its next timed work. Until then the loop can poll less often."""
        return -math.inf

    @property
    def full(self) -> bool:
        """Backpressure: True pauses this partition until `work` has reduced the backlog."""
        return False

    def prepare_checkpoint(self) -> bool:
        """Prepares to commit all that it had at the first call. False asks for more `work`."""
        return True

    def checkpoints(self) -> dict[str, bytes]:
        """After `prepare_checkpoint`: the state of each key that changed since its last save."""
        return {}

    def close(self, now_s: float, *, graceful: bool) -> None:  # noqa: B027
        """`graceful`: the worker is stopping, with the partition read to its end and saved."""


class Stage(ABC):
    name: str
    """Labels its metrics and its log."""
    group: str
    topic: str
    """The input."""
    outputs: Sequence[str]
    """Created at the start where missing, as is the input."""
    optional_outputs: Mapping[str, str] = MappingProxyType({})
    """Topics that it can run without, each with a word for its messages."""
    unavailable: frozenset[str] = frozenset()
    """Those of them that cannot be used."""
    keys: Collection[str] = ()
    """The keys that have state on the state topic. Only these get `accept_moved`."""
    independent_partitions = False
    """True if each task sends only for its own records. One can then be saved without the rest."""

    def position_of(self, checkpoint: bytes) -> LogPosition | None:
        """The input position that a checkpoint records, if any."""
        return None

    @property
    def inputs(self) -> Sequence[str]:
        """All its input topics, beginning with `topic`. A stage with `keys` has only that one."""
        return [self.topic]

    @abstractmethod
    def open(self, assignment: Assignment, send: Send) -> Task: ...
