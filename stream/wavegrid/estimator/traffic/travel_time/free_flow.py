"""Each place's free-flow speed: configured, or learnt from the best traffic that it has kept up."""

import math

import numpy as np

from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid_solver.compiled import Floats, Table, jit

_PLACE_M = 100.0
# Longer than the lull between two stop-and-go waves, and than one fast vehicle's effect on the map.
_KEPT_UP_S = 180.0
# Traffic at this share of the free-flow speed may be free, on a road that has become slower.
_NEARLY_FREE = 0.85
_FALL_KMH_PER_S = 1.0 / 3600
# Slower traffic says next to nothing. This only lets a wrong value go in the end.
_FALL_IN_A_JAM_KMH_PER_S = 0.05 / 3600


class FreeFlow:
    """The highest mean speed of a spell with no queue, which then sinks very slowly."""

    def __init__(self, segment: Segment, settings: EstimatorSettings) -> None:
        self._segment, self._settings = segment, settings
        self._cells = math.ceil(_PLACE_M / segment.cell_m)  # In a place
        self._learnt = np.zeros((3, math.ceil(segment.cells / self._cells)))
        """By place: the spell's length in seconds, its mean speed, and the free-flow speed or 0."""

    def update(self, speed_map: SpeedMap) -> Floats | None:
        """By cell. A place with none of its own yet has the others' mean. None until one has."""
        if (row := speed_map.live_speed_kmh) is None:
            return None
        if self._segment.free_flow_kmh:
            return np.full(len(row), self._segment.free_flow_kmh)
        if speed_map.status == "live":
            settings = self._settings
            _learn(self._learnt, row, self._cells, settings.tick_s, settings.queues.clear_kmh)
        free_kmh = _by_cell(self._learnt[2], self._cells, len(row))
        return free_kmh if len(free_kmh) else None

    def state(self) -> Table:
        return self._learnt.copy()

    def load(self, state: Table) -> None:
        self._learnt[:] = state


@jit
def _learn(learnt: Table, row_kmh: Floats, cells: int, tick_s: float, clear_kmh: float) -> None:
    for place in range(learnt.shape[1]):
        own_kmh = row_kmh[place * cells : (place + 1) * cells]
        speed_kmh = sum(own_kmh) / len(own_kmh)
        spell_s = min(learnt[0, place] + tick_s, _KEPT_UP_S)
        mean_kmh = learnt[1, place] + (speed_kmh - learnt[1, place]) * (tick_s / spell_s)
        spell_s *= speed_kmh >= clear_kmh
        nearly = mean_kmh >= _NEARLY_FREE * learnt[2, place]
        fall_kmh = tick_s * (_FALL_KMH_PER_S if nearly else _FALL_IN_A_JAM_KMH_PER_S)
        free_kmh = max(learnt[2, place] - fall_kmh, mean_kmh * (spell_s >= _KEPT_UP_S))
        learnt[0, place], learnt[1, place] = spell_s, mean_kmh
        learnt[2, place] = free_kmh * (free_kmh >= 1)


@jit
def _by_cell(free_kmh: Floats, cells: int, length: int) -> Floats:
    """Empty if no place has a free-flow speed."""
    known = 0
    for each_kmh in free_kmh:
        known += each_kmh > 0
    row_kmh, mean_kmh = np.empty(length if known else 0), sum(free_kmh) / known
    for cell in range(len(row_kmh)):
        row_kmh[cell] = np.rint(free_kmh[cell // cells] or mean_kmh)
    return row_kmh
