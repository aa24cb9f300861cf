"""The ingest stage, as the consumer-group loop runs it."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wavegrid.broker.group.stage import Assignment, Outgoing, Send, Stage, Task
from wavegrid.broker.record import Record
from wavegrid.intake.records.decode import decode_document, decode_record
from wavegrid.intake.records.registry.framing import unframe
from wavegrid.model import logs
from wavegrid.model.arrivals import REPLAY_AFTER_S, as_followed
from wavegrid.model.config.ingest import IngestSettings
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.decode import Refusal
from wavegrid.model.messages.encode import encode_probes
from wavegrid.model.messages.headers import INGESTED
from wavegrid.model.probes import Probes
from wavegrid.service.ingest.merge import Merge, PartitionBuffer
from wavegrid.service.ingest.sources import NOT_WANTED, Source, open_sources
from wavegrid.service.live_clock import clamp_timestamp_s
from wavegrid.service.metrics import Metrics
from wavegrid.service.rejects import Rejects

if TYPE_CHECKING:
    from wavegrid.intake.records.registry.schemas import Schemas

MAX_WAITING = 1000
"""Reports of one partition. Beyond that, it is not read until the others have caught up."""
_LIVE_WITHIN_S, _STALLED_AFTER_S = 0.5, 1.0

_UNNAMED = "ingest"
"""In metrics, the source that the `[ingest]` table itself describes."""
_NO_REGISTRY = "it seems to name a schema: give [ingest.registry]"


def _schemas(ingest: IngestSettings) -> "dict[str, Schemas]":
    """By topic, because an id is looked up under its topic's subject."""
    if ingest.registry is None:
        return {}
    from wavegrid.intake.records.registry.client import RegistryClient
    from wavegrid.intake.records.registry.schemas import Schemas

    schemas = {}
    for source in ingest.all_sources:
        mapping = source.fields or source.detector_fields
        client = RegistryClient(ingest.registry, source.topic)
        schemas[source.topic] = Schemas(client, mapping.names if mapping else ())
    return schemas


class IngestStage(Stage):
    name = "ingest"

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        if (ingest := settings.ingest) is None:
            raise WavegridError(
                "the configuration has no [ingest] section: add one, with its topic"
            )
        topics = settings.kafka.topics
        self.sources = {source.topic: source for source in open_sources(settings, ingest)}
        self.group, self.topic = ingest.group_id, self.inputs[0]
        self.outputs = [topics.probes, topics.rejected]
        self.merge = Merge()
        self.by_own_times = settings.clock.mode == "event" and bool(ingest.sources)
        """Recorded feeds are written one after another, so their timestamps give no order."""
        self.schemas = _schemas(ingest)
        metrics.registry_away.set_function(lambda: any(each.away for each in self.schemas.values()))
        self._settings, self._metrics = settings, metrics
        self._reports = metrics.counter("ingest_reports", "Raw reports by outcome.", "outcome")
        self._source_reports = metrics.counter(
            "source_reports", "Each source's raw reports by outcome.", "source", "outcome"
        )
        self._matched_at = metrics.gauge(
            "source_last_matched_timestamp_seconds", "Arrival of its newest used report.", "source"
        )
        self._warned: set[str] = set()
        for source in self.sources.values():
            self.count(source, Counter(dict.fromkeys(source.outcomes, 0)))
            self._matched_at.labels(source.name or _UNNAMED)

    @property
    def inputs(self) -> Sequence[str]:
        return list(self.sources)

    def open(self, assignment: Assignment, send: Send) -> Task:
        source = self.sources[assignment.topic]
        source.forget_copies()
        rejects = Rejects(self._settings, self._metrics, self.name, assignment, send)
        return _IngestTask(self, source, assignment.partition, rejects, send)

    def decode(self, source: Source, record: Record) -> tuple[list[Any], str | None]:
        """Returns reports or rejection reasons, and advice if the whole record is invalid."""
        if (schemas := self.schemas.get(source.topic)) is None:
            framed_remedy = _NO_REGISTRY if unframe(record.value) else None
            return decode_record(record.value, source.decoder), framed_remedy
        if (framed := unframe(record.value, record.headers)) is None:
            return decode_record(record.value, source.decoder), None
        try:
            return decode_document(schemas.read(framed), source.decoder), None
        except Refusal as refusal:
            return [refusal.reason], refusal.detail

    def count(self, source: Source, outcomes: Counter[str]) -> None:
        for outcome, reports in outcomes.items():
            self._reports.labels(outcome).inc(reports)
            self._source_reports.labels(source.name or _UNNAMED, outcome).inc(reports)

    def publish(self, until_s: float, now_s: float, send: Send, *, force: bool = False) -> bool:
        """Sends every partition's reports that were written up to `until_s`.

        With `force`, that includes the stations that are still waiting for lanes.
        """
        parts: dict[str, list[Probes]] = defaultdict(list)
        worked, written_s = False, -math.inf
        for source in self.sources.values():
            taken = self.merge.take(source.topic, until_s)
            reports, batches, outcomes = source.convert(
                taken, until_s, until_s if force else -math.inf
            )
            if not (taken or reports):
                continue
            worked = True
            arrival_s = np.array([each.arrival_s for each in reports])
            for each in reports:
                written_s = max(written_s, each.reached_s, each.arrival_s)
            for segment, probes in batches:
                parts[segment].append(replace(probes, arrival_s=arrival_s[probes.origin]))
            if batches:
                newest_s = max(arrival_s[probes.origin].max() for _, probes in batches)
                self._matched_at.labels(source.name or _UNNAMED).set(newest_s)
            self.count(source, outcomes)
            self._warn_of_backward_roads(source)
        topic = self._settings.kafka.topics.probes
        headers = ((INGESTED, b""),) if self._settings.clock.mode == "live" else ()
        for segment, own in parts.items():
            # The service dates its maps by this, so that a backlog does not look fresh.
            stamp_s = clamp_timestamp_s(written_s, now_s)
            for value in encode_probes(segment, self._in_clock_order(Probes.join(own))):
                send(Outgoing(topic, segment.encode(), value, stamp_s, headers))
        return worked

    def _in_clock_order(self, probes: Probes) -> Probes:
        """Sorts in the service clock's order. Only the live mode keeps the arrival times."""
        clock = self._settings.clock
        if clock.mode != "live":
            return replace(probes, arrival_s=np.full(len(probes), np.nan)).by_arrival()
        followed = as_followed(probes, REPLAY_AFTER_S if clock.follow == "arrivals" else -np.inf)
        return probes[np.argsort(followed.received_s, kind="stable")]

    def _warn_of_backward_roads(self, source: Source) -> None:
        for road in source.backward_roads():
            if (first := road.segments[0].id) not in self._warned:
                self._warned.add(first)
                message = (
                    "the traffic on this road's line heads the other way: cut it with --reverse"
                )
                logs.warning("backward_road", message, stage=self.name, segment=first)


