"""Adds the traffic conditions to each map: status, ages, queues, warnings, travel time and flow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from wavegrid.estimator.screening.results import Withdrawal
from wavegrid.estimator.speeds.method import Estimate
from wavegrid.estimator.traffic.accuracy.monitor import AccuracyMonitor, AccuracyState
from wavegrid.estimator.traffic.closures import Closures, ClosuresState
from wavegrid.estimator.traffic.coverage import Coverage, CoverageState
from wavegrid.estimator.traffic.flow.density_filter import FilterState
from wavegrid.estimator.traffic.flow.traffic_flow import TrafficFlow, counts_among
from wavegrid.estimator.traffic.history.road_history import RoadHistory
from wavegrid.estimator.traffic.incidents.detector import IncidentDetector, IncidentsState
from wavegrid.estimator.traffic.queues.detector import QueueDetector
from wavegrid.estimator.traffic.queues.history import QueueHistory
from wavegrid.estimator.traffic.queues.lanes import lanes_at, with_disputes
from wavegrid.estimator.traffic.queues.missing_counts import MissingCounts
from wavegrid.estimator.traffic.queues.missing_vehicles import MissingVehicles
from wavegrid.estimator.traffic.sightings.passes import PassLog
from wavegrid.estimator.traffic.sightings.sources import Sources, SourcesState
from wavegrid.estimator.traffic.travel_time.delay import cell_lengths_m, delay_fields, free_time_s
from wavegrid.estimator.traffic.travel_time.free_flow import FreeFlow, FreeFlowState
from wavegrid.estimator.traffic.travel_time.interval import TravelTimeInterval
from wavegrid.estimator.traffic.travel_time.prediction import travel_time
from wavegrid.estimator.traffic.warnings.slow_ahead import inputs_for, slow_ahead
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import QueueEvent, SpeedMap
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Float32Matrix


@dataclass(slots=True)
class TrafficState:
    """A part that is None starts empty."""

    queues: list[QueueHistory] = field(default_factory=list)
    sources: SourcesState | None = None
    coverage: CoverageState | None = None
    closures: ClosuresState | None = None
    passes: PassLog | None = None
    missing_vehicles: MissingVehicles | None = None
    missing_counts: MissingCounts | None = None
    free_flow: FreeFlowState | None = None
    interval: TravelTimeInterval | None = None
    flow: FilterState | None = None
    accuracy: AccuracyState | None = None
    incidents: IncidentsState | None = None


class TrafficConditions:
    def __init__(self, segment: Segment, settings: EstimatorSettings) -> None:
        self._segment, self._settings = segment, settings
        self._queues = QueueDetector(segment, settings.queues)
        self._lengths_m = cell_lengths_m(segment.cells, segment.cell_m, segment.length_m)
        self.sign_inputs: Float32Matrix | None = None
        """What the last map's `slow_ahead` was computed from. The model is fitted to these."""
        self.restore(TrafficState())

    def update(
        self,
        speed_map: SpeedMap,
        recent: Probes,
        estimate: Estimate | None = None,
        withdrawn: Sequence[Withdrawal] = (),
    ) -> tuple[SpeedMap, list[QueueEvent]]:
        """Takes every map in turn. `recent` is the trusted reports that came in its tick."""
        time_s, length_m = speed_map.time_s, speed_map.length_m
        sightings = self._observe(time_s, recent, withdrawn)
        speed_map = self._coverage.label(speed_map, self._closures.speeds_kmh(speed_map))
        lanes = lanes_at(self._pass_log.passes, time_s - self._pass_log.delay_s)
        suspected = self._missing_vehicles.stretches(time_s - self._pass_log.delay_s)
        suspected += self._missing_counts.stretches(time_s, self._missing_vehicles.crossed_s)
        withdrawn_m = [each.position_m for each in withdrawn]
        queues, events = self._queues.update(
            speed_map, sightings, self._coverage.state.due_s, withdrawn_m, lanes, suspected
        )
        speed_map = speed_map.model_copy(update={"queues": queues})
        fields: dict[str, Any] = {"downstream_segment": self._segment.downstream}
        self.sign_inputs = None
        if speed_map.speed_kmh is not None:
            margin = estimate.margin if estimate else None
            self.sign_inputs = inputs_for(speed_map, margin, self._pass_log)
            fields["slow_ahead"] = slow_ahead(speed_map, self.sign_inputs, lanes)
        fields["accuracy"] = self._accuracy.update(speed_map, fields.get("slow_ahead"))
        speed_map = with_disputes(speed_map, lanes.disputed(length_m, self._settings.queues.join_m))
        trip = travel_time(speed_map, (estimate or self._settings).wave_speed_kmh)
        self._interval.update(time_s, trip, sightings, length_m)
        if trip:
            fields |= trip.fields(self._interval.width)
        if (free_flow_kmh := self._free_flow.update(speed_map)) is not None:
            fields["free_flow_kmh"] = free_flow_kmh
            free_s = free_time_s(free_flow_kmh, self._lengths_m)
            fields |= delay_fields(trip and trip.time_s, free_s)
        return self._flow.update(speed_map.model_copy(update=fields), events)

    def count(self, time_s: float, reports: Probes, trusted: Probes) -> None:
        """Takes all of a tick's reports, with or without a speed, ahead of its map."""
        if (counts := counts_among(reports)) is not None:
            self._missing_counts.take(counts, time_s)
            self._incidents.state.profile.take_counts(counts)
        self._flow.count(counts, trusted)

    def skip(self, time_s: float, recent: Probes, withdrawn: Sequence[Withdrawal]) -> None:
        """Takes the reports of a tick that has no map."""
        self._queues.observe(self._observe(time_s, recent, withdrawn), time_s)

    def incidents(
        self,
        time_s: float,
        run: int,
        parked: Mapping[int, float],
        history: RoadHistory,
        speed_map: SpeedMap | None = None,
    ) -> list[Incident]:
        """Call it after `update` or `skip`. `parked` is from screening."""
        if parked:
            self._incidents.take_parked(time_s, parked)
        if not self._incidents.is_due(time_s):
            return []
        return self._incidents.check(time_s, run, self._closures.state, history, speed_map)

    def close(self, time_s: float, run: int) -> list[QueueEvent]:
        """Resets the state, at a flush. The queues that were open become unknown."""
        events = self._queues.close(time_s, run)
        self.restore(TrafficState())
        return events

    def snapshot(self) -> TrafficState:
        return TrafficState(
            queues=self._queues.tracks,
            sources=self._sources.state,
            coverage=self._coverage.state,
            closures=self._closures.state,
            passes=self._pass_log,
            missing_vehicles=self._missing_vehicles,
            missing_counts=self._missing_counts,
            free_flow=self._free_flow.state,
            interval=self._interval,
            incidents=self._incidents.state,
            flow=self._flow.filter.state if self._flow.filter else None,
            accuracy=self._accuracy.state,
        )

    def restore(self, state: TrafficState) -> None:
        segment, settings = self._segment, self._settings
        self._queues.tracks = state.queues
        self._sources = Sources(settings.tick_s, settings.window_s, state.sources)
        self._coverage = Coverage(segment, settings, state.coverage)
        self._closures = Closures(segment, state.closures)
        empty = PassLog.empty(segment)
        self._pass_log = state.passes or empty
        # The inputs of `slow_ahead` index these arrays with no bounds check.
        if self._pass_log.passes.overtaken_s.shape != empty.passes.overtaken_s.shape:
            raise ValueError("the passes are of another segment")
        self._missing_vehicles = state.missing_vehicles or MissingVehicles.empty(segment)
        self._missing_counts = state.missing_counts or MissingCounts()
        self._free_flow = FreeFlow(segment, settings, state.free_flow)
        self._interval = state.interval or TravelTimeInterval()
        self._incidents = IncidentDetector(segment, settings, state.incidents)
        self._flow = TrafficFlow(segment, settings, state.flow)
        self._accuracy = AccuracyMonitor(segment, settings, state.accuracy)

    def _observe(self, time_s: float, recent: Probes, withdrawn: Sequence[Withdrawal]) -> Probes:
        sightings = self._sources.follow(time_s, recent)
        if len(recent):
            self._coverage.take(recent, sightings)
            self._closures.take(sightings)
            self._incidents.take(sightings, len(recent))
        self._accuracy.take(time_s, sightings, len(recent))
        self._pass_log.take(time_s, sightings, len(recent), withdrawn)
        self._missing_vehicles.take(sightings, self._sources.overdue(time_s))
        return sightings
