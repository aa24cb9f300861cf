"""Drives one partition's task as the loop would, with no broker and a clock of its own."""

import json
from typing import NamedTuple

from tests.helpers.traffic import ROAD
from wavegrid.broker.group.stage import Assignment
from wavegrid.model.config.settings import Settings
from wavegrid.service.metrics import Metrics
from wavegrid.service.serve.stage import EstimationStage

NOW_S = 1_800_000_000.0


class Record(NamedTuple):
    offset: int
    key: bytes | None
    value: bytes | None
    timestamp: int
    headers: tuple = ()


class Rig:
    def __init__(
        self, segments=(ROAD,), mode="event", checkpoints=None, assignment=None, **sections
    ):
        clock = {"mode": mode} | sections.pop("clock", {})
        self.settings = Settings(
            kafka={"bootstrap_servers": "unused:1"}, segments=segments, clock=clock, **sections
        )
        self.metrics, self.sent = Metrics(), []
        self.now_s, self.offset = NOW_S, 0
        keys = [segment["id"] for segment in segments]
        given = {"end_offset": 10**6, "keys": keys, "checkpoints": checkpoints or {}}
        assignment = Assignment(
            "wavegrid.probes", **{"partition": 0, "topic_id": "A"} | given | (assignment or {})
        )
        self.task = EstimationStage(self.settings, self.metrics).open(assignment, self.sent.append)

    def accept(self, records, stamp_s=None):
        """Records are (key, value) or (key, value, headers)."""
        stamp_ms = int(1000 * (stamp_s or self.now_s))
        numbered = [
            Record(
                self.offset + number,
                key and key.encode(),
                json.dumps(value).encode() if isinstance(value, dict) else value,
                stamp_ms,
                *headers,
            )
            for number, (key, value, *headers) in enumerate(records)
        ]
        self.offset += len(numbered)
        self.task.accept(numbered, self.now_s)
        return self

    def work(self, behind_s=0.0):
        while self.task.work(self.now_s, behind_s):
            pass
        return self

    def feed(self, records, stamp_s=None, behind_s=0.0):
        """Accepts records, and gives every segment that has input a turn."""
        self.accept(records, stamp_s)
        self.task._due |= dict.fromkeys(self.task._waiting)
        return self.work(behind_s)

    def checkpoints(self):
        while not self.task.prepare_checkpoint():
            self.work()
        return self.task.checkpoints()

    def wait(self, seconds, *, caught_up=True):
        """The wall clock moves on, a quarter of a second at a time."""
        for _ in range(round(4 * seconds)):
            self.now_s += 0.25
            if caught_up:
                self.task.caught_up(self.now_s)
            self.work()
        return self

    def on(self, role):
        return [json.loads(each.value) for each in self.sent if each.topic == f"wavegrid.{role}"]

    def stamps_s(self):
        return [each.timestamp_s for each in self.sent if each.topic == "wavegrid.maps"]

    def metric(self, name, **labels):
        return self.metrics.registry.get_sample_value(f"wavegrid_{name}", labels) or 0
