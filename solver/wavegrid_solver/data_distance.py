"""Each cell's distance from the observations: 0 among them, 1 far from them all."""

import numpy as np

from wavegrid_solver.compiled import Float32Array
from wavegrid_solver.fourier import filtered, fitting_size
from wavegrid_solver.grid import Observations

# Summing a high power of the correlation picks out the nearest observation, whose squared
# correlation is the share of the variance that it explains.
_POWER = 16
_REACH_ROWS, _REACH_COLUMNS = 12, 10  # Beyond these, that power is too small to matter.


class DataDistance:
    """Over `rows` rows and the columns from `first` up to `stop`."""

    def __init__(self, kernel: Float32Array, rows: int, first: int, stop: int) -> None:
        self._rows, self._origin, self._columns = rows, first - _REACH_COLUMNS, stop - first
        self._shape = (
            fitting_size(rows + _REACH_ROWS),
            fitting_size(self._columns + 2 * _REACH_COLUMNS),
        )
        row, column = (np.rint(np.fft.fftfreq(n, 1 / n)).astype(np.intp) for n in self._shape)
        near = kernel.take(row, axis=0, mode="wrap").take(column, axis=1, mode="wrap")
        self._spectrum = np.fft.rfft2((near / near[0, 0]) ** _POWER).real.astype(np.float32, "C")

    def __call__(self, seen: Observations) -> Float32Array:
        column = seen.column - self._origin
        near = (column >= 0) & (column < self._shape[1])
        mass = np.zeros(self._shape, np.float32)
        mass[seen.row[near], column[near]] = np.minimum(seen.passes[near], 1)
        density = filtered(mass, self._spectrum)
        density = density[: self._rows, _REACH_COLUMNS : _REACH_COLUMNS + self._columns]
        return 1 - (1 + 1 / np.maximum(density, 1e-5)) ** (-2 / _POWER)
