"""The `serve` stage of a configuration that has corridors.

A corridor is one more key of the probe topic. So the worker that owns that key's partition owns the
corridor, and finds its checkpoint as it does a segment's, with no further group.
"""

import math
import time
from dataclasses import replace
from functools import partial

from wavegrid.broker.group.stage import Claim, Send, Task
from wavegrid.model import logs
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import CheckpointError
from wavegrid.service.corridors.link import Line, Link
from wavegrid.service.corridors.runner import CorridorRunner
from wavegrid.service.metrics import Metrics
from wavegrid.service.serve.stage import EstimationStage, EstimationTask

_LOOK_EVERY_S = 0.05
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
        self.link = Link(settings.kafka)
        for status in _STATUSES:
            metrics.corridors.labels(status).set_function(partial(self._corridors, status))

    def open(self, claim: Claim, send: Send) -> Task:
        return CorridorTask(self, claim, send)

    def _corridors(self, status: str) -> float:
        runners, now_s = [line.runner for line in self.link.lines], time.time()
        own = [each.status if now_s < each.valid_until_s else "silent" for each in runners]
        return (["off"] * len(own) if self.link.off else own).count(status)


class CorridorTask(EstimationTask):
    """Joins in `work`, which is called only while the partition is sure to be this worker's."""

    def __init__(self, stage: CorridorStage, claim: Claim, send: Send) -> None:
        own = [key for key in claim.keys if key in stage.segments]
        saved = {key: data for key, data in claim.checkpoints.items() if key in stage.segments}
        super().__init__(stage, replace(claim, keys=own, checkpoints=saved), send)
        self._metrics, self._link, self._joined_s = stage.metrics, stage.link, 0.0
        self._lines = [
            Line(_take_up(stage, key, claim.checkpoints.get(key)))
            for key in claim.keys
            if key in stage.corridors
        ]
        self._link.add(self._lines)

    def work(self, now_s: float, behind_s: float) -> bool:
        if self._lines and abs(now_s - self._joined_s) >= _LOOK_EVERY_S:
            self._joined_s = now_s
            for line in self._lines:
                self._join(line, now_s)
        return super().work(now_s, behind_s)

    @property
    def due_s(self) -> float:
        """Maps reach a corridor on another thread, at any time."""
        return -math.inf if self._lines else super().due_s

    def close(self, now_s: float, *, last_words: bool) -> None:
        self._link.remove(self._lines)
        super().close(now_s, last_words=last_words)

    def _join(self, line: Line, now_s: float) -> None:
        try:
            for _ in range(len(line.inbox)):
                if arrived := line.inbox.popleft():
                    line.runner.take(*arrived, now_s)
                else:
                    line.runner.expect_repeats()
            line.outbox += line.runner.due(now_s)
        except Exception:
            corridor = line.runner.corridor.id
            logs.failure("corridor_restarted", "it failed, and starts cold", corridor=corridor)
            self._metrics.restarts.inc()
            line.runner.start_cold()


def _take_up(stage: CorridorStage, key: str, checkpoint: bytes | None) -> CorridorRunner:
    corridor, now_s = stage.corridors[key], time.time()
    runner = CorridorRunner(key, corridor, stage.settings, now_s)
    try:
        if checkpoint:
            runner.restore(checkpoint, now_s)
    except CheckpointError as error:
        logs.warning("checkpoint_set_aside", str(error), corridor=corridor.id)
        stage.metrics.set_aside.inc()
    logs.info("corridor_assigned", "corridor taken up", corridor=corridor.id)
    return runner
