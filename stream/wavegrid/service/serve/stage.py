"""The stage that `wavegrid serve` runs: probes in, maps out."""

import math
import time
from bisect import bisect
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import accumulate, product
from typing import get_args

from wavegrid.broker.group.stage import Assignment, LogPosition, Send, Stage, Task, slice_s
from wavegrid.broker.record import Record
from wavegrid.estimator.speeds.corrected_rows import check_model
from wavegrid.estimator.steps import interleaved
from wavegrid.estimator.traffic.history.road_history import HistoryState
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import CheckpointError
from wavegrid.model.messages.incident import IncidentKind
from wavegrid.model.messages.outputs import Status
from wavegrid.model.privacy import pseudonyms
from wavegrid.service.metrics import Metrics
from wavegrid.service.serve import state_record
from wavegrid.service.serve.accuracy_metrics import export_accuracy
from wavegrid.service.serve.output_writer import USUAL_LABELS, OutputWriter
from wavegrid.service.serve.router import Router
from wavegrid.service.serve.runner import SegmentRunner

# Rows that close no tick are batched for this long: a push costs as much as many rows do.
_GATHER_S = 5.0
_CHECK_EVERY_S = 0.25
# The most segments that are interleaved. Fewer are, if their last ticks would not fit a time slice.
_MAX_INTERLEAVED = 48


class EstimationStage(Stage):
    name = "serve"
    independent_partitions = True

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        check_model(settings.estimator)
        topics = settings.kafka.topics
        self.group, self.topic = settings.kafka.group, topics.probes
        self.outputs = [topics.maps, topics.anomalies, topics.queues, topics.rejected]
        if settings.service.publish_live:
            self.outputs.append(topics.live)
        self.optional_outputs = {topics.incidents: "incidents"}
        self.histories: Mapping[str, HistoryState] = {}
        """By segment. One that has more days replaces the history in the checkpoint."""
        self.segments = {segment.id: segment for segment in settings.layout().segments}
        self.keys = list(self.segments)
        self.settings, self.metrics = settings, metrics
        self.pseudonyms = pseudonyms(settings.privacy)
        self.owned: dict[SegmentRunner, float] = {}
        """Every segment of this worker, and since when."""
        metrics.map_age.set_function(self._map_age_s)
        metrics.feed_delay.set_function(self._feed_delay_s)
        metrics.clock_offset.set_function(self._clock_offset_s)
        export_accuracy(metrics, lambda: [runner.feed.accuracy for runner in self.owned.copy()])
        for labels in product(get_args(IncidentKind), USUAL_LABELS.values()):
            metrics.incidents.labels(*labels)  # A counter that appears at 1 shows no increase.
        for status in get_args(Status):
            metrics.segments.labels(status).set_function(partial(self._count, status))

    def open(self, assignment: Assignment, send: Send) -> Task:
        return EstimationTask(self, assignment, send)

    def position_of(self, checkpoint: bytes) -> LogPosition | None:
        try:
            saved, _ = state_record.unpack(checkpoint)
        except CheckpointError:
            return None
        return LogPosition(saved.topic_id, saved.partition, saved.next_offset)

    def _count(self, status: str) -> float:
        return sum(runner.status == status for runner in self.owned.copy())

    def _feed_delay_s(self) -> float:
        delays_s = [runner.feed.delay_s(time.time()) for runner in self.owned.copy()]
        return max((delay_s for delay_s in delays_s if delay_s is not None), default=0.0)

    def _clock_offset_s(self) -> float:
        return max((runner.feed.clock_offset_s for runner in self.owned.copy()), default=0.0)

    def _map_age_s(self) -> float:
        """In the event mode a silent road has no maps, and that is no fault."""
        now_s = time.time()
        live = self.settings.clock.mode == "live"
        stamps = [runner.newest_map_s or since_s for runner, since_s in self.owned.copy().items()]
        return now_s - min(stamps, default=now_s) if live else 0.0


