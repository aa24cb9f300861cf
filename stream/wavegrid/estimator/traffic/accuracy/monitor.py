"""Measures one segment's recent accuracy, with no ground truth."""

import math
from dataclasses import dataclass, field

import numpy as np

from wavegrid.estimator.traffic.accuracy.scoring import Evidence, Layout, Sum, keep, score
from wavegrid.estimator.traffic.accuracy.summary import scatter, summarize
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.accuracy import Accuracy
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver.compiled import Table

_LEAD_S = 30.0  # By then a vehicle has left the traffic that its own reports described.
_KEEP_EVERY_S = 25.0  # Not 30, or the same few vehicles of a feed with that interval are tested
_POINT_M = 25.0
_PERIOD_S, _PERIODS = 300.0, 6
_NO_SUMS = (0.0,) * len(Sum)


@dataclass(slots=True)
class AccuracyState:
    evidence: Evidence
    sums: Table = field(default_factory=lambda: np.zeros((_PERIODS, len(Sum))))
    """`[period, sum]`. A new period takes the place of the oldest."""
    period: int = 0
    summarized_tick: int = 0
    scatter: float = scatter(_NO_SUMS)
    accuracy: Accuracy = field(default_factory=Accuracy)


class AccuracyMonitor:
    def __init__(
        self, segment: Segment, settings: EstimatorSettings, state: AccuracyState | None = None
    ) -> None:
        stride, tick_s = max(round(_POINT_M / segment.cell_m), 1), float(settings.tick_s)
        self._layout = Layout(
            stride=stride,
            point_m=float(stride * segment.cell_m),
            length_m=float(segment.length_m),
            tick_s=tick_s,
            every_ticks=round(_KEEP_EVERY_S / tick_s),
            lead_ticks=round(_LEAD_S / tick_s),
        )
        self._has_forecast = settings.forecast_rows >= self._layout.lead_ticks
        self.state = state or AccuracyState(Evidence.empty(math.ceil(segment.cells / stride)))

    def take(self, time_s: float, sightings: Probes, reports: int) -> None:
        """Takes the sightings of every tick. The first `reports` of them are trusted reports."""
        if reports:
            state = self.state
            columns = sightings.time_s, sightings.position_m, sightings.speed_kmh
            sources = sightings.origin, sightings.detector
            sums = self._sums(time_s)
            score(state.evidence, self._layout, *columns, *sources, reports, state.scatter, sums)

    def update(self, speed_map: SpeedMap, slow_ahead: Floats | None) -> Accuracy | None:
        """Takes every map. The result is None if the forecast is too short to be tested."""
        if not self._has_forecast:
            return None
        state, layout = self.state, self._layout
        tick = round(speed_map.time_s / layout.tick_s) - 1
        sums, speed, sigma = self._sums(speed_map.time_s), speed_map.speed_kmh, speed_map.sigma_kmh
        is_kept = tick % layout.every_ticks == 0
        if is_kept and speed is not None and sigma is not None and slow_ahead is not None:
            keep(state.evidence, layout, tick, speed, sigma, speed_map.live_row, slow_ahead, sums)
        if is_kept or tick - state.summarized_tick > layout.every_ticks:  # As after a silence
            state.summarized_tick = tick
            totals = state.sums.sum(axis=0).tolist()
            state.scatter, state.accuracy = scatter(totals), summarize(totals)
        return state.accuracy

    def _sums(self, time_s: float) -> Floats:
        """Those of the current period."""
        state, period = self.state, int(time_s // _PERIOD_S)
        if period != state.period:
            for new in range(max(state.period, period - _PERIODS), period):
                state.sums[(new + 1) % _PERIODS] = 0
            state.period = period
        return state.sums[period % _PERIODS]
