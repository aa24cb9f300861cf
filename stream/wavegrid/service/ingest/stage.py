"""The ingest stage, as the consumer-group loop runs it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wavegrid.broker.group.stage import Assignment, Outgoing, Send, Stage, Task
from wavegrid.broker.record import Record
from wavegrid.intake.records.decode import NOT_A_BSM, Decoder, decode_document, decode_record
from wavegrid.intake.records.mapped import MappedDecoder
from wavegrid.intake.records.ode import decode_ode
from wavegrid.intake.records.registry.framing import unframe
from wavegrid.intake.roads.fixes import Fix
from wavegrid.model import logs
from wavegrid.model.arrivals import REPLAY_AFTER_S, as_followed
from wavegrid.model.config.ingest import IngestSettings
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.decode import Refusal
from wavegrid.model.messages.encode import encode_probes
from wavegrid.model.messages.headers import INGESTED
from wavegrid.model.privacy import pseudonyms
from wavegrid.model.probes import Floats, Probes
from wavegrid.service.ingest.merge import Merge, PartitionBuffer
from wavegrid.service.ingest.sorter import Sorter
from wavegrid.service.live_clock import clamp_timestamp_s
from wavegrid.service.metrics import Metrics
from wavegrid.service.rejects import Rejects

if TYPE_CHECKING:
    from wavegrid.intake.records.registry.schemas import Schemas

OUTCOMES = ("matched", "copy", "off_road", "crossing", "wrong_way", NOT_A_BSM, "rejected")
MAX_WAITING = 1000
"""Reports of one partition. Beyond that, it is not read until the others have caught up."""
_LIVE_WITHIN_S, _STALLED_AFTER_S = 0.5, 1.0

_ODE_REMEDIES = {
    "no_position": "its latitude or longitude is missing or unavailable",
    "no_speed": "its speed is missing or unavailable (a ProcessedBsm has none before schema 2)",
    "no_time": "it needs a secMark, and recordGeneratedAt or odeReceivedAt",
    "not_an_ode_record": 'for a feed of your own, set ingest.format = "json"',
}
_MAPPED_REMEDIES = {
    "no_position": "check ingest.fields.latitude and longitude, which are in degrees",
    "no_speed": "check ingest.fields.speed",
    "no_time": "check ingest.fields.time, which is a Unix time or ISO 8601",
}
_NO_REGISTRY = "it seems to name a schema: give [ingest.registry]"


def _schemas(ingest: IngestSettings) -> "Schemas | None":
    if ingest.registry is None:
        return None
    from wavegrid.intake.records.registry.client import RegistryClient
    from wavegrid.intake.records.registry.schemas import Schemas

    client = RegistryClient(ingest.registry, ingest.topic)
    return Schemas(client, ingest.fields.names if ingest.fields else ())


class IngestStage(Stage):
    name = "ingest"

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        if (ingest := settings.ingest) is None:
            raise WavegridError(
                "the configuration has no [ingest] section: add one, with its topic"
            )
        topics = settings.kafka.topics
        self.group, self.topic = ingest.group_id, ingest.topic
        self.outputs = [topics.probes, topics.rejected]
        self.decoder: Decoder = MappedDecoder(ingest.fields) if ingest.fields else decode_ode
        self.remedies = _MAPPED_REMEDIES if ingest.fields else _ODE_REMEDIES
        self.merge = Merge()
        self.schemas = _schemas(ingest)
        metrics.registry_away.set_function(lambda: bool(self.schemas and self.schemas.away))
        self._settings, self._metrics = settings, metrics
        self._sorter = Sorter(settings.segments, ingest, pseudonyms(settings.privacy))
        self._reports = metrics.counter("ingest_reports", "Raw reports by outcome.", "outcome")
        self._warned: set[str] = set()
        self.count(Counter(dict.fromkeys(OUTCOMES, 0)))

    def open(self, assignment: Assignment, send: Send) -> Task:
        self._sorter.forget_copies()
        rejects = Rejects(self._settings, self._metrics, self.name, assignment, send)
        return _IngestTask(self, assignment.partition, rejects, send)

    def decode(self, record: Record) -> tuple[list[Fix | str], str | None]:
        """Returns fixes or rejection reasons, and advice if the whole record is invalid."""
        if self.schemas is None:
            framed_remedy = _NO_REGISTRY if unframe(record.value) else None
            return decode_record(record.value, self.decoder), framed_remedy
        if (framed := unframe(record.value, record.headers)) is None:
            return decode_record(record.value, self.decoder), None
        try:
            return decode_document(self.schemas.read(framed), self.decoder), None
        except Refusal as refusal:
            return [refusal.reason], refusal.detail

    def count(self, outcomes: Counter[str]) -> None:
        for outcome, reports in outcomes.items():
            self._reports.labels(outcome).inc(reports)

    def publish(self, until_s: float, now_s: float, send: Send) -> bool:
        """Sends every partition's reports that were written up to `until_s`."""
        if not (taken := self.merge.take(until_s)):
            return False
        batches, outcomes = self._sorter.sort([each.fix for each in taken])
        # The service dates its maps by this, so that a backlog does not look fresh.
        stamp_s = clamp_timestamp_s(max(each.reached_s for each in taken), now_s)
        arrival_s = np.array([each.arrival_s for each in taken])
        topic = self._settings.kafka.topics.probes
        headers = ((INGESTED, b""),) if self._settings.clock.mode == "live" else ()
        for segment, probes in batches:
            for value in encode_probes(segment, self._with_arrivals(probes, arrival_s)):
                send(Outgoing(topic, segment.encode(), value, stamp_s, headers))
        self.count(outcomes)
        self._warn_of_backward_roads()
        return True

    def _with_arrivals(self, probes: Probes, arrival_s: Floats) -> Probes:
        """Adds arrival times and sorts in the service clock's order, in the live mode only."""
        clock = self._settings.clock
        if clock.mode != "live":
            return probes
        probes = replace(probes, arrival_s=arrival_s[probes.origin])
        followed = as_followed(probes, REPLAY_AFTER_S if clock.follow == "arrivals" else -np.inf)
        return probes[np.argsort(followed.received_s, kind="stable")]

    def _warn_of_backward_roads(self) -> None:
        for road in self._sorter.backward_roads():
            if (first := road.segments[0].id) not in self._warned:
                self._warned.add(first)
                message = (
                    "the traffic on this road's line heads the other way: cut it with --reverse"
                )
                logs.warning("backward_road", message, stage=self.name, segment=first)


