"""Adds flow and density to maps, and the number of vehicles to queues, from detector counts."""

from dataclasses import replace
from typing import Any

import numpy as np

from wavegrid.estimator.traffic.flow.density_filter import DensityFilter, FilterState
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import Queue, QueueEvent, SpeedMap
from wavegrid.model.plausibility import count_only
from wavegrid.model.probes import Floats, Probes

MAX_FLOW_VPH = 30_000.0  # Over ten full lanes
_MAX_COUNTS = 200  # In a tick. The newest are used.


def counts_among(reports: Probes) -> Probes | None:
    """One for each time and place, as each lane's row has the total: one with a speed, if any."""
    if not np.count_nonzero(reports.detector):
        return None
    flow_vph = reports.flow_vph
    counted = reports.detector & (flow_vph >= 0) & (flow_vph <= MAX_FLOW_VPH)
    counts = reports[counted & (reports.interval_s > 0)]
    order = np.argsort(count_only(counts), kind="stable")
    first = np.unique(_keys(counts)[order], return_index=True)[1]
    return counts[order[first]] if len(first) else None


class TrafficFlow:
    """It does no work, and holds nothing, until a count comes."""

    def __init__(
        self, segment: Segment, settings: EstimatorSettings, state: FilterState | None = None
    ) -> None:
        self._segment, self._settings = segment, settings
        self.filter = DensityFilter(segment, settings.wave_speed_kmh, state) if state else None
        self._counts: Probes | None = None

    def count(self, counts: Probes | None, trusted: Probes) -> None:
        """Takes a tick's `counts_among`, ahead of its map. An untrusted speed drops its count."""
        self._counts = None
        if counts is not None:
            usable = np.isin(_keys(counts), _keys(trusted[trusted.detector])) | count_only(counts)
            self._counts = counts[usable][-_MAX_COUNTS:] if usable.any() else None

    def update(
        self, speed_map: SpeedMap, events: list[QueueEvent]
    ) -> tuple[SpeedMap, list[QueueEvent]]:
        counts, self._counts = self._counts, None
        time_s, tick_s = speed_map.time_s, speed_map.tick_s
        if self.filter and time_s > self.filter.state.until_s:
            self.filter = None
        if counts is None and self.filter is None:
            return speed_map, events
        speed_kmh, sigma_kmh = speed_map.live_speed_kmh, speed_map.live_sigma_kmh
        if speed_map.speed_kmh is None or speed_kmh is None or sigma_kmh is None:
            self.filter = None
            return speed_map, events
        if counts is not None:
            cell = np.clip(counts.position_m // speed_map.cell_m, 0, len(speed_kmh) - 1).astype(int)
            known_kmh = np.where(count_only(counts), speed_kmh[cell], counts.speed_kmh)
            counts = replace(counts, speed_kmh=known_kmh)
        if self.filter:
            # Ticks that had no map pass at this one's speeds.
            for _ in range(round((time_s - self.filter.state.time_s) / tick_s)):
                self.filter.advance(speed_kmh, tick_s)
        else:
            assert counts is not None
            self.filter = DensityFilter(self._segment, self._settings.wave_speed_kmh)
            self.filter.start(speed_kmh, counts)
        state = self.filter.state
        state.time_s = time_s
        if counts is not None:
            self.filter.take(counts, speed_map.speed_kmh[: speed_map.live_row + 1], time_s, tick_s)
            state.until_s = time_s + self._settings.window_s + float(counts.interval_s.max())

        fields: dict[str, Any] = self.filter.flows(speed_kmh, sigma_kmh, time_s, tick_s)
        density = fields["density_vpkm"]
        listed = {each.id: self._with_vehicles(each, density) for each in speed_map.queues or ()}
        fields["queues"] = speed_map.queues and list(listed.values())
        fields["density_vpkm"] = density.round(1)
        events = [
            event.model_copy(update={"queue": listed.get(event.queue.id, event.queue)})
            for event in events
        ]
        return speed_map.model_copy(update=fields), events

    def _with_vehicles(self, queue: Queue, density_vpkm: Floats) -> Queue:
        if queue.unknown:
            return queue
        edges_m = np.arange(len(density_vpkm) + 1) * self._segment.cell_m
        vehicles = density_vpkm @ np.diff(edges_m.clip(queue.back_m, queue.front_m)) / 1000
        return queue.model_copy(update={"vehicles": round(float(vehicles))})


def _keys(reports: Probes) -> Any:
    """Time and place as one number, which sorts by time."""
    return reports.time_s + 1j * reports.position_m
