"""The background: each place's recent mean speed, to which the map returns far from reports."""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.speeds.binning import Binned
from wavegrid_solver.compiled import Float32Array, Floats, jit, jit_helper
from wavegrid_solver.grid import ObliqueGrid

MEMORY_S = 1200.0
SMOOTHING_M = 400.0
PRIOR_PASSES = 3.0  # A place counts this many passes at the whole segment's mean.


class RowSums(NamedTuple):
    weight: Floats
    weighted_kmh: Floats


class BackgroundSpeed:
    def __init__(self, grid: ObliqueGrid) -> None:
        self._grid = grid
        self.state = RowSums(*np.zeros((2, grid.rows)))
        self._reach = min(math.ceil(4 * SMOOTHING_M / grid.row_m), grid.rows - 1)
        self._fall = math.exp(-grid.row_m / SMOOTHING_M)

    def add(self, binned: Binned, ticks: int) -> None:
        """Adds reports after `ticks` have gone by."""
        kept = math.exp(-ticks * self._grid.tick_s / MEMORY_S)
        self.state = _with(self.state, kept, binned, max(ticks, 1))

    def forget(self, position_m: float) -> None:
        """Leaves the rows around a parked car only a trace of weight."""
        for sums in self.state:
            sums[self._grid.rows_around(position_m)] *= 1e-3

    def speed_kmh(self, provisional: Binned) -> Float32Array:
        return _smoothed(_with(self.state, 1.0, provisional, 1), self._fall, self._reach)


@jit
def _with(sums: RowSums, kept: float, binned: Binned, ticks: int) -> RowSums:
    """A row counts once a tick at most, or standing vehicles would outweigh moving ones."""
    weight, weighted_kmh = np.zeros(len(sums.weight)), np.zeros(len(sums.weight))
    for index, row in enumerate(binned.row):
        weight[row] += binned.weight[index]
        weighted_kmh[row] += binned.weighted_kmh[index]
    for row in range(len(weight)):
        excess = max(weight[row] / ticks, 1)
        weight[row] = kept * sums.weight[row] + weight[row] / excess
        weighted_kmh[row] = kept * sums.weighted_kmh[row] + weighted_kmh[row] / excess
    return RowSums(weight, weighted_kmh)


@jit_helper
def _convolved(values: Floats, fall: float, reach: int) -> Floats:
    """With a kernel that falls by `fall` a row, and ends at `reach` rows."""
    near, dropped, behind, ahead = np.zeros(len(values)), fall ** (reach + 1), 0.0, 0.0
    for row in range(len(values)):
        mirror = len(values) - 1 - row
        behind, ahead = fall * behind + values[row], fall * ahead + values[mirror]
        if row > reach:
            behind -= dropped * values[row - reach - 1]
            ahead -= dropped * values[mirror + reach + 1]
        near[row] += behind - values[row]
        near[mirror] += ahead
    return near


@jit
def _smoothed(sums: RowSums, fall: float, reach: int) -> Float32Array:
    weight, weighted_kmh = sums
    prior = PRIOR_PASSES * (1 + 2 * (fall - fall ** (reach + 1)) / (1 - fall))
    mean_kmh = sum(weighted_kmh) / max(sum(weight), 1e-30)
    near, near_kmh = _convolved(weight, fall, reach), _convolved(weighted_kmh, fall, reach)
    speed_kmh = np.empty(len(weight), np.float32)
    for row in range(len(weight)):
        speed_kmh[row] = (near_kmh[row] + prior * mean_kmh) / (near[row] + prior)
    return speed_kmh
