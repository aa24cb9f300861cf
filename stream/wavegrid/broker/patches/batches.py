"""Parses the records of a fetched batch, in place of kafka-python's own loop.

Fault: that loop fails permanently at a header whose name is not UTF-8, which a broker accepts from
any producer. It is also most of the cost of a small record, so we pass it each batch as one record.
Checksums, decompression and transactions are still handled by kafka-python.

The layout is under "Record" at https://kafka.apache.org/documentation/#messageformat.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from kafka.consumer.fetcher import Fetcher
from kafka.errors import KafkaError, OffsetOutOfRangeError
from kafka.protocol.consumer import IsolationLevel
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatch
from kafka.record.util import decode_varint

from wavegrid.broker.faults import is_permanent
from wavegrid.broker.record import Record
from wavegrid.model.errors import WavegridError


class _WholeBatch(NamedTuple):
    """A whole batch, which passes through the client's loop as one record: its last."""

    offset: int
    value: list[Record]
    key: None = None
    headers: tuple[()] = ()
    timestamp: int = -1
    timestamp_type: int = 0
    size_in_bytes: int = 0
    checksum: None = None

    def validate_crc(self) -> bool:
        return True  # kafka-python has checked the batch's, and its records have none.


class Batch(DefaultRecordBatch):  # type: ignore[misc]
    def __iter__(self) -> Iterator[_WholeBatch]:
        if records := self.records():
            yield _WholeBatch(records[-1].offset, records)

    def records(self) -> list[Record]:
        self._maybe_uncompress()
        data, at = bytes(self._buffer), self._pos
        base_offset, first_ms = self.base_offset, self.first_timestamp
        appended_ms = self.max_timestamp if self.timestamp_type == self.LOG_APPEND_TIME else None
        records = []
        for _ in range(self._num_records):
            size, at = decode_varint(data, at)
            end = at + size
            delta_ms, at = decode_varint(data, at + 1)  # After one unused byte of attributes
            offset_delta, at = decode_varint(data, at)
            length, at = decode_varint(data, at)
            key = None if length < 0 else data[at : (at := at + length)]
            length, at = decode_varint(data, at)
            value = None if length < 0 else data[at : (at := at + length)]
            headers = _headers(data, at) if data[at] else []
            stamp_ms = appended_ms or first_ms + delta_ms
            fields = (base_offset + offset_delta, stamp_ms, key, value, headers)
            records.append(tuple.__new__(Record, fields))
            at = end
        return records


def _headers(data: bytes, at: int) -> list[tuple[str, bytes | None]]:
    headers = []
    count, at = decode_varint(data, at)
    for _ in range(count):
        length, at = decode_varint(data, at)
        name = data[at : (at := at + length)].decode("utf-8", "replace")
        length, at = decode_varint(data, at)
        headers.append((name, None if length < 0 else data[at : (at := at + length)]))
    return headers


class _Batches(NamedTuple):
    fetched: Any

    def next_batch(self) -> Any:
        batch = self.fetched.next_batch()
        return Batch(batch._buffer) if type(batch) is DefaultRecordBatch else batch


class _Fetched(Fetcher.PartitionRecords):  # type: ignore[misc]
    def __init__(self, offset: int, tp: Any, fetched: Any, **options: Any) -> None:
        super().__init__(offset, tp, _Batches(fetched), **options)
        self._error: Exception | None = None

    def take(self, n: int | None = None) -> list[Any]:
        """Whole batches, until there are `n` records. An error is raised after the good records."""
        records: list[Any] = []
        while self and not self._error and (n is None or len(records) < n):
            try:
                taken = super().take(1)
            except Exception as error:
                self._error = error
                break
            if not taken:
                break
            # A batch in one of the formats before Kafka 0.11 comes record by record.
            batch = taken[0].value if type(taken[0].value) is list else taken
            if batch[0].offset < self.fetch_offset:
                batch = [record for record in batch if record.offset >= self.fetch_offset]
            records += batch
        if self._error and not records:
            error_to_raise, self._error = self._error, None
            raise error_to_raise
        return records


class UnreadableError(WavegridError):
    """A batch is damaged, or in a form that the client cannot unpack."""


def records_in(tp: Any, offset: int, fetched: Any) -> tuple[list[Any], int]:
    """The committed records in one partition's part of a response, and the next offset."""
    part = _Fetched(
        offset,
        tp,
        MemoryRecords(fetched.records or b""),
        isolation_level=IsolationLevel.READ_COMMITTED,
        aborted_transactions=fetched.aborted_transactions,
    )
    try:
        return part.take(), part.next_fetch_offset
    except Exception as error:
        where = f"{tp.topic}:{tp.partition} at offset {offset}"
        raise UnreadableError(f"{where} is damaged: have another replica lead it") from error


def use_our_batch_parser(consumer: Any, unreadable: dict[Any, str] | None = None) -> None:
    """Installs our parser. Fault: one damaged batch fails the poll of every partition.

    If `unreadable` is given, such a partition is recorded there instead.
    """

    class Records(_Fetched):
        def take(self, n: int | None = None) -> list[Any]:
            try:
                return super().take(n)
            except Exception as error:
                if unreadable is None:
                    raise
                unreadable[self.topic_partition] = type(error).__name__
                self.drain()
                return []

    def parse(fetch: Any) -> Any:
        try:
            return Fetcher._parse_fetched_data(fetcher, fetch)
        except KafkaError as error:
            if (
                unreadable is None
                or is_permanent(error)
                or isinstance(error, OffsetOutOfRangeError)
            ):
                raise
            unreadable[fetch.topic_partition] = type(error).__name__
            return None

    fetcher = consumer._fetcher
    fetcher.PartitionRecords, fetcher._parse_fetched_data = Records, parse
