"""The estimator's one way in: a map comes out with its status, ages, queues, time and delay."""

from collections.abc import Sequence
from typing import Any

from wavegrid.estimator.screening.results import Withdrawal
from wavegrid.estimator.speeds.method import Estimate
from wavegrid.estimator.traffic.coverage import Coverage
from wavegrid.estimator.traffic.flow.traffic_flow import TrafficFlow, counts_among
from wavegrid.estimator.traffic.queues.detector import QueueDetector
from wavegrid.estimator.traffic.queues.lanes import lanes_at, with_disputes
from wavegrid.estimator.traffic.queues.missing_counts import MissingCounts
from wavegrid.estimator.traffic.queues.missing_vehicles import MissingVehicles
from wavegrid.estimator.traffic.sightings.passes import PassLog
from wavegrid.estimator.traffic.sightings.sources import Sources
from wavegrid.estimator.traffic.travel_time.delay import cell_lengths_m, delay_fields, free_time_s
from wavegrid.estimator.traffic.travel_time.free_flow import FreeFlow
from wavegrid.estimator.traffic.travel_time.interval import TravelTimeInterval
from wavegrid.estimator.traffic.travel_time.prediction import travel_time
from wavegrid.estimator.traffic.warnings.slow_ahead import inputs_for, slow_ahead
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import QueueEvent, SpeedMap
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Float32Matrix


class TrafficConditions:
    def __init__(self, segment: Segment, settings: EstimatorSettings) -> None:
        self._segment, self._settings = segment, settings
        self._queues = QueueDetector(segment, settings.queues)
        self._lengths_m = cell_lengths_m(segment.cells, segment.cell_m, segment.length_m)
        self.sign_inputs: Float32Matrix | None = None
        """What the last map's `slow_ahead` was computed from. The model is fitted to these."""
        self._start_afresh()

    def update(
        self,
        speed_map: SpeedMap,
        recent: Probes,
        estimate: Estimate | None = None,
        withdrawn: Sequence[Withdrawal] = (),
    ) -> tuple[SpeedMap, list[QueueEvent]]:
        """Takes every map in turn. `recent` is the believed reports that came in its tick."""
        sightings = self._sight(speed_map.time_s, recent, withdrawn)
        speed_map = self._coverage.label(speed_map)
        lanes = lanes_at(self._pass_log.passes, speed_map.time_s - self._pass_log.delay_s)
        suspected = self._missing_vehicles.stretches(speed_map.time_s - self._pass_log.delay_s)
        suspected += self._missing_counts.stretches(
            speed_map.time_s, self._missing_vehicles.crossed_s
        )
        withdrawn_m = [each.position_m for each in withdrawn]
        queues, events = self._queues.update(
            speed_map, sightings, self._coverage.due_s, withdrawn_m, lanes, suspected
        )
        disputed = lanes.disputed(speed_map.length_m, self._settings.queues.join_m)
        speed_map = speed_map.model_copy(update={"queues": queues})
        fields: dict[str, Any] = {"downstream_segment": self._segment.downstream}
        self.sign_inputs = None
        if speed_map.speed_kmh is not None:
            margin = estimate.margin if estimate else None
            self.sign_inputs = inputs_for(speed_map, margin, self._pass_log)
            fields["slow_ahead"] = slow_ahead(speed_map, self.sign_inputs, lanes)
        speed_map = with_disputes(speed_map, disputed)
        drive = travel_time(speed_map, (estimate or self._settings).wave_speed_kmh)
        self._interval.update(speed_map.time_s, drive, sightings)
        if drive:
            fields |= {
                "travel_time_s": round(drive.time_s, 1),
                "travel_time_interval_s": self._interval.interval_s(drive),
                "travel_time_is_lower_bound": drive.is_lower_bound,
            }
        if (free_flow_kmh := self._free_flow.update(speed_map)) is not None:
            free_s = free_time_s(free_flow_kmh, self._lengths_m)
            fields |= {"free_flow_kmh": free_flow_kmh} | delay_fields(
                drive and drive.time_s, free_s
            )
        return self.flow.update(speed_map.model_copy(update=fields), events)

    def count(self, time_s: float, reports: Probes, trusted: Probes) -> None:
        """Takes all of a tick's reports, with or without a speed, ahead of its map."""
        if (counts := counts_among(reports)) is not None:
            self._missing_counts.take(counts, time_s)
        self.flow.count(counts, trusted)

    def skip(self, time_s: float, recent: Probes, withdrawn: Sequence[Withdrawal]) -> None:
        """Takes the reports of a tick that has no map."""
        self._queues.listen(self._sight(time_s, recent, withdrawn), time_s)

    def close(self, time_s: float, run: int) -> list[QueueEvent]:
        """Starts afresh, at a flush. The queues that were open become unknown."""
        self._start_afresh()
        return self._queues.close(time_s, run)

    def state(self) -> dict[str, Any]:
        return {
            "queues": self._queues.state(),
            "calibration": self._interval.state(),
            "sources": self._sources.state(),
            "coverage": self._coverage.state(),
            "free_flow": self._free_flow.state(),
            "passes": self._pass_log.state(),
            "missing": [self._missing_vehicles.state(), self._missing_counts.state()],
            "flow": self.flow.state(),
        }

    def load(self, state: dict[str, Any], newest_probe_s: float | None = None) -> None:
        """`newest_probe_s` stands in for the coverage that a checkpoint of format 1 lacks."""
        self._queues.load(state["queues"])
        self._interval.load(state["calibration"])
        if "free_flow" in state:
            self._free_flow.load(state["free_flow"])
        if "passes" in state:
            self._pass_log.load(state["passes"])
        if "missing" in state:
            self._missing_vehicles.load(state["missing"][0])
            self._missing_counts.load(state["missing"][1])
        self.flow.load(state.get("flow"))
        if "coverage" in state:
            self._sources.load(state["sources"])
            self._coverage.load(state["coverage"])
        else:
            self._coverage.assume_seen(newest_probe_s)

    def _start_afresh(self) -> None:
        self._sources = Sources(self._settings.tick_s, self._settings.window_s)
        self._coverage = Coverage(self._segment, self._settings)
        self._pass_log = PassLog(self._segment)
        self._missing_vehicles = MissingVehicles(self._segment)
        self._missing_counts = MissingCounts()
        self._free_flow = FreeFlow(self._segment, self._settings)
        self._interval = TravelTimeInterval(self._segment.length_m)
        self.flow = TrafficFlow(self._segment, self._settings)

    def _sight(self, time_s: float, recent: Probes, withdrawn: Sequence[Withdrawal]) -> Probes:
        sightings = self._sources.follow(time_s, recent)
        self._coverage.take(recent, sightings)
        self._pass_log.take(time_s, sightings, len(recent), withdrawn)
        self._missing_vehicles.take(sightings, self._sources.overdue(time_s))
        return sightings
