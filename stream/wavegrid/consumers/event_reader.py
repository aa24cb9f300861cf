"""Follows topics of events that an installation may lack, through failures of the broker."""

import time
from collections.abc import Collection, Mapping

from wavegrid.broker.resuming_reader import PartitionId, PartitionRecord, ResumingReader
from wavegrid.model import logs
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.errors import WavegridError

_RETRY_S = 2.0


class EventReader:
    """A partition with no offset starts `look_back_s` before the reader was made. One thread."""

    def __init__(
        self,
        settings: KafkaSettings,
        topics: Collection[str],
        offsets: Mapping[PartitionId, int],
        look_back_s: float,
    ) -> None:
        self._settings, self._topics = settings, topics
        self._since_s = time.time() - look_back_s
        self._reader: ResumingReader | None = None
        self._open_at_s = 0.0
        self._warned: set[str] = set()
        self.offsets = dict(offsets)
        """The next to read."""
        self.caught_up = False
        """It has returned all that the topics held when it last connected."""
        self.missing = set(topics)
        self.failure: WavegridError | None = None
        """Why it cannot read at present."""

    def poll(self, timeout_s: float) -> list[PartitionRecord]:
        if time.monotonic() < self._open_at_s:
            time.sleep(timeout_s)
            return []
        try:
            records = self._poll(timeout_s)
        except WavegridError as error:
            if self.failure is None:
                logs.warning("broker_unavailable", f"{error}; trying again")
            self.close()
            self.failure, self._open_at_s = error, time.monotonic() + _RETRY_S
            return []
        self.failure = None
        self.offsets |= {record.partition_id: record.offset + 1 for record in records}
        return records

    def close(self) -> None:
        reader, self._reader, self.caught_up = self._reader, None, False
        if reader:
            reader.close()

    def _poll(self, timeout_s: float) -> list[PartitionRecord]:
        if self._reader and self._reader.outdated():
            self.close()
        if self._reader is None:
            self._reader = ResumingReader(
                self._settings,
                self._topics,
                self.offsets,
                optional=self._topics,
                since_s=self._since_s,
            )
            self.missing = self._reader.missing
            for topic in sorted(self.missing - self._warned):
                logs.warning("topics_missing", f"{topic}: no such topic, or no ACL to read it")
            self._warned |= self.missing
        records = self._reader.poll(timeout_s)
        self.caught_up = self.caught_up or self._reader.caught_up()
        return records
