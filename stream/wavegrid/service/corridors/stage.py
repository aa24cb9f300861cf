"""The `serve` stage of a configuration that has corridors.

A corridor is one more key of the probe topic. So the worker that owns that key's partition owns the
corridor, and finds its checkpoint as it does a segment's, with no further group.
"""

import math
import time
from dataclasses import replace
from functools import partial

from wavegrid.broker.group.stage import Assignment, Send, Task
from wavegrid.model import logs
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import CheckpointError
from wavegrid.service.corridors.connection import CorridorChannel, CorridorConnection
from wavegrid.service.corridors.runner import CorridorRunner
from wavegrid.service.metrics import Metrics
from wavegrid.service.serve.stage import EstimationStage, EstimationTask

_JOIN_EVERY_S = 0.05
_STATUSES = ("live", "partial", "no_data", "silent", "off")


class CorridorStage(EstimationStage):
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        super().__init__(settings, metrics)
        self.corridors: dict[str, Corridor] = {}
        for corridor in settings.layout().corridors:
            key = f"corridor/{corridor.id}"
            while key in self.segments or key in self.corridors:
                key += "+"
            self.corridors[key] = corridor
        self.keys = [*self.segments, *self.corridors]
        self.connection = CorridorConnection(settings.kafka)
        for status in _STATUSES:
            metrics.corridors.labels(status).set_function(partial(self._corridors, status))

    def open(self, assignment: Assignment, send: Send) -> Task:
        return CorridorTask(self, assignment, send)

    def _corridors(self, status: str) -> float:
        runners, now_s = [channel.runner for channel in self.connection.channels], time.time()
        own = [each.status if now_s < each.valid_until_s else "silent" for each in runners]
        return (["off"] * len(own) if self.connection.off else own).count(status)


class CorridorTask(EstimationTask):
    """Joins in `work`, which is called only while the partition is sure to be this worker's."""

    def __init__(self, stage: CorridorStage, assignment: Assignment, send: Send) -> None:
        own = [key for key in assignment.keys if key in stage.segments]
        saved = {key: data for key, data in assignment.checkpoints.items() if key in stage.segments}
        super().__init__(stage, replace(assignment, keys=own, checkpoints=saved), send)
        self._metrics, self._connection, self._joined_s = stage.metrics, stage.connection, 0.0
        self._channels = [
            CorridorChannel(_open_runner(stage, key, assignment.checkpoints.get(key)))
            for key in assignment.keys
            if key in stage.corridors
        ]
        self._connection.add(self._channels)

    def work(self, now_s: float, behind_s: float) -> bool:
        if self._channels and abs(now_s - self._joined_s) >= _JOIN_EVERY_S:
            self._joined_s = now_s
            for channel in self._channels:
                self._join(channel, now_s)
        return super().work(now_s, behind_s)

    @property
    def due_s(self) -> float:
        """Maps reach a corridor on another thread, at any time."""
        return -math.inf if self._channels else super().due_s

    def close(self, now_s: float, *, graceful: bool) -> None:
        self._connection.remove(self._channels)
        super().close(now_s, graceful=graceful)

    def _join(self, channel: CorridorChannel, now_s: float) -> None:
        try:
            for _ in range(len(channel.inbox)):
                if arrived := channel.inbox.popleft():
                    channel.runner.take(*arrived, now_s)
                else:
                    channel.runner.expect_repeats()
            channel.outbox += channel.runner.due(now_s)
        except Exception:
            corridor = channel.runner.corridor.id
            logs.failure("corridor_restarted", "it failed, and starts cold", corridor=corridor)
            self._metrics.restarts.inc()
            channel.runner.start_cold()


def _open_runner(stage: CorridorStage, key: str, checkpoint: bytes | None) -> CorridorRunner:
    corridor, now_s = stage.corridors[key], time.time()
    runner = CorridorRunner(key, corridor, stage.settings, now_s)
    try:
        if checkpoint:
            runner.restore(checkpoint, now_s)
    except CheckpointError as error:
        logs.warning("checkpoint_set_aside", str(error), corridor=corridor.id)
        stage.metrics.set_aside.inc()
    logs.info("corridor_assigned", "corridor opened", corridor=corridor.id)
    return runner
