"""How fast one worker, and a consumer that only parses, get through the same topic."""

import json
import time
from collections.abc import Iterable
from contextlib import closing
from datetime import datetime
from typing import NamedTuple

import orjson

from wavegrid.broker.connect import open_consumer
from wavegrid.broker.faults import explained
from wavegrid.broker.reader import OutputReader
from wavegrid.broker.sender import Sender
from wavegrid.lab.bench.broker_rig import scratch_topics, served
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.encode import encode_flush, encode_probes
from wavegrid.model.probes import Probes

BATCH_ROWS = 1000


class Rates(NamedTuple):
    """Probes a second, by the wall clock, from the assignment of the partition to the end."""

    bare: float
    worker: float


def intake(address: str, segment: Segment, probes: Probes, *, batched: bool) -> Rates:
    values = list(_batches(segment.id, probes) if batched else _singles(segment.id, probes))
    with scratch_topics(address) as kafka, explained(kafka):
        with closing(Sender(kafka)) as sender:
            for value in (*values, encode_flush(segment.id)):
                sender.send(kafka.topics.probes, segment.id.encode(), value)
            sender.flush()
        bare_s = _bare_s(kafka, len(values) + 1)
        worker_s = _worker_s(kafka, segment, float(probes.time_s[-1]))
    return Rates(len(probes) / bare_s, len(probes) / worker_s)


def _batches(segment: str, probes: Probes) -> Iterable[bytes]:
    return (value for rows in probes.chunks(BATCH_ROWS) for value in encode_probes(segment, rows))


def _singles(segment: str, probes: Probes) -> Iterable[bytes]:
    names = ("time_s", "position_m", "speed_kmh", "vehicle_id")
    for row in zip(*(getattr(probes, name).tolist() for name in names), strict=True):
        yield orjson.dumps({"segment": segment, **dict(zip(names, row, strict=True))})


def _bare_s(kafka: KafkaSettings, records: int) -> float:
    """It has the service's own fetch settings, which are quicker here than the client's."""
    options = {"group_id": f"{kafka.group}-bare", "max_poll_records": 10_000}
    with closing(open_consumer(kafka, **options)) as consumer:
        consumer.subscribe([kafka.topics.probes])
        consumer.partitions_for_topic(kafka.topics.probes)
        while not consumer.assignment():
            consumer.poll(timeout_ms=500, max_records=1)
        consumer.seek_to_beginning()
        for partition in consumer.assignment():
            consumer.position(partition)
        started = time.monotonic()
        while records:
            for batch in consumer.poll(timeout_ms=500).values():
                for record in batch:
                    json.loads(record.value)
                records -= len(batch)
        return time.monotonic() - started


def _worker_s(kafka: KafkaSettings, segment: Segment, last_s: float) -> float:
    """To the sending of the last map: every tick is solved and published."""
    with (
        OutputReader(kafka, [kafka.topics.live]) as reader,
        served(kafka, [segment], 'mode = "event"') as service,
    ):
        ends_s: list[float] = []

        def done() -> list[float]:
            time.sleep(0.5)  # The records have their own times, and the worker needs the core.
            while records := reader.poll(0.05):
                ends_s.extend(
                    each.timestamp_s
                    for each in records
                    if json.loads(each.value)["time_s"] > last_s
                )
            return ends_s

        service.wait(done)
        assigned = next(each for each in service.events("assigned") if each["segments"])
        started_s = datetime.fromisoformat(assigned["time"]).timestamp()
    return ends_s[0] - started_s
