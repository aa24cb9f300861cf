"""A partition while this worker owns it: what is read, what is done, and what is next."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from wavegrid.broker.group.handover import Fetched
from wavegrid.broker.group.outbox import SendQueue
from wavegrid.broker.group.stage import Task
from wavegrid.broker.record import Record

# A task takes this much at a time, so that `full` applies backpressure in time.
_FEED_RECORDS = 2000
_FEED_BYTES = 64 << 10


@dataclass(slots=True)
class PendingCheckpoint:
    """A checkpoint in progress. Each step waits for the first `after` messages of the queue."""

    offset: int
    checkpoints: dict[str, bytes]
    after: int
    written: bool = False


class OwnedPartition:
    def __init__(
        self,
        task: Task,
        queue: SendQueue,
        position: int,
        save_at: float,
        handover: Iterator[Fetched | None] | None = None,
    ) -> None:
        self.task, self.queue = task, queue
        self.position = position
        """The task has been given every record before this."""
        self.save_at = save_at
        self.checkpoint_offset: int | None = None
        """The position that the next checkpoint will cover, while the task prepares it."""
        self.save: PendingCheckpoint | None = None
        self.answered_at = self.moved_at = time.monotonic()
        """When its leader last gave its end, and when it last had no reason to expect records."""
        self.worked_at = 0.0
        self._handover = handover
        self._source: int | None = None  # The old partition that the inbox is from
        self._inbox: deque[Record] = deque()
        self._fetched = 0
        self._target_end: tuple[int, float] | None = None
        self._measured = False

    @property
    def in_handover(self) -> bool:
        """Nothing is read or saved until the handover is done, so a crash begins it again."""
        return self._handover is not None

    @property
    def needs_records(self) -> bool:
        return not self._inbox and self._handover is None

    @property
    def can_prefetch(self) -> bool:
        """The next fetch may come while the second half of the last is worked on."""
        return 2 * len(self._inbox) <= self._fetched and self._handover is None

    @property
    def at_the_end(self) -> bool:
        """It has reached where the partition ended when that was last noted."""
        return self._measured and self._target_end is None

    @property
    def is_idle(self) -> bool:
        """It has no records to work on, and nothing to send."""
        return (
            self.needs_records
            and not (self.queue.bytes or self.save)
            and self.checkpoint_offset is None
        )

    @property
    def fetch_wait_s(self) -> float:
        """How long it has waited for records that are known to be there."""
        return time.monotonic() - self.moved_at if self._target_end and self.needs_records else 0.0

    def receive(self, records: Sequence[Record]) -> None:
        self._fetched = len(records)
        self._inbox.extend(records)

    def skip_to(self, position: int) -> None:
        """Past a transaction's markers and aborted records, which take offsets too."""
        if self.needs_records and position > self.position:
            self.position, self.moved_at = position, time.monotonic()

    def note_end(self, end_offset: int, at_s: float) -> None:
        """An end that is still ahead is kept, or a busy partition's would never be reached."""
        self.answered_at = time.monotonic()
        if self._target_end is None:
            self._target_end, self.moved_at = (end_offset, at_s), time.monotonic()
        self._measured = True
        self._check_caught_up()

    def forget_end(self) -> None:
        self._target_end, self._measured = None, False

    def prepare_checkpoint(self) -> bool:
        """Starts or continues a checkpoint. True once it is ready to be written."""
        if self.checkpoint_offset is None:
            self.checkpoint_offset = self.position
        if not self.task.prepare_checkpoint():
            return False
        self.save = PendingCheckpoint(
            self.checkpoint_offset, self.task.checkpoints(), self.queue.count
        )
        self.checkpoint_offset = None
        return True

    def feed(self) -> bool:
        inbox = self._inbox
        held = self.checkpoint_offset is not None and not self.task.reads_during_checkpoint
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
            self.task.accept_moved(self._source, records, time.time())
            return True
        if not self.task.can_accept(records):
            inbox.extendleft(reversed(records))
            return False
        self.task.accept(records, time.time())
        self.position = records[-1].offset + 1
        self._check_caught_up()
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

    def _check_caught_up(self) -> None:
        if self._target_end and self.position >= self._target_end[0] and self._handover is None:
            self.task.caught_up(self._target_end[1])
            self._target_end = None
