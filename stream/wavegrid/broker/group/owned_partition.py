"""A partition while this worker owns it: what is read, what is done, and what is next."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from wavegrid.broker.group.handover import Fetched
from wavegrid.broker.group.outbox import Lane
from wavegrid.broker.group.stage import Record, Task

# A task takes this much at a time, so that it can say `full` before it has far too much.
_FEED_RECORDS = 2000
_FEED_BYTES = 64 << 10


@dataclass(slots=True)
class Save:
    """A checkpoint on its way. Each step waits for the first `after` messages of the lane."""

    offset: int
    checkpoints: dict[str, bytes]
    after: int
    written: bool = False


class OwnedPartition:
    def __init__(
        self,
        task: Task,
        lane: Lane,
        position: int,
        save_at: float,
        handover: Iterator[Fetched | None] | None = None,
    ) -> None:
        self.task, self.lane = task, lane
        self.position = position
        """The task has been given every record before this."""
        self.save_at = save_at
        self.settling_to: int | None = None
        """The position that the next checkpoint will cover, while the task makes ready for it."""
        self.save: Save | None = None
        self.answered_at = self.moved_at = time.monotonic()
        """When its leader last gave its end, and when it last had no reason to expect records."""
        self.worked_at = 0.0
        self._handover = handover
        self._source: int | None = None  # The old partition that the inbox is from
        self._inbox: deque[Record] = deque()
        self._fetched = 0
        self._mark: tuple[int, float] | None = None
        self._measured = False

    @property
    def inheriting(self) -> bool:
        """Nothing is read or saved until the handover is done, so a crash begins it again."""
        return self._handover is not None

    @property
    def hungry(self) -> bool:
        return not self._inbox and self._handover is None

    @property
    def has_room(self) -> bool:
        """The next fetch may come while the second half of the last is worked on."""
        return 2 * len(self._inbox) <= self._fetched and self._handover is None

    @property
    def at_the_end(self) -> bool:
        """It has reached where the partition ended when that was last noted."""
        return self._measured and self._mark is None

    @property
    def at_rest(self) -> bool:
        """It has no records to work on, and nothing on its way to the broker."""
        return self.hungry and not (self.lane.bytes or self.save) and self.settling_to is None

    @property
    def starved_s(self) -> float:
        """How long it has waited for records that are known to be there."""
        return time.monotonic() - self.moved_at if self._mark and self.hungry else 0.0

    def receive(self, records: Sequence[Record]) -> None:
        self._fetched = len(records)
        self._inbox.extend(records)

    def skip_to(self, position: int) -> None:
        """Past a transaction's markers and aborted records, which take offsets too."""
        if self.hungry and position > self.position:
            self.position, self.moved_at = position, time.monotonic()

    def note_end(self, end_offset: int, at_s: float) -> None:
        """An end that is still ahead is kept, or a busy partition's would never be reached."""
        self.answered_at = time.monotonic()
        if self._mark is None:
            self._mark, self.moved_at = (end_offset, at_s), time.monotonic()
        self._measured = True
        self._check_mark()

    def forget_end(self) -> None:
        self._mark, self._measured = None, False

    def settle(self) -> bool:
        """Starts a checkpoint, or goes on with one. True when it is on its way."""
        if self.settling_to is None:
            self.settling_to = self.position
        if not self.task.settle():
            return False
        self.save = Save(self.settling_to, self.task.checkpoints(), self.lane.count)
        self.settling_to = None
        return True

    def feed(self) -> bool:
        inbox = self._inbox
        held = self.settling_to is not None and not self.task.reads_while_settling
        if held or self.task.full:
            return False
        if not inbox and not self._take_handover():
            return False
        records, size = [], 0
        for _ in range(min(len(inbox), _FEED_RECORDS)):
            records.append(record := inbox.popleft())
            size += len(record.value or b"")
            if size >= _FEED_BYTES:
                break
        self.moved_at = time.monotonic()
        if self._source is not None:
            self.task.inherit(self._source, records, time.time())
            return True
        if not self.task.can_accept(records):
            inbox.extendleft(reversed(records))
            return False
        self.task.accept(records, time.time())
        self.position = records[-1].offset + 1
        self._check_mark()
        return True

    def _take_handover(self) -> bool:
        if self._handover is None:
            return False
        self.moved_at = time.monotonic()
        try:
            fetched = next(self._handover)
        except StopIteration:
            self._handover = self._source = fetched = None
        if fetched:
            self._source = fetched.partition
            self._inbox.extend(fetched.records)
        return bool(fetched)

    def _check_mark(self) -> None:
        if self._mark and self.position >= self._mark[0] and self._handover is None:
            self.task.caught_up(self._mark[1])
            self._mark = None
