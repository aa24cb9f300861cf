"""Sends the output of one partition's estimators to its topics, and updates the metrics."""

import math
from collections import Counter
from collections.abc import Callable, Collection

from wavegrid.broker.group.stage import Assignment, Outgoing, Send
from wavegrid.estimator.output import Output
from wavegrid.model import logs
from wavegrid.model.arrivals import AHEAD_REMEDY
from wavegrid.model.config.settings import Settings
from wavegrid.service.metrics import Metrics
from wavegrid.service.rejects import Rejects

USUAL_LABELS = {True: "true", False: "false", None: "unknown"}
_WARNS_EVERY_S = 600.0  # A clock error persists, and affects every segment of a feed.


class OutputWriter:
    def __init__(
        self,
        settings: Settings,
        metrics: Metrics,
        assignment: Assignment,
        send: Send,
        unavailable: Collection[str] = (),
    ) -> None:
        """Nothing is sent to the optional topics that are `unavailable`."""
        self._publish_incidents = settings.kafka.topics.incidents not in unavailable
        self.metrics = metrics
        self.rejects = Rejects(settings, metrics, "serve", assignment, send)
        self._topics, self._send = settings.kafka.topics, send
        self._publish_live = settings.service.publish_live
        self._warned_s: dict[str, float] = {}

    def publish(
        self, segment: str, output: Output, stamp: Callable[[float], float | None], now_s: float
    ) -> None:
        """`stamp` gives the Kafka timestamp for the tick that ends at a time."""
        key, topics = segment.encode(), self._topics
        for speed_map in output.maps:
            stamp_s = stamp(speed_map.time_s)
            if self._publish_live:
                self._send(Outgoing(topics.live, key, speed_map.live_only().to_json(), stamp_s))
            self._send(Outgoing(topics.maps, key, speed_map.to_json(), stamp_s))
            if stamp_s is not None:
                self.metrics.delay.observe(now_s - stamp_s)
        for event in output.queue_events:
            self._send(Outgoing(topics.queues, key, event.to_json(), stamp(event.time_s)))
        for each in output.incidents:
            if self._publish_incidents:
                self._send(Outgoing(topics.incidents, key, each.to_json(), stamp(each.time_s)))
            if each.event == "start" and not each.replay:
                self.metrics.incidents.labels(each.kind, USUAL_LABELS[each.usual]).inc()
        for anomaly in output.anomalies:
            self._send(Outgoing(topics.anomalies, key, anomaly.to_json()))
            self.metrics.anomalies.labels(anomaly.kind).inc()
        for rejection in output.rejections:
            self.rejects.probes(segment, rejection.probes, rejection.reason, now_s)
            if rejection.reason == "future":
                cause = "probes dated ahead of their arrival or of the others are rejected"
                self.warn("clock_ahead", f"{cause}: {AHEAD_REMEDY}", segment, now_s)
        for solve in output.solves:
            self.metrics.iterations.observe(solve.iterations)
            if not solve.converged:
                self.metrics.unconverged.inc()

    def warn(self, event: str, message: str, segment: str, now_s: float) -> None:
        if now_s - self._warned_s.get(event, -math.inf) >= _WARNS_EVERY_S:
            self._warned_s[event] = now_s
            logs.warning(event, message, segment=segment)

    def count_left_out(self, segment: str, counts: Counter[str]) -> None:
        """Takes the `counts` of an estimator that has just been restored."""
        if left_out := counts["rejected:checkpoint_full"]:
            self.metrics.rejected.labels("serve", "probe", "checkpoint_full").inc(left_out)
            message = f"{left_out:,} probes that waited for their tick did not fit the checkpoint"
            logs.warning("checkpoint_full", message, segment=segment)
        if counts["downsampled_checkpoints"]:
            message = "the checkpoint held a sample of the window: make the segment shorter"
            logs.warning("checkpoint_downsampled", message, segment=segment)

    def count(self, more: Counter[str]) -> None:
        """Takes the growth of an estimator's `counts`."""
        metrics = self.metrics
        for outcome in ("used", "repeated"):
            metrics.probes.labels(outcome).inc(more[outcome])
        metrics.ticks.labels("full").inc(more["ticks"] - more["shed"])
        metrics.ticks.labels("shed").inc(more["shed"])
        metrics.ticks.labels("skipped").inc(more["skipped"])
        metrics.restarts.inc(more["restarts"])
