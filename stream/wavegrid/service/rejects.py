"""Counts unusable input, and publishes it to the dead-letter topic at a limited rate."""

import math

import numpy as np

from wavegrid.broker.group.stage import Assignment, Outgoing, Send
from wavegrid.broker.record import Record
from wavegrid.model.config.settings import Settings
from wavegrid.model.messages.rejected import (
    MAX_EXCERPT_BYTES,
    MAX_QUOTED_PROBES,
    Origin,
    Rejected,
    RejectedProbe,
)
from wavegrid.model.probes import MAX_VEHICLE_ID_CHARS, Probes
from wavegrid.service.metrics import Metrics

ROWS_PER_OFFSET = 1 << 15
"""A probe's `origin` is its record's offset times this, plus its row."""

_BURST_S = 60
_MAX_TEXT_CHARS = 200


class Rejects:
    """The rejected records and probes of one partition."""

    def __init__(
        self, settings: Settings, metrics: Metrics, stage: str, assignment: Assignment, send: Send
    ) -> None:
        self._metrics, self._stage, self._assignment, self._send = metrics, stage, assignment, send
        self.partition = assignment.partition
        """The partition that the offsets refer to."""
        self._topic = settings.kafka.topics.rejected
        # An id could be anywhere in a record that cannot be parsed, so none of it is quoted.
        self._quotes = settings.privacy.vehicle_id_key is None
        self._per_s = settings.service.max_rejected_per_s
        self._allowance, self._at_s = 0.0, -math.inf

    def record(
        self, record: Record, reason: str, detail: str, now_s: float, segment: str | None = None
    ) -> None:
        """`reason` is one of a fixed few. Neither it nor `detail` may quote the record."""
        self._metrics.rejected.labels(self._stage, "record", reason).inc()
        if self._allowed(1, now_s):
            self._publish(
                Rejected(
                    segment=segment,
                    id=self._id(record.offset, reason),
                    reason=reason,
                    detail=detail[:_MAX_TEXT_CHARS],
                    origin=self._origin(record.offset),
                    key=self._excerpt(record.key, _MAX_TEXT_CHARS),
                    value=self._excerpt(record.value, MAX_EXCERPT_BYTES),
                    value_bytes=None if record.value is None else len(record.value),
                )
            )

    def probes(self, segment: str, probes: Probes, reason: str, now_s: float) -> None:
        """One message for each record that the rows came in."""
        self._metrics.rejected.labels(self._stage, "probe", reason).inc(len(probes))
        probes = probes[np.argsort(probes.origin)]
        offsets, starts, counts = np.unique(
            probes.origin // ROWS_PER_OFFSET, return_index=True, return_counts=True
        )
        for index in range(self._allowed(len(offsets), now_s)):
            offset, start, count = int(offsets[index]), int(starts[index]), int(counts[index])
            quoted = _quoted(probes[start : start + min(count, MAX_QUOTED_PROBES)])
            self._publish(
                Rejected(
                    segment=segment,
                    id=f"{self._id(offset, reason)}:{quoted[0].row}",
                    reason=reason,
                    origin=self._origin(offset),
                    count=count,
                    probes=quoted,
                )
            )

    def _allowed(self, wanted: int, now_s: float) -> int:
        earned = max(now_s - self._at_s, 0) * self._per_s
        self._allowance = min(self._allowance + earned, max(_BURST_S * self._per_s, 1))
        self._at_s = now_s
        granted = min(wanted, int(self._allowance))
        self._allowance -= granted
        if granted < wanted:
            self._metrics.unpublished.labels(self._stage).inc(wanted - granted)
        return granted

    def _id(self, offset: int, reason: str) -> str:
        return f"{self._assignment.topic}:{self.partition}:{offset}:{reason}"

    def _origin(self, offset: int) -> Origin:
        return Origin(topic=self._assignment.topic, partition=self.partition, offset=offset)

    def _excerpt(self, data: bytes | None, size: int) -> str | None:
        if data is None or not self._quotes:
            return None
        return data[:size].decode("utf-8", "backslashreplace")[:size]

    def _publish(self, message: Rejected) -> None:
        key = None if message.segment is None else message.segment.encode()
        self._send(Outgoing(self._topic, key, message.to_json()))


def _quoted(probes: Probes) -> list[RejectedProbe]:
    return [
        RejectedProbe(
            row=origin % ROWS_PER_OFFSET,
            time_s=time_s,
            position_m=position_m,
            speed_kmh=speed_kmh,
            vehicle_id=name[:MAX_VEHICLE_ID_CHARS] or None,
        )
        for time_s, position_m, speed_kmh, name, _, origin in zip(
            *(column.tolist() for column in probes.columns()[:6]), strict=True
        )
    ]
