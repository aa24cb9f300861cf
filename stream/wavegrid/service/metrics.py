"""A worker's Prometheus metrics. No label holds a segment or a user's text, so they stay few."""

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 15, 60)
_ITERATIONS = (2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)

        self.ready = self.gauge("ready", "1 while connected and in the group.", "stage")
        self.partitions = self.gauge("partitions", "Input partitions owned.", "stage")
        self.lag = self.gauge("lag_records", "Input records not yet read.", "stage", "partition")
        self.stalled = self.gauge("stalled_partitions", "Stalled partitions.", "stage", "reason")
        self.behind = self.gauge("behind_seconds", "Time since nothing was left to do.", "stage")
        self.reconnects = self.counter("reconnects", "Fresh starts after a fault.", "stage")
        self.records = self.counter("records", "Input records read.", "stage")
        self.lost = self.counter("lost_records", "Records deleted before being read.", "stage")
        self.rejected = self.counter(
            "rejected", "Whole records and single probes not used.", "stage", "unit", "reason"
        )
        self.unpublished = self.counter(
            "rejected_unpublished", "Rejections past the rate limit, only counted.", "stage"
        )
        self.registry_away = self.gauge("registry_away", "1 while input waits for a schema.")
        self.checkpoint_bytes = self.counter("checkpoint_bytes", "Bytes of checkpoints written.")

        self.passed = self.counter(
            "passed_records", "Records with no probe to count: flush, forwarded, replayed.", "kind"
        )
        self.probes = self.counter("probes", "Probes used or repeated.", "outcome")
        self.ticks = self.counter("ticks", "Ticks published in full, shed or skipped.", "outcome")
        self.restarts = self.counter("restarts", "Segments restarted cold after a failure.")
        self.set_aside = self.counter("checkpoints_set_aside", "Checkpoints that did not fit.")
        self.anomalies = self.counter("anomalies", "Anomalies published.", "kind")
        self.incidents = self.counter("incidents", "Incidents that started.", "kind", "usual")
        self.segments = self.gauge("segments", "Segments by their newest map's status.", "status")
        self.corridors = self.gauge("corridors", "Corridors owned, by their state.", "status")
        self.map_age = self.gauge("map_age_seconds", "Age of the oldest segment's newest map.")
        self.feed_delay = self.gauge(
            "feed_delay_seconds", "From probes' times to their arrival, on the slowest feed."
        )
        self.clock_offset = self.gauge(
            "clock_offset_seconds", "The largest correction of a feed's fast clock."
        )
        self.wrong_unit = self.gauge(
            "wrong_unit_segments", "Segments whose speeds seem to be in another unit.", "unit"
        )
        self.accuracy_segments = self.gauge(
            "accuracy_segments", "Segments by the accuracy that they measure.", "status"
        )
        self.accuracy_problems = self.gauge(
            "accuracy_problem_segments", "Segments with a figure beyond its limit.", "problem"
        )
        self.accuracy_error = self.gauge("accuracy_error_kmh", "Recent live RMSE.", "method")
        self.accuracy_ratio = self.gauge(
            "accuracy_ratio", "Errors inside the 90% band, missed and false warnings.", "figure"
        )
        self.accuracy_samples = self.gauge(
            "accuracy_samples", "Vehicles and drives that the figures rest on.", "kind"
        )
        self.tick_seconds = self._histogram("tick_seconds", "Time to make one map.", _SECONDS)
        self.delay = self._histogram(
            "map_delay_seconds", "From when a map could first be made until it is sent.", _SECONDS
        )
        self.iterations = self._histogram("iterations", "Iterations of a solve.", _ITERATIONS)
        self.unconverged = self.counter("unconverged", "Solves that stopped at their cap.")

    def counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"wavegrid_{name}", text, labels, registry=self.registry)

    def gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"wavegrid_{name}", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(f"wavegrid_{name}", text, buckets=buckets, registry=self.registry)