class EstimationTask(Task):
    """The segments of one partition. Of those that are due, those that waited longest go first.

    Each is checkpointed at a moment when it has no input waiting. So reading need not stop, which
    under overload would leave every map of the partition old.
    """

    reads_during_checkpoint = True

    def __init__(self, stage: EstimationStage, assignment: Assignment, send: Send) -> None:
        self._stage, self._assignment = stage, assignment
        writer = OutputWriter(stage.settings, stage.metrics, assignment, send, stage.unavailable)
        self._rejects = writer.rejects
        self._runners = {
            name: SegmentRunner(stage.segments[name], stage.settings, writer, stage.pseudonyms)
            for name in assignment.keys
        }
        for name, data in assignment.checkpoints.items():
            self._runners[name].restore(data, assignment)
        for name in self._runners.keys() & stage.histories.keys():
            self._runners[name].adopt_history(stage.histories[name])
        stage.owned.update(dict.fromkeys(self._runners.values(), time.time()))
        self._router = Router(
            assignment, self._runners, stage.segments, writer, send, stage.pseudonyms
        )
        self._next_offset = assignment.start_offset
        self._caught_up_s = self._checked_s = -math.inf
        self._waiting: dict[SegmentRunner, float] = {}  # When each one's input began to wait
        self._served_s = dict.fromkeys(self._runners.values(), -math.inf)
        self._took_s = dict.fromkeys(self._runners.values(), math.inf)
        self._due: dict[SegmentRunner, None] = {}
        self._long_backlogs: dict[SegmentRunner, None] = {}
        self._unsaved: set[SegmentRunner] | None = None  # None except during a checkpoint
        self._saved: dict[str, bytes] = {}

    def accept(self, records: Sequence[Record], now_s: float) -> None:
        self._rejects.partition = self._assignment.partition
        for runner in self._router.route(records, now_s):
            self._waiting.setdefault(runner, now_s)
            runner.backlog.note(self._caught_up_s)
            if runner.backlog.is_long:
                self._long_backlogs[runner] = None
            elif runner.is_due(self._caught_up_s):
                self._due[runner] = None
        self._next_offset = records[-1].offset + 1

    def accept_moved(self, partition: int, records: Sequence[Record], now_s: float) -> None:
        """Each batch is processed before the next is read, so a rejection names its partition."""
        self._rejects.partition = partition
        for runner in self._router.accept_moved(partition, records, now_s):
            self._waiting.setdefault(runner, now_s)
            self._long_backlogs[runner] = None

    def caught_up(self, at_s: float) -> None:
        self._caught_up_s, self._checked_s = at_s, -math.inf

    def work(self, now_s: float, behind_s: float) -> bool:
        if abs(now_s - self._checked_s) >= _CHECK_EVERY_S:
            self._find_due(now_s)
        # A long backlog has a queue of its own, because it blocks the reading for the others.
        busy = bool(self._long_backlogs or self._due)
        if self._long_backlogs:
            self._run_interleaved([next(iter(self._long_backlogs))], now_s, behind_s)
        if self._due:
            due = sorted(self._due, key=self._served_s.__getitem__)[:_MAX_INTERLEAVED]
            ends_s = list(accumulate(map(self._took_s.__getitem__, due)))
            self._run_interleaved(due[: max(bisect(ends_s, slice_s(behind_s)), 1)], now_s, behind_s)
        return busy

    @property
    def due_s(self) -> float:
        return min((runner.due_s for runner in self._runners.values()), default=math.inf)

    @property
    def full(self) -> bool:
        return bool(self._long_backlogs)

    def prepare_checkpoint(self) -> bool:
        if self._unsaved is None:
            self._unsaved = set(self._waiting)
            self._due |= dict.fromkeys(self._waiting)
            for runner in self._runners.values():
                if runner.changed and runner not in self._waiting:
                    self._save(runner)
        return not self._unsaved

    def checkpoints(self) -> dict[str, bytes]:
        saved, self._saved, self._unsaved = self._saved, {}, None
        return saved

    def close(self, now_s: float, *, graceful: bool) -> None:
        for runner in self._runners.values():
            self._stage.owned.pop(runner, None)
            if graceful:
                runner.last_map(now_s)
            runner.feed.close()

    def _run_interleaved(self, runners: list[SegmentRunner], now_s: float, behind_s: float) -> None:
        turns = [runner.turn(now_s, self._caught_up_s, behind_s) for runner in runners]
        for runner, (maps, seconds) in zip(runners, interleaved(turns), strict=True):
            self._served_s[runner] = now_s
            if maps:
                self._took_s[runner] = seconds
            for _ in range(maps):
                self._stage.metrics.tick_seconds.observe(seconds / maps)
            self._after_turn(runner)

    def _after_turn(self, runner: SegmentRunner) -> None:
        self._long_backlogs.pop(runner, None)
        self._due.pop(runner, None)
        if runner.backlog:
            self._long_backlogs[runner] = None
            return
        self._waiting.pop(runner, None)
        if self._unsaved and runner in self._unsaved:
            self._unsaved.remove(runner)
            self._save(runner)

    def _save(self, runner: SegmentRunner) -> None:
        self._saved[runner.id] = runner.checkpoint(self._assignment, self._next_offset)

    def _find_due(self, now_s: float) -> None:
        """The only work on idle segments, so it is done a few times a second and no more."""
        self._checked_s = now_s
        for runner in self._runners.values():
            waited_s = now_s - self._waiting.get(runner, now_s)
            if waited_s >= _GATHER_S or runner.is_due(self._caught_up_s):
                self._due[runner] = None
