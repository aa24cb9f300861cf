"""What the consumer-group loop asks of the work that it runs.

A stage turns one topic into others. Each partition that a worker owns has a task, which does no
I/O: records and the time are passed in, and messages leave through `send`. The loop commits an
offset only once the broker has acknowledged all that was sent for the records before it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol


class Record(Protocol):
    """One record of the input topic."""

    @property
    def offset(self) -> int: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def timestamp(self) -> int:
        """Unix time in milliseconds, or -1."""

    @property
    def headers(self) -> Sequence[tuple[str, bytes | None]]: ...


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
class Claim:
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


class Place(NamedTuple):
    """Where a key's input stood at its checkpoint."""

    topic_id: str
    partition: int
    next_offset: int


def slice_s(behind_s: float) -> float:
    """How long to work between two exchanges with the broker, so long after the last rest.

    An exchange costs as much as a tick does. Far into a round, rarer ones end it sooner.
    """
    return min(max(behind_s / 3, 0.1), 0.3)


class Task(ABC):
    """The work on one partition. Work that keeps nothing back needs only `accept`."""

    reads_while_settling = False
    """True if its checkpoints say for themselves which records they hold."""

    def can_accept(self, records: Sequence[Record]) -> bool:
        """False leaves them unread, to be offered again, as while a schema is being fetched."""
        return True

    @abstractmethod
    def accept(self, records: Sequence[Record], now_s: float) -> None:
        """Takes the next records. No record may make it raise."""

    def inherit(self, partition: int, records: Sequence[Record], now_s: float) -> None:  # noqa: B027
        """Before any `accept`: records of a partition that some of its keys used to be on."""

    def input_stalled(self, stalled: bool) -> None:  # noqa: B027
        """Whether its partition has stopped for a fault, so that others should not wait for it."""

    def caught_up(self, at_s: float) -> None:  # noqa: B027
        """Every record that was on the partition at this Unix time has been accepted."""

    def work(self, now_s: float, behind_s: float) -> bool:
        """Does one short step, or returns False. The worker last had a rest `behind_s` ago."""
        return False

    @property
    def due_s(self) -> float:
        """The Unix time before which only a record can give it urgent work. The loop may doze."""
        return -math.inf

    @property
    def full(self) -> bool:
        """True stops the reading of this partition until `work` has made room."""
        return False

    def settle(self) -> bool:
        """Makes ready to commit all that it had at the first call. False asks for more `work`."""
        return True

    def checkpoints(self) -> dict[str, bytes]:
        """Once settled: the state of each key that has changed since it was last saved."""
        return {}

    def close(self, now_s: float, *, last_words: bool) -> None:  # noqa: B027
        """`last_words`: the worker is stopping, with the partition read to its end and saved."""


class Stage(ABC):
    name: str
    """Labels its metrics and its log."""
    group: str
    topic: str
    """The input."""
    outputs: Sequence[str]
    """Created at the start where missing, as is the input."""
    keys: Collection[str] = ()
    """The keys that have state, which is kept on the state topic."""
    partitions_apart = False
    """True if each task sends only for its own records. One can then be saved without the rest."""
    inherits = False
    """True if its tasks take up what their keys left unread when the topic gained partitions."""

    def made_at(self, checkpoint: bytes) -> Place | None:
        """None if the checkpoint does not say."""
        return None

    @abstractmethod
    def open(self, claim: Claim, send: Send) -> Task: ...
