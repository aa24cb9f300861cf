"""Takes each record of one partition to its segment, to another partition, or to the rejects."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from wavegrid.broker.group.stage import Assignment, Outgoing, Send
from wavegrid.broker.record import Record
from wavegrid.model import logs
from wavegrid.model.messages.decode import (
    Decoded,
    Refusal,
    decode,
    parse_json,
    plain_batch,
    plain_probe,
    segment_of,
)
from wavegrid.model.messages.headers import FORWARDED, INGESTED, REPLAY, has_header
from wavegrid.model.privacy import Pseudonyms
from wavegrid.model.probes import Probes
from wavegrid.service.live_clock import clamp_timestamp_s
from wavegrid.service.rejects import ROWS_PER_OFFSET
from wavegrid.service.serve.backlog import pseudonymised
from wavegrid.service.serve.output_writer import OutputWriter
from wavegrid.service.serve.runner import SegmentRunner

# Below the minimum allowed value of kafka.max_message_bytes.
_MAX_FORWARDED_BYTES = 740_000


class Router:
    def __init__(
        self,
        assignment: Assignment,
        runners: Mapping[str, SegmentRunner],
        configured: Collection[str],
        writer: OutputWriter,
        send: Send,
        pseudonyms: Pseudonyms | None,
    ) -> None:
        self._assignment, self._configured, self._pseudonyms = assignment, configured, pseudonyms
        self._writer, self._send = writer, send
        self._by_key: dict[bytes | None, SegmentRunner] = {
            name.encode(): runner for name, runner in runners.items()
        }
        self._warned = False

    def route(self, records: Sequence[Record], now_s: float) -> dict[SegmentRunner, None]:
        """Returns the segments that got input, in order."""
        reached: dict[SegmentRunner, None] = {}
        for record in records:
            runner = self._by_key.get(record.key)
            if (
                runner is not None
                and record.offset >= runner.next_offset
                and not (record.headers and record.headers[0][0] == FORWARDED)
            ):
                stamp_ms = _read_timing(record, runner, now_s)
                if row := plain_probe(record.value, runner.id):
                    runner.backlog.add_one(row, record.offset, stamp_ms)
                    reached[runner] = None
                    continue
                if rows := plain_batch(record.value, runner.id):
                    runner.backlog.add(rows, record.offset, stamp_ms)
                    reached[runner] = None
                    continue
            if runner := self._route_general(record, now_s):
                reached[runner] = None
        return reached

    def accept_moved(
        self, partition: int, records: Sequence[Record], now_s: float
    ) -> dict[SegmentRunner, None]:
        """Takes its segments' records from another partition. Their forwarded copies are skipped.

        Records that the other partition's owner rejects are also skipped.
        """
        reached: dict[SegmentRunner, None] = {}
        for record in records:
            if (record.key and record.key not in self._by_key) or _forwarded_from(record):
                continue
            try:
                document = parse_json(record.value)
                key = segment_of(document).encode("utf-8", "replace")
            except Refusal:
                continue
            runner = self._by_key.get(key)
            if runner is None or (record.key or key) != key:
                continue
            if record.offset >= runner.forwarded.get(partition, 0):
                runner.forwarded[partition] = record.offset + 1
                if self._take(runner, document, record, now_s):
                    reached[runner] = None
        return reached

    def _route_general(self, record: Record, now_s: float) -> SegmentRunner | None:
        keyed = self._by_key.get(record.key)
        segment = keyed.id if keyed else None
        if keyed and self._is_replayed(record, keyed):
            return None
        try:
            document = parse_json(record.value)
            name = segment_of(document)
            if name not in self._configured:
                segment = None
                raise Refusal("unknown_segment", "no such segment is configured")
            segment, key = name, name.encode()
            if record.key and record.key != key:
                raise Refusal("key_mismatch", "the key must be the segment's id")
            runner = self._by_key.get(key)
            if runner is None:
                self._forward(record, key, now_s)
                return None
            if not keyed and self._is_replayed(record, runner):
                return None
        except Refusal as refusal:
            self._writer.rejects.record(record, refusal.reason, refusal.detail, now_s, segment)
            return None
        return runner if self._take(runner, document, record, now_s) else None

    def _take(self, runner: SegmentRunner, document: Any, record: Record, now_s: float) -> bool:
        try:
            message = decode(document)
        except Refusal as refusal:
            self._writer.rejects.record(record, refusal.reason, refusal.detail, now_s, runner.id)
            return False
        if isinstance(message, Decoded):
            self._add(runner, message, record, now_s)
        else:
            runner.backlog.add_flush(record.offset, now_s)
            self._writer.metrics.passed.labels("flush").inc()
        return True

    def _add(self, runner: SegmentRunner, message: Decoded, record: Record, now_s: float) -> None:
        runner.backlog.add(message.rows, record.offset, _read_timing(record, runner, now_s))
        if bad := message.unreadable:
            origin = [record.offset * ROWS_PER_OFFSET + row for row in bad.row]
            probes = pseudonymised(Probes.of(*bad[:4], origin=origin), self._pseudonyms)  # type: ignore[arg-type]
            self._writer.rejects.probes(runner.id, probes, "bad_field", now_s)

    def _is_replayed(self, record: Record, runner: SegmentRunner) -> bool:
        """Whether the record is covered by the checkpoint, or was already forwarded once."""
        replayed = record.offset < runner.next_offset
        if not replayed and (first := _forwarded_from(record)):
            partition, offset = first
            replayed = offset < runner.forwarded.get(partition, 0)
            if not replayed:
                runner.forwarded[partition] = offset + 1
        if replayed:
            self._writer.metrics.passed.labels("replayed").inc()
        return replayed

    def _forward(self, record: Record, key: bytes, now_s: float) -> None:
        value = record.value or b""
        if _forwarded_from(record) or len(value) > _MAX_FORWARDED_BYTES:
            raise Refusal("wrong_partition", "partition by the murmur2 hash of the segment's id")
        if not self._warned:
            self._warned = True
            logs.warning(
                "forwarding",
                "records are on another segment's partition, and are being moved: key them by "
                "segment, with the murmur2 partitioner",
                partition=self._assignment.partition,
            )
        place = f"{self._assignment.partition}:{record.offset}".encode()
        stamp_s = clamp_timestamp_s(record.timestamp / 1000, now_s)
        marks = [(name, b"") for name in (REPLAY, INGESTED) if has_header(record.headers, name)]
        self._send(
            Outgoing(self._assignment.topic, key, value, stamp_s, ((FORWARDED, place), *marks))
        )
        self._writer.metrics.passed.labels("forwarded").inc()


def _read_timing(record: Record, runner: SegmentRunner, now_s: float) -> int:
    """Marks the rows to come as a replay or not. Returns their timestamp, or 0 for none."""
    headers = record.headers
    runner.backlog.mark(bool(headers) and has_header(headers, REPLAY), now_s)
    return 0 if headers and has_header(headers, INGESTED) else record.timestamp


def _forwarded_from(record: Record) -> tuple[int, int] | None:
    if record.headers and record.headers[0][0] == FORWARDED:
        partition, _, offset = (record.headers[0][1] or b"")[:30].partition(b":")
        if partition.isdigit() and offset.isdigit() and len(partition) <= 4:
            return int(partition), int(offset)
    return None
