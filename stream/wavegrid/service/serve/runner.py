"""One segment in the service: its estimator, its waiting input, its clock and its offset."""

import math
from collections import Counter
from typing import TypeVar

import numpy as np

from wavegrid.broker.group.stage import Assignment
from wavegrid.estimator.estimator import Estimator
from wavegrid.estimator.output import Output
from wavegrid.estimator.steps import Steps, finished
from wavegrid.estimator.traffic.history.histories import history_in
from wavegrid.estimator.traffic.history.road_history import HistoryState
from wavegrid.model import logs
from wavegrid.model.arrivals import REPLAY_AFTER_S
from wavegrid.model.config.segment import Segment
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import CheckpointError
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.model.plausibility import Rejection
from wavegrid.model.privacy import Pseudonyms
from wavegrid.service.live_clock import Anchor, LiveClock, clamp_timestamp_s
from wavegrid.service.serve import state_record
from wavegrid.service.serve.backlog import Backlog, Chunk, FlushAt, valid_times
from wavegrid.service.serve.feed_monitor import FeedMonitor
from wavegrid.service.serve.output_writer import OutputWriter

_Marked = TypeVar("_Marked", SpeedMap, Incident)


class SegmentRunner:
    due_s: float
    """From this Unix time on, its clock advances once the partition has been read to its end."""

    def __init__(
        self,
        segment: Segment,
        settings: Settings,
        writer: OutputWriter,
        pseudonyms: Pseudonyms | None,
    ) -> None:
        self.id = segment.id
        self.backlog = Backlog(settings, pseudonyms)
        self.feed = FeedMonitor(writer)
        self.next_offset = 0
        """Its records before this were in the checkpoint that it started from."""
        self.forwarded: dict[int, int] = {}
        self.changed = True
        """Whether a new checkpoint is needed. Time passing on a `no_data` segment does not count.

        Even a silent road has one checkpoint, which says what partition it was on.
        """
        self.status = "no_data"
        self.newest_map_s: float | None = None
        self._settings, self._writer = settings, writer
        self._live = settings.clock.mode == "live"
        self._hashed_ids = pseudonyms is not None
        self._replay_until_s: float | None = None
        self._start(Estimator(segment, settings.estimator, clock=settings.clock))

    def is_due(self, caught_up_s: float) -> bool:
        """Whether a turn could close a tick."""
        return self.backlog.newest_s >= self._closes_s or self._overdue(caught_up_s)

    def turn(self, now_s: float, caught_up_s: float, behind_s: float) -> Steps[int]:
        """Takes one chunk of input and, if that was the last, follows the wall clock.

        The result is the number of maps.
        """
        output = Output()
        self._estimator.replay_until_s = self._replay_ends_s(now_s)
        if self.backlog:
            self.changed = True
            item = self.backlog.take(self._estimator.newest_probe_s, now_s)
            yield
            if isinstance(item, FlushAt):
                self._flush(item.offset, now_s)
            elif self._live:
                output = yield from self._push_live(item, now_s, caught_up_s, behind_s)
            else:
                output = yield from self._push(item, now_s)
        if not self.backlog and self._overdue(caught_up_s):
            self.changed |= self.status != "no_data"
            event_s = self._clock.advance(caught_up_s)
            self._set_shedding(event_s, behind_s)
            output.extend((yield from self._guarded(self._estimator.advancing(event_s))))
        yield
        self._publish(output, now_s)
        return len(output.maps)

    def last_map(self, now_s: float) -> None:
        """Publishes the incomplete tick's map. The next owner publishes anomalies and queues."""
        self._publish(Output(maps=self._flush_estimator(None).maps), now_s)

    def checkpoint(self, assignment: Assignment, next_offset: int) -> bytes:
        self.changed = False
        try:
            state = self._estimator.checkpoint()
        except Exception:
            self._restart()
            state = self._estimator.checkpoint()
        header = state_record.Header(
            run=self._estimator.run,
            topic_id=assignment.topic_id,
            partition=assignment.partition,
            next_offset=max(next_offset, self.next_offset),
            forwarded=self.forwarded,
            hashed_ids=self._hashed_ids,
            clock_anchor=self._clock.anchor,
            replay_until_s=self._replay_until_s,
        )
        return state_record.pack(header, state)

    def restore(self, data: bytes, assignment: Assignment) -> None:
        estimator, state = self._estimator, b""
        try:
            header, state = state_record.unpack(data)
            if header.topic_id == assignment.topic_id and header.partition != assignment.partition:
                self.forwarded = header.forwarded | {header.partition: header.next_offset}
            estimator.run = header.run  # Even a cold start must not look older to a client.
            if self._hashed_ids and not header.hashed_ids:
                raise CheckpointError("the checkpoint holds vehicle ids that are not hashed")
            estimator = Estimator.restore(
                state, estimator.segment, estimator.settings, clock=self._settings.clock
            )
        except CheckpointError as error:
            logs.warning("checkpoint_set_aside", f"starting cold: {error}", segment=self.id)
            self._writer.metrics.set_aside.inc()
            if history := history_in(state):
                self.adopt_history(history)
            return
        self._start(estimator, header.clock_anchor)
        self._replay_until_s = header.replay_until_s
        self._writer.count_left_out(self.id, estimator.counts)
        if estimator.newest_probe_s is not None:
            self.status = "stale"
        same_log = (header.topic_id, header.partition) == (
            assignment.topic_id,
            assignment.partition,
        )
        if same_log and header.next_offset <= assignment.end_offset:
            self.next_offset, self.forwarded = header.next_offset, dict(header.forwarded)
            self.changed = False

    def adopt_history(self, history: HistoryState) -> None:
        self.changed |= self._estimator.histories.adopt(history)

    def _start(self, estimator: Estimator, anchor: Anchor | None = None) -> None:
        self._estimator, self._clock = estimator, LiveClock(anchor)
        estimator.longest_delay_s = math.inf  # The backlog has chosen which arrivals to follow.
        self._counted = estimator.counts.copy()
        self._find_next_close()

    def _find_next_close(self) -> None:
        estimator, settings = self._estimator, self._settings.estimator
        self._advances_s = -math.inf
        if estimator.clock_s is not None:
            tick = (estimator.clock_s - settings.lateness_s) // settings.tick_s
            self._advances_s = (tick + 1) * settings.tick_s + settings.lateness_s
        # The first probes set the clock, whatever their date.
        self._closes_s = 0.0 if estimator.newest_probe_s is None else self._advances_s
        self.due_s = self._clock.reaches_at_s(max(self._advances_s, 0)) if self._live else math.inf
        if self._clock.timed_by_reading and self.status != "no_data":
            self.due_s = -math.inf

    def _overdue(self, caught_up_s: float) -> bool:
        return self._live and self._clock.event_time_s(caught_up_s) >= max(self._advances_s, 0)

    def _flush(self, offset: int, now_s: float) -> None:
        run = max(offset, self._estimator.run) + 1
        self._publish(self._flush_estimator(run), now_s)
        self._estimator.run, self._replay_until_s = run, None
        self._start(self._estimator)

    def _flush_estimator(self, next_run: int | None) -> Output:
        self._set_shedding(-math.inf, 0)
        return finished(self._guarded(self._estimator.flushing(next_run)))

    def _push(self, chunk: Chunk, now_s: float) -> Steps[Output]:
        window_s = self._settings.estimator.window_s
        if chunk.marked:
            until_s = float(chunk.clock_s.max()) + window_s
            self._replay_until_s = max(until_s, self._replay_until_s or 0.0)
            self._estimator.replay_until_s = self._replay_ends_s(now_s)
        # After a replay's flush the wall clock moves on, and may be only just ahead of the replay.
        self._estimator.new_run_beyond_s = 0.0 if chunk.marked else window_s
        failed = Output(rejections=[Rejection("estimator_failure", chunk.probes)])
        output = yield from self._guarded(self._estimator.pushing(chunk.probes), failed)
        self.feed.observe_input(chunk, self._estimator, self.status, now_s)
        self._find_next_close()
        return output

    def _push_live(
        self, chunk: Chunk, now_s: float, caught_up_s: float, behind_s: float
    ) -> Steps[Output]:
        ahead = valid_times(chunk.probes.time_s) > now_s + self._settings.clock.max_ahead_s
        if np.count_nonzero(ahead):
            self._publish(Output(rejections=[Rejection("future", chunk.probes[ahead])]), now_s)
            if ahead.all():
                return Output()
            chunk = chunk.part(~ahead)
        stamps_s, time_s = chunk.stamp_s, chunk.clock_s
        row, came_after_s = time_s.argmax(), self.backlog.came_after_s
        newest = Anchor.of(float(time_s[row]), float(stamps_s[row]), came_after_s, now_s)
        # While the input is read nearly as it comes, what is still unread supersedes nothing.
        fresh = now_s - caught_up_s < self._settings.estimator.valid_for_s
        self._set_shedding(newest.event_time_s(caught_up_s if fresh else now_s), behind_s)

        run, before_s = self._estimator.run, self._estimator.newest_probe_s
        output = yield from self._push(chunk, now_s)
        if self._estimator.run != run:
            self._clock = LiveClock()
        after_s = self._estimator.newest_probe_s
        if after_s is not None and after_s != before_s:
            stamp_s = float(stamps_s[np.abs(time_s - after_s).argmin()])
            anchor = Anchor.of(after_s, stamp_s, came_after_s, now_s)
            self._clock.follow(anchor, self._settings.estimator.lateness_s)
        late = any(rejection.reason == "late" for rejection in output.rejections)
        # A late feed whose arrivals still move the clock has not gone back in time.
        trails_s = (self._estimator.clock_s or 0.0) - newest.event_s
        behind = late and trails_s > self._settings.estimator.window_s / 2
        if self._clock.needs_reset(behind and self.status == "no_data", now_s):
            logs.warning("clock_reset", "every probe is late: starting a new run", segment=self.id)
            self.backlog.add_flush(self._estimator.run, now_s)
        return output

    def _set_shedding(self, event_now_s: float, behind_s: float) -> None:
        """Sets the load shedding. Only a tick that a newer one supersedes is shed or skipped."""
        clock, estimator = self._settings.clock, self._estimator
        superseded_s = event_now_s - estimator.settings.lateness_s - estimator.settings.tick_s
        estimator.shed_before_s = superseded_s if behind_s >= clock.shed_after_s else -math.inf
        estimator.skip_before_s = superseded_s if behind_s >= clock.skip_after_s else -math.inf

    def _guarded(self, steps: Steps[Output], instead: Output | None = None) -> Steps[Output]:
        """Restarts the estimator if it fails. Only this segment loses its window."""
        try:
            return (yield from steps)
        except Exception:
            self._restart()
            return instead or Output()

    def _restart(self) -> None:
        logs.failure("segment_restarted", "the estimator failed, and starts cold", segment=self.id)
        self._writer.count(Counter(restarts=1))
        old = self._estimator
        self._start(Estimator(old.segment, old.settings, run=old.run, clock=old.clock_settings))
        self.adopt_history(old.histories.live.state)

    def _is_replay(self, time_s: float, now_s: float) -> bool:
        return time_s <= self._replay_ends_s(now_s)

    def _replay_ends_s(self, now_s: float) -> float:
        """Maps up to this time are a replay. In the event mode, old maps look fresh."""
        if self._settings.clock.follow == "own_times":
            return math.inf
        settings = self._settings.estimator
        old_s = REPLAY_AFTER_S - settings.window_s if self._live else settings.stale_after_s
        return max(now_s - old_s, self._replay_until_s or -math.inf)

    def _publish(self, output: Output, now_s: float) -> None:
        def stamp(tick_end_s: float) -> float | None:
            closed_s = tick_end_s + self._settings.estimator.lateness_s
            if not self._live:
                return None
            stamp_s = self._clock.stamp_s(closed_s, now_s)
            if self._is_replay(tick_end_s, now_s):
                return stamp_s
            # Clients count a map's validity from its timestamp, which must not be too new.
            return clamp_timestamp_s(min(stamp_s, closed_s), now_s)

        def marked(message: _Marked) -> _Marked:
            replay = self._is_replay(message.time_s, now_s)
            return message.model_copy(update={"replay": True}) if replay else message

        output.maps = [marked(each) for each in output.maps]
        output.incidents = [marked(each) for each in output.incidents]
        self.feed.observe_estimator(self._estimator, now_s)
        self._writer.publish(self.id, output, stamp, now_s)
        if output.maps:
            self.status = output.maps[-1].status
            self.feed.observe_accuracy(self.id, output.maps[-1].accuracy)
            self.newest_map_s = stamp(output.maps[-1].time_s) or now_s
        if (counts := self._estimator.counts) != self._counted:
            self._writer.count(counts - self._counted)
            self._counted = counts.copy()
        self._find_next_close()
