"""Each corridor's conditions, for Prometheus. A figure that is unknown has no sample."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from wavegrid.consumers.dashboard import views
from wavegrid.consumers.dashboard.store import MapStore, Road
from wavegrid.consumers.dashboard.summary import State
from wavegrid.model.messages.incident import IncidentKind

_USUAL = {True: "true", False: "false", None: "unknown"}
_GAUGES = {
    "state": ("1 for the corridor's present state, and 0 for the others.", "state"),
    "travel_time_seconds": ("The live travel time.",),
    "usual_travel_time_seconds": ("The usual travel time at this time of day.",),
    "delay_seconds": ("The live travel time minus that of free flow.",),
    "queued_meters": ("The total length of the queues.",),
    "incidents": ("Incidents that have not ended.", "kind", "usual"),
}


class CorridorMetrics(Collector):
    def __init__(self, store: MapStore) -> None:
        self._store = store

    def collect(self) -> list[GaugeMetricFamily]:
        gauges = {
            name: GaugeMetricFamily(
                f"wavegrid_corridor_{name}", text, labels=["corridor", "replay", *labels]
            )
            for name, (text, *labels) in _GAUGES.items()
        }
        with self._store.lock:
            for road in self._store.corridors.values():
                replay = self._store.recording or bool(road.newest and road.newest.summary.replay)
                for name, labels, value in self._samples(road):
                    if value is not None:
                        gauges[name].add_metric([road.id, str(replay).lower(), *labels], value)
        return list(gauges.values())

    def _samples(self, road: Road) -> Iterator[tuple[str, list[str], float | None]]:
        state = views.freshness(self._store, road)["state"]
        for each in get_args(State):
            yield "state", [each], each == state
        if road.newest is None or state == "expired":
            return
        summary = road.newest.summary
        yield "travel_time_seconds", [], summary.travel_time_s
        yield "usual_travel_time_seconds", [], summary.usual_travel_time_s
        yield "delay_seconds", [], summary.delay_s
        yield "queued_meters", [], None if summary.queues is None else summary.queued_m
        active = (each.message for each in views.incidents_of(self._store, road) if each.active)
        counts = Counter((message.kind, message.usual) for message in active)
        for kind in get_args(IncidentKind):
            for usual, label in _USUAL.items():
                yield "incidents", [kind, label], counts[kind, usual]
