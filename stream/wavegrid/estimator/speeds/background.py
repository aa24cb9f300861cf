"""The background: each place's recent mean speed, to which the map returns far from reports."""

import math

import numpy as np

from wavegrid.estimator.speeds.binning import Binned
from wavegrid_solver.compiled import Float32Array, Floats, Table, jit
from wavegrid_solver.grid import ObliqueGrid

MEMORY_S = 1200.0
SMOOTHING_M = 400.0
PRIOR_PASSES = 3.0  # A place counts this many passes at the whole segment's mean.


class BackgroundSpeed:
    def __init__(self, grid: ObliqueGrid) -> None:
        self._grid = grid
        self._sums = np.zeros((2, grid.rows))
        self._reach = min(math.ceil(4 * SMOOTHING_M / grid.row_m), grid.rows - 1)
        self._fall = math.exp(-grid.row_m / SMOOTHING_M)

    def add(self, binned: Binned, ticks: int) -> None:
        """Adds reports after `ticks` have gone by."""
        kept = math.exp(-ticks * self._grid.tick_s / MEMORY_S)
        self._sums = _with(self._sums, kept, binned, max(ticks, 1))

    def forget(self, position_m: float) -> None:
        """Leaves the rows around a parked car only a trace of weight."""
        self._sums[:, self._grid.rows_around(position_m)] *= 1e-3

    def speed_kmh(self, provisional: Binned) -> Float32Array:
        return _smoothed(_with(self._sums, 1.0, provisional, 1), self._fall, self._reach)

    def state(self) -> Floats:
        return self._sums

    def load(self, state: Floats) -> None:
        self._sums[:] = state


@jit
def _with(sums: Table, kept: float, binned: Binned, ticks: int) -> Table:
    """A row counts once a tick at most, or standing vehicles would outweigh moving ones."""
    new, more = np.zeros(sums.shape), binned.sums
    for index, row in enumerate(binned.row):
        new[0, row] += more[0, index]
        new[1, row] += more[1, index]
    for row in range(sums.shape[1]):
        excess = max(new[0, row] / ticks, 1)
        for part in range(2):
            new[part, row] = kept * sums[part, row] + new[part, row] / excess
    return new


@jit
def _smoothed(sums: Table, fall: float, reach: int) -> Float32Array:
    """The weights fall by `fall` a row, end at `reach` rows, and add up to 1."""
    rows, dropped = sums.shape[1], fall ** (reach + 1)
    near, overall = np.zeros(sums.shape), np.zeros(2)
    for part in range(2):
        behind = ahead = 0.0
        for row in range(rows):
            mirror = rows - 1 - row
            behind, ahead = fall * behind + sums[part, row], fall * ahead + sums[part, mirror]
            if row > reach:
                behind -= dropped * sums[part, row - reach - 1]
                ahead -= dropped * sums[part, mirror + reach + 1]
            near[part, row] += behind - sums[part, row]
            near[part, mirror] += ahead
            overall[part] += sums[part, row]
    prior = PRIOR_PASSES * (1 + 2 * (fall - dropped) / (1 - fall))
    mean_kmh, speed_kmh = overall[1] / max(overall[0], 1e-30), np.empty(rows, np.float32)
    for row in range(rows):
        speed_kmh[row] = (near[1, row] + prior * mean_kmh) / (near[0, row] + prior)
    return speed_kmh