class _IngestTask(Task):
    def __init__(self, stage: IngestStage, partition: int, rejects: Rejects, send: Send) -> None:
        self._stage, self._partition, self._rejects, self._send = stage, partition, rejects, send
        self._buffer = stage.merge.buffers[partition] = PartitionBuffer()
        self._merged_s, self._moved_at_s, self._now_s = -math.inf, math.inf, -math.inf

    def can_accept(self, records: Sequence[Record]) -> bool:
        if (schemas := self._stage.schemas) is None:
            return True
        named = (unframe(record.value, record.headers) for record in records)
        self._buffer.lacks_schema = not schemas.have({each.schema for each in named if each})
        return not self._buffer.lacks_schema

    def accept(self, records: Sequence[Record], now_s: float) -> None:
        outcomes: Counter[str] = Counter()
        for record in records:
            arrival_s = min(record.timestamp / 1000, now_s) if record.timestamp > 0 else now_s
            self._buffer.reach(arrival_s)
            reasons = set()
            results, remedy = self._stage.decode(record)
            for result in results:
                if not isinstance(result, str):
                    self._buffer.add(result, arrival_s)
                elif result == NOT_A_BSM:
                    outcomes[NOT_A_BSM] += 1
                else:
                    outcomes["rejected"] += 1
                    reasons.add(result)
            for reason in sorted(reasons):
                detail = remedy or self._stage.remedies.get(reason, reason.replace("_", " "))
                self._rejects.record(record, reason, detail, now_s)
        self._stage.count(outcomes)

    def input_stalled(self, stalled: bool) -> None:
        self._buffer.stalled = stalled

    def caught_up(self, at_s: float) -> None:
        self._buffer.reach(at_s)
        self._buffer.caught_up_s = at_s

    def work(self, now_s: float, behind_s: float) -> bool:
        reached_s, self._now_s = self._stage.merge.reached_s, now_s
        if reached_s != self._merged_s or now_s < self._moved_at_s:
            self._merged_s, self._moved_at_s = reached_s, now_s
        return self._stage.publish(reached_s, now_s, self._send)

    @property
    def full(self) -> bool:
        schemas = self._stage.schemas
        return len(self._buffer.waiting) >= MAX_WAITING or bool(schemas and schemas.waiting)

    def prepare_checkpoint(self) -> bool:
        """A commit waits for the others' backlog, unless they have stopped, as at shutdown."""
        buffers = self._stage.merge.buffers.values()
        if any(each.lacks_schema and each.reached_s < self._buffer.reached_s for each in buffers):
            # If sent now, these reports would make those of the paused partition late.
            self._moved_at_s = self._now_s
            return not self._buffer.waiting
        live = all(self._now_s - buffer.caught_up_s < _LIVE_WITHIN_S for buffer in buffers)
        if live or self._now_s - self._moved_at_s > _STALLED_AFTER_S:
            self._stage.publish(self._buffer.reached_s, self._now_s, self._send)
        return not self._buffer.waiting

    def close(self, now_s: float, *, graceful: bool) -> None:
        if self._stage.merge.buffers.get(self._partition) is self._buffer:
            del self._stage.merge.buffers[self._partition]
