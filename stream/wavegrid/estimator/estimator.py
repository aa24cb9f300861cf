"""The estimator of one segment: probes in, messages out."""

import math
from bisect import bisect_right
from collections import Counter
from dataclasses import replace
from typing import Self

import numpy as np

from wavegrid.estimator.output import Output
from wavegrid.estimator.publisher import anomaly_messages, map_message
from wavegrid.estimator.serializer import ERRORS
from wavegrid.estimator.sorting import largest, least
from wavegrid.estimator.speeds.ablation import NO_ABLATION, Ablation
from wavegrid.estimator.speeds.baseline import Baseline
from wavegrid.estimator.speeds.method import Estimate, Method
from wavegrid.estimator.speeds.wave_method import WaveMethod
from wavegrid.estimator.state import EstimatorState, grid_settings, pack_state, unpack_state
from wavegrid.estimator.steps import Steps, finished
from wavegrid.estimator.timing.admission import admitted
from wavegrid.estimator.timing.clock import JUMP_S, EventClock, Timed
from wavegrid.estimator.timing.clock_offsets import ClockOffsets
from wavegrid.estimator.timing.deduplicator import Deduplicator
from wavegrid.estimator.timing.pending import Pending, most_informative
from wavegrid.estimator.traffic.conditions import TrafficConditions
from wavegrid.estimator.traffic.history.histories import Histories
from wavegrid.model.arrivals import longest_delay_s
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.config.service import ClockSettings
from wavegrid.model.errors import CheckpointError, WavegridError
from wavegrid.model.plausibility import MAX_TIME_S, Rejection, with_speeds
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver.compiled import Float32Matrix
from wavegrid_solver.threads import one_blas_thread

SOLVE_ONE_IN = 6  # Ticks, while work is shed
_LONGEST_SILENCE_S = 30.0  # The ticks of a longer gap with no data are not published.


