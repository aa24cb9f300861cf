"""Monitors one segment's feed for delay, a wrong clock, a wrong speed unit and poor accuracy."""

import math

import numpy as np

from wavegrid.estimator.estimator import Estimator
from wavegrid.model import logs
from wavegrid.model.arrivals import TRAILING_REMEDY, fast_clock_warning
from wavegrid.model.messages.accuracy import Accuracy
from wavegrid.model.units import unit_warning
from wavegrid.service.serve.backlog import Chunk
from wavegrid.service.serve.output_writer import OutputWriter


class FeedMonitor:
    def __init__(self, writer: OutputWriter) -> None:
        self._writer = writer
        self._delay_s, self._expires_s = 0.0, -math.inf
        self.clock_offset_s = 0.0
        self._suspected_unit: str | None = None
        self.accuracy = Accuracy()

    def delay_s(self, now_s: float) -> float | None:
        """The median of the newest reports. None with no known arrival for a window."""
        return self._delay_s if now_s < self._expires_s else None

    def observe_input(self, chunk: Chunk, estimator: Estimator, status: str, now_s: float) -> None:
        """Takes the reports that the estimator has just had, and the status of its last map."""
        known = np.isfinite(chunk.delay_s)
        if not len(delays_s := np.sort(chunk.delay_s[known])):
            return
        median_s = (delays_s.item(len(delays_s) // 2) + delays_s.item(-1 - len(delays_s) // 2)) / 2
        settings, segment = estimator.settings, estimator.segment.id
        self._delay_s, self._expires_s = median_s, now_s + settings.window_s
        if (
            delays_s.item(0) <= settings.stale_after_s
            or estimator.clock_settings.follow != "arrivals"
        ):
            return
        late = f"probes arrive {median_s:,.0f} s after their time"
        # A few late probes in a timely feed need no warning: the map stays live.
        if not np.isnan(chunk.probes.arrival_s[known]).all():
            if status != "live":
                remedy = "check the feed, its clock and its time zone"
                message = f"{late}, which is too late for a live map: {remedy}"
                self._writer.warn("feed_late", message, segment, now_s)
        elif (
            estimator.newest_probe_s is not None
            and (estimator.clock_s or 0.0) < chunk.clock_s.max() + settings.window_s / 2
        ):
            message = f"{late}, so the maps are a replay on their own times: {TRAILING_REMEDY}"
            self._writer.warn("feed_trails", message, segment, now_s)

    def observe_estimator(self, estimator: Estimator, now_s: float) -> None:
        segment = estimator.segment.id
        self.clock_offset_s = estimator.clock_offset_s
        if self.clock_offset_s:
            self._writer.warn("clock_fast", fast_clock_warning(self.clock_offset_s), segment, now_s)
        if (unit := estimator.suspected_unit) == (before := self._suspected_unit):
            return
        self._count_unit(unit)
        if unit:
            logs.warning("wrong_unit", unit_warning(unit), segment=segment, unit=unit)
        else:
            message = f"the speeds no longer seem to be in {before}"
            logs.info("wrong_unit_ended", message, segment=segment, unit=before)

    def observe_accuracy(self, segment: str, accuracy: Accuracy | None) -> None:
        if accuracy is None:
            return
        if accuracy.problems and not self.accuracy.problems:
            message = f"the measured accuracy is poor: {', '.join(accuracy.problems)}"
            logs.warning("accuracy_poor", message, segment=segment, **accuracy.model_dump())
        self.accuracy = accuracy

    def close(self) -> None:
        """The segment has left this worker."""
        self._count_unit(None)

    def _count_unit(self, unit: str | None) -> None:
        for each, change in ((self._suspected_unit, -1), (unit, 1)):
            if each:
                self._writer.metrics.wrong_unit.labels(each).inc(change)
        self._suspected_unit = unit
