"""Each place's free-flow speed: configured, or estimated from its highest sustained speed."""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid_solver.compiled import Floats, jit

_PLACE_M = 100.0
# Longer than the gap between two stop-and-go waves, and than one fast vehicle's effect on the map.
_SUSTAINED_S = 180.0
# Traffic at this share of the free-flow speed may be free, on a road that has become slower.
_NEARLY_FREE = 0.85
_DECAY_KMH_PER_S = 1.0 / 3600
# Slower traffic is almost no evidence. This only makes sure that a wrong value does not stay.
_CONGESTED_DECAY_KMH_PER_S = 0.05 / 3600


class FreeFlowState(NamedTuple):
    """By place."""

    uncongested_s: Floats
    """The time since it last had a queue, up to `_SUSTAINED_S`."""
    mean_kmh: Floats
    """Over that time."""
    free_flow_kmh: Floats
    """0 until it is known."""


class FreeFlow:
    """The highest mean speed of a period with no queue, which then decays very slowly."""

    def __init__(
        self, segment: Segment, settings: EstimatorSettings, state: FreeFlowState | None = None
    ) -> None:
        self._segment, self._settings = segment, settings
        self._cells = math.ceil(_PLACE_M / segment.cell_m)  # In a place
        self.state = state or FreeFlowState(*np.zeros((3, math.ceil(segment.cells / self._cells))))

    def update(self, speed_map: SpeedMap) -> Floats | None:
        """By cell. A place with none of its own yet has the others' mean. None until one has."""
        if (row := speed_map.live_speed_kmh) is None:
            return None
        if self._segment.free_flow_kmh:
            return np.full(len(row), self._segment.free_flow_kmh)
        if speed_map.status == "live":
            settings = self._settings
            _update(*self.state, row, self._cells, settings.tick_s, settings.queues.clear_kmh)
        free_kmh = self.state.free_flow_kmh
        if known := np.count_nonzero(free_kmh):
            filled_kmh = np.where(free_kmh, free_kmh, sum(free_kmh.tolist()) / known)
            return np.rint(filled_kmh).repeat(self._cells)[: len(row)]
        return None


@jit
def _update(
    uncongested_s: Floats,
    mean_kmh: Floats,
    free_kmh: Floats,
    row_kmh: Floats,
    cells: int,
    tick_s: float,
    clear_kmh: float,
) -> None:
    for at in range(len(free_kmh)):
        own_kmh = row_kmh[at * cells : (at + 1) * cells]
        speed_kmh = sum(own_kmh) / len(own_kmh)
        period_s = min(uncongested_s[at] + tick_s, _SUSTAINED_S)
        mean_kmh[at] += (speed_kmh - mean_kmh[at]) * (tick_s / period_s)
        uncongested_s[at] = period_s * (speed_kmh >= clear_kmh)
        nearly_free = mean_kmh[at] >= _NEARLY_FREE * free_kmh[at]
        decay_kmh = tick_s * (_DECAY_KMH_PER_S if nearly_free else _CONGESTED_DECAY_KMH_PER_S)
        new_kmh = max(free_kmh[at] - decay_kmh, mean_kmh[at] * (uncongested_s[at] >= _SUSTAINED_S))
        free_kmh[at] = new_kmh * (new_kmh >= 1)