class Estimator:
    """Push probes, get a map every tick. Only the probes, or `advance`, move its clock.

    The clock follows their arrivals where those are known, and otherwise their own times.
    The same reports in the same order give the same messages, however they are batched.
    """

    _tick: int | None  # The next to close
    _idle_s: float  # Where `advance` has taken a clock that no report has set
    _newest_probe_s: float | None
    _silent: bool  # The last tick had no data

    def __init__(
        self,
        segment: Segment,
        settings: EstimatorSettings | None = None,
        *,
        run: int = 0,
        terms: Ablation = NO_ABLATION,
        clock: ClockSettings | None = None,
    ) -> None:
        self.segment = segment
        self.settings = settings or EstimatorSettings()
        if segment.queues:
            queues = self.settings.queues.overridden_by(segment.queues)
            self.settings = self.settings.model_copy(update={"queues": queues})
        self.clock_settings = clock or ClockSettings()
        self.run = run
        self.counts: Counter[str] = Counter()
        """Reports: used, repeated, rejected:<reason>. Ticks: ticks, shed, skipped, restarts."""
        self.shed_before_s = -math.inf
        """Of the ticks that end before this, most are published from an earlier solve."""
        self.skip_before_s = -math.inf
        """Ticks that end before this are not published. Their reports are still used."""
        self.longest_delay_s = longest_delay_s(self.clock_settings, self.settings)
        """A report that arrives later than this moves the clock by its own time."""
        self.new_run_beyond_s = self.settings.window_s
        """A first report this far behind where `advance` has taken the clock starts a new run."""
        self.replay_until_s = -math.inf
        """Ticks that end by this time are a replay, and leave the road's history unchanged."""
        self.histories = Histories(segment, self.settings)
        """What earlier days were like. A flush keeps it."""
        self._terms = terms
        self._reset()

    @property
    def clock_s(self) -> float | None:
        now_s = max(self._clock.now_s, self._idle_s)
        return None if now_s == -math.inf else now_s

    @property
    def newest_probe_s(self) -> float | None:
        """The newest arrival, or own time, that the clock has accepted in this run."""
        return self._newest_probe_s

    @property
    def held(self) -> int:
        """Reports so far ahead of the clock that they wait for another to confirm them."""
        return len(self._clock.held)

    @property
    def sign_inputs(self) -> Float32Matrix | None:
        """What the newest map's `slow_ahead` was computed from. Only for fitting its model."""
        return self._conditions.sign_inputs

    @property
    def clock_offset_s(self) -> float:
        """By how much the times of sources with a fast clock are being corrected, or 0."""
        return self._offsets.offset_s

    @property
    def suspected_unit(self) -> str | None:
        """The unit, such as "m/s" or "mph", that the feed's speeds seem to be in if not km/h."""
        return self._method.suspected_unit

    def push(self, probes: Probes) -> Output:
        """Takes reports in their order of arrival, and returns what they complete."""
        return finished(self.pushing(probes))

    def pushing(self, probes: Probes) -> Steps[Output]:
        output = Output()
        probes, rejections = admitted(
            probes, self.segment, self.longest_delay_s, self.clock_settings.max_ahead_s
        )
        for rejection in rejections:
            self._reject(rejection.reason, rejection.probes, output)
        yield from self._admit(self._clock.take(probes), output)
        return output

    def advance(self, time_s: float) -> Output:
        """Moves the clock with no report, so that a silent road still gets its maps."""
        return finished(self.advancing(time_s))

    def advancing(self, time_s: float) -> Steps[Output]:
        if not 0 <= time_s <= MAX_TIME_S:
            raise WavegridError(f"cannot advance the clock to {time_s} s")
        output = Output()
        if self._newest_probe_s is None and not (self.held and self._is_near_held(time_s)):
            # No report has set the clock yet, and the first ones may be of any date.
            self._idle_s = max(self._idle_s, time_s)
            if self._tick is None:
                self._tick = self._tick_of(time_s)
        else:
            yield from self._admit(self._clock.advance(time_s), output)
        yield from self._close_until(self._tick_of(time_s - self.settings.lateness_s), output)
        return output

    def flush(self, next_run: int | None = None) -> Output:
        """Publishes the pending tick, and starts a new run that keeps only the history."""
        return finished(self.flushing(next_run))

    def flushing(self, next_run: int | None) -> Steps[Output]:
        output = Output()
        yield from self._admit(self._clock.drain(), output)
        if self._newest_probe_s is not None:
            # Closing the ticks of the last arrivals measures their sources' clocks.
            yield from self._close_until(self._tick_of(self._newest_probe_s) + 1, output)
            waiting_s = self._corrected(self._pending.all()).usable_s
            due_s = waiting_s[waiting_s <= self._clock.now_s + JUMP_S]
            last_tick = self._tick_of(due_s.max(initial=self._newest_probe_s))
            yield from self._close_until(last_tick + 1, output)
            output.anomalies += anomaly_messages(self.segment, self.run, self._method.finish())
            self._reject("future", self._pending.all(), output)
            assert self._tick is not None
            output.queue_events += self._conditions.close(
                self._tick * self.settings.tick_s, self.run
            )
        self.run = self.run + 1 if next_run is None else next_run
        self._reset()
        return output

    def checkpoint(self) -> bytes:
        """All that `restore` needs to go on from here.

        A very busy segment keeps a sample, and the restored one's `counts` say what was left out.
        """
        pending = self._pending.all()

        def snapshot(rows: int, stride: int) -> EstimatorState:
            return EstimatorState(
                settings=grid_settings(self.segment, self.settings),
                run=self.run,
                tick=self._tick,
                idle_s=self._idle_s,
                newest_probe_s=self._newest_probe_s,
                silent=self._silent,
                clock=self._clock,
                clock_offsets=self._offsets,
                pending=most_informative(pending, rows),
                left_out={
                    "rejected:checkpoint_full": len(pending) - rows,
                    "downsampled_checkpoints": int(stride > 1),
                },
                deduplicator=self._deduplicator.snapshot(),
                method=self._method.snapshot(stride),
                traffic=self._conditions.snapshot(),
                histories=self.histories.snapshot(),
            )

        return pack_state(snapshot, len(pending))

    @classmethod
    def restore(
        cls,
        data: bytes,
        segment: Segment,
        settings: EstimatorSettings | None = None,
        *,
        clock: ClockSettings | None = None,
    ) -> Self:
        """Raises `CheckpointError` if the checkpoint is damaged or was made for another grid."""
        self = cls(segment, settings, clock=clock)
        try:
            state = unpack_state(data, segment, self.settings)
            self.run, self._tick, self._silent = state.run, state.tick, state.silent
            self._idle_s, self._newest_probe_s = state.idle_s, state.newest_probe_s
            self._clock, self._offsets = state.clock, state.clock_offsets
            self._pending.add(state.pending)
            self.counts += Counter(state.left_out)
            self._deduplicator.restore(state.deduplicator)
            self._method.restore(state.method)
            self._conditions.restore(state.traffic)
            self.histories = Histories(segment, self.settings, state.histories)
        except ERRORS as error:
            raise CheckpointError(f"the checkpoint is damaged: {error!r}") from None
        return self

    def _reset(self) -> None:
        self._clock = EventClock(max_early_s=self.settings.window_s)
        self._empty_window()

    def _empty_window(self) -> None:
        self._pending, self._offsets = Pending(), ClockOffsets()
        self._method: Method = (
            WaveMethod(self.segment, self.settings, self._terms)
            if self.settings.method == "wavegrid"
            else Baseline(self.segment, self.settings)
        )
        lattice = self._method.grid.lattice if isinstance(self._method, WaveMethod) else None
        self._deduplicator = Deduplicator(self.settings.tick_s, downsample_for=lattice)
        self._conditions = TrafficConditions(self.segment, self.settings)
        self._tick = None
        self._idle_s = -math.inf
        self._newest_probe_s = None
        self._silent = False

    def _tick_of(self, time_s: float) -> int:
        return int(time_s // self.settings.tick_s)

    def _is_near_held(self, time_s: float) -> bool:
        return bool(np.abs(self._clock.held.received_s - time_s).min() <= JUMP_S)

    def _corrected(self, probes: Probes) -> Probes:
        offset_s = self._offsets.of(probes)
        return probes if offset_s is None else replace(probes, time_s=probes.time_s - offset_s)

    def _reject(self, reason: str, probes: Probes, output: Output) -> None:
        if len(probes):
            self.counts[f"rejected:{reason}"] += len(probes)
            output.rejections.append(Rejection(reason, probes))

    def _admit(self, timed: Timed, output: Output) -> Steps[None]:
        """Queues the reports, and closes each tick at the report that takes the clock past it."""
        self._reject("future", timed.future, output)
        probes, settings = timed.probes, self.settings
        if not len(probes):
            return
        if self._newest_probe_s is None:
            self._anchor(float(timed.clock_s[0]))
        received_s = timed.received_s
        newest_s = largest(np.minimum(received_s, timed.clock_s))
        self._newest_probe_s = max(newest_s, self._newest_probe_s or 0.0)

        def open_tick(clock_s: float) -> int:
            return self._tick_of(clock_s - settings.lateness_s)

        start = 0
        while start < len(probes):
            yield from self._close_until(open_tick(timed.clock_s.item(start)), output)
            assert self._tick is not None
            stop = len(probes)
            if open_tick(timed.clock_s.item(-1)) > self._tick:
                stop = bisect_right(timed.clock_s, self._tick, start, key=open_tick)
            part = probes if stop - start == len(probes) else probes[start:stop]
            self._queue(part, received_s[start:stop], output)
            start = stop

    def _anchor(self, first_s: float) -> None:
        """The first report sets the date, even if maps have gone out by `advance` alone."""
        if self._tick is not None and first_s < self._idle_s - self.new_run_beyond_s:
            self.run += 1  # Time goes backwards for the readers
            self._empty_window()
        if self._tick is None:
            self._tick = self._tick_of(first_s)
        self._idle_s = -math.inf

    def _queue(self, probes: Probes, received_s: Floats, output: Output) -> None:
        assert self._tick is not None
        tick_s, window_s = self.settings.tick_s, self.settings.window_s
        last_tick = max(self._tick_of(largest(received_s)), self._tick)
        if least(probes.time_s) < (last_tick + 1) * tick_s - window_s:
            used_in = np.maximum(received_s // tick_s, self._tick)
            late = probes.time_s < (used_in + 1) * tick_s - window_s
            self._reject("late", probes[late], output)
            probes = probes[~late]
        for dropped in self._pending.add(probes):
            self._reject("over_rate", dropped, output)

    def _close_until(self, open_tick: int, output: Output) -> Steps[None]:
        assert self._tick is not None
        while self._tick < open_tick:
            if self._silent:
                first_s = self._pending.all().received_s.min(initial=MAX_TIME_S)
                next_tick = min(open_tick, self._tick_of(first_s))
                if (next_tick - self._tick) * self.settings.tick_s > _LONGEST_SILENCE_S:
                    self._tick = next_tick
                    continue
            with one_blas_thread():
                yield from self._close(self._tick, output)
            self._tick += 1

    def _close(self, tick: int, output: Output) -> Steps[None]:
        yield
        segment, settings = self.segment, self.settings
        end_s = (tick + 1) * settings.tick_s
        pending = self._pending.all()
        self._offsets.measure(pending, end_s)
        due = self._pending.take(self._corrected(pending).usable_s < end_s)
        fresh, copies = self._deduplicator.drop(due, self._tick_of(end_s - settings.window_s))
        fresh = self._corrected(fresh)  # Only now, so that a copy is known whatever its offset
        self.counts["used"] += len(due) - copies
        self.counts["repeated"] += copies
        yield
        screened = self._method.take(tick, with_speeds(fresh))
        self._conditions.count(end_s, fresh, screened.trusted)
        output.anomalies += anomaly_messages(segment, self.run, screened.findings)
        newest_s = self._method.newest_probe_s
        self._silent = newest_s is None
        replay = end_s <= self.replay_until_s
        history = self.histories.at(end_s, replay=replay, has_data=not self._silent)
        if end_s < self.skip_before_s:
            self.counts["skipped"] += 1
            self._conditions.skip(end_s, screened.trusted, screened.withdrawn)
            output.incidents += self._conditions.incidents(
                end_s, self.run, screened.parked, history
            )
            return

        yield
        solve = end_s >= self.shed_before_s or tick % SOLVE_ONE_IN == 0
        estimate = None if self._silent else (yield from self._estimate(tick, solve=solve))
        yield
        shed = estimate is not None and estimate.shed
        self.counts["ticks"] += 1
        self.counts["shed"] += shed
        if estimate and estimate.report:
            output.solves.append(estimate.report)
        speed_map = map_message(
            segment, settings, self.run, tick, estimate, newest_s, history.travel_time_s, shed=shed
        )
        speed_map, events = self._conditions.update(
            speed_map, screened.trusted, estimate, screened.withdrawn
        )
        output.maps.append(speed_map)
        output.queue_events += events
        history.add_map(speed_map)
        output.incidents += self._conditions.incidents(
            end_s, self.run, screened.parked, history, speed_map
        )
        yield

    def _estimate(self, tick: int, *, solve: bool) -> Steps[Estimate | None]:
        """After a numerical failure it tries once more, cold. No map is better than a wrong one."""
        for solving in (solve, True):
            try:
                return (yield from self._method.estimate(tick, solve=solving))
            except (np.linalg.LinAlgError, FloatingPointError):
                self.counts["restarts"] += 1
                self._method.restart()
        return None