class _IngestTask(Task):
    def __init__(
        self, stage: IngestStage, source: Source, partition: int, rejects: Rejects, send: Send
    ) -> None:
        self._stage, self._source, self._rejects, self._send = stage, source, rejects, send
        self._key, self._schemas = (source.topic, partition), stage.schemas.get(source.topic)
        self._buffer = stage.merge.buffers[self._key] = PartitionBuffer(source.topic)
        # The other lanes of a station may be in the next records.
        self.reads_during_checkpoint = source.lanes is not None
        self._commit_until_s: float | None = None
        self._merged_s, self._moved_at_s, self._now_s = -math.inf, math.inf, -math.inf

    def can_accept(self, records: Sequence[Record]) -> bool:
        if (schemas := self._schemas) is None:
            return True
        named = (unframe(record.value, record.headers) for record in records)
        self._buffer.lacks_schema = not schemas.have({each.schema for each in named if each})
        return not self._buffer.lacks_schema

    def accept(self, records: Sequence[Record], now_s: float) -> None:
        outcomes: Counter[str] = Counter()
        for record in records:
            arrival_s = min(record.timestamp / 1000, now_s) if record.timestamp > 0 else now_s
            if not self._stage.by_own_times:
                self._buffer.reach(arrival_s)
            reasons = set()
            results, remedy = self._stage.decode(self._source, record)
            for result in results:
                if not isinstance(result, str):
                    if self._stage.by_own_times and self._source.end_s(result) <= arrival_s:
                        self._buffer.reach(self._source.end_s(result))
                    self._buffer.add(result, arrival_s)
                elif result in NOT_WANTED:
                    outcomes[result] += 1
                else:
                    outcomes["rejected"] += 1
                    reasons.add(result)
            for reason in sorted(reasons):
                detail = remedy or self._source.remedy(reason)
                self._rejects.record(record, reason, detail, now_s)
        self._stage.count(self._source, outcomes)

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
        schemas = self._schemas
        return len(self._buffer.waiting) >= MAX_WAITING or bool(schemas and schemas.waiting)

    def prepare_checkpoint(self) -> bool:
        """A commit waits for the others' backlog, unless they have stopped, as at shutdown."""
        if self._commit_until_s is None:
            self._commit_until_s = self._buffer.reached_s
        until_s, buffers = self._commit_until_s, self._stage.merge.buffers.values()
        if any(each.lacks_schema and each.reached_s < until_s for each in buffers):
            # If sent now, these reports would make those of the paused partition late.
            self._moved_at_s = self._now_s
        else:
            live = all(self._now_s - buffer.caught_up_s < _LIVE_WITHIN_S for buffer in buffers)
            stopped = self._now_s - self._moved_at_s > _STALLED_AFTER_S
            if live or stopped:
                self._stage.publish(until_s, self._now_s, self._send, force=stopped)
        waiting, lanes = self._buffer.waiting, self._source.lanes
        if (waiting and waiting[0].reached_s <= until_s) or (lanes and lanes.oldest_s <= until_s):
            return False
        self._commit_until_s = None
        return True

    def close(self, now_s: float, *, graceful: bool) -> None:
        if self._stage.merge.buffers.get(self._key) is self._buffer:
            del self._stage.merge.buffers[self._key]
