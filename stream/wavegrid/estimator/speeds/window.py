"""The sliding window: sums of the accepted samples in each cell of the oblique grid.

Its size is fixed, whatever the traffic. A tick moves it one column and adds to the newest few.
"""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.screening.results import MAX_PASSES
from wavegrid.estimator.speeds.binning import Binned
from wavegrid_solver.compiled import Float32Array, Float32Stack, jit, jit_helper
from wavegrid_solver.grid import ObliqueGrid, Observations

# A report with no id cannot be held out to learn its noise. It is taken for a mean of the traffic
# at its place, which is as sure as this many passes of vehicles in mixed lanes. In a cell that
# also has a report with an id, it counts as one pass.
ANONYMOUS_WORTH = 17.0
_BRAKED_KMH = 30.0
# The window's layers: for each kind of sample the weight and the weight times the speed, and last,
# for all kinds together, the weight times being confirmed.
_LAYERS = 7
_Sources = Annotated[NDArray[np.int16], 2]


class Window:
    def __init__(self, grid: ObliqueGrid) -> None:
        self.grid = grid
        self._sums = np.zeros((_LAYERS, grid.rows, grid.ticks), np.float32)
        self._source = np.zeros((grid.rows, grid.ticks), np.int16)

    def move(self, columns: int) -> None:
        columns = min(columns, self.grid.ticks)
        _move(self._sums, self._source, columns)

    def add(self, binned: Binned) -> None:
        _accumulate(self._sums, self._source, binned)

    def withdraw_standstill(self, position_m: float, columns: slice = slice(None)) -> None:
        """Forgets the slow cells around a parked car. Rows further off still show a real jam."""
        near = self._sums[:, self.grid.rows_around(position_m), columns]
        near *= near[1:6:2].sum(axis=0) >= _BRAKED_KMH * near[0:6:2].sum(axis=0)

    def including(self, provisional: Binned) -> Self:
        """A copy, for reports that may yet be withdrawn."""
        window = object.__new__(type(self))
        window.grid = self.grid
        window._sums = self._sums.copy()
        window._source = self._source.copy()
        window.add(provisional)
        return window

    @property
    def sums(self) -> Float32Array:
        return self._sums

    def observations(self, background_kmh: Float32Array, detector_worth: float) -> Observations:
        """`detector_worth` is how many vehicles' passes one of a detector's counts as."""
        return _observations(self._sums, self._source, background_kmh, detector_worth)

    def state(self, thinning: int) -> dict[str, Any]:
        cells = np.flatnonzero(self._sums.any(axis=0))[::thinning].astype(np.int32)
        sums = self._sums.reshape(_LAYERS, -1)[:, cells]
        return {"cells": cells, "sums": sums, "source": self._source.ravel()[cells]}

    def load(self, state: dict[str, Any]) -> None:
        """Format 1 knew no kinds and no sources."""
        layers = np.arange(_LAYERS) if "source" in state else np.array([0, 1, _LAYERS - 1])
        self._sums.reshape(_LAYERS, -1)[layers[:, None], state["cells"]] = state["sums"]
        self._source.ravel()[state["cells"]] = state.get("source", 0)


@jit_helper
def _shift(layers: Float32Stack | _Sources, columns: int) -> None:
    """One copy moves every row. What spills over is then cleared."""
    flat, ticks = layers.ravel(), layers.shape[-1]
    later = flat[columns:]
    for cell in range(len(later)):
        flat[cell] = later[cell]
    for end in range(ticks, len(flat) + 1, ticks):
        for cell in range(end - columns, end):
            flat[cell] = 0


@jit
def _move(sums: Float32Stack, sources: _Sources, columns: int) -> None:
    _shift(sums, columns)
    _shift(sources, columns)


@jit
def _accumulate(sums: Float32Stack, sources: _Sources, binned: Binned) -> None:
    rows, columns, more, kinds, source = binned
    for index in range(len(rows)):
        row, column, layer = rows[index], columns[index], 2 * kinds[index]
        if 0 <= column < sums.shape[2]:
            sums[layer, row, column] += more[0, index]
            sums[layer + 1, row, column] += more[1, index]
            sums[_LAYERS - 1, row, column] += more[2, index]
            sources[row, column] = source[index] or sources[row, column]


@jit
def _observations(
    sums: Float32Stack, sources: _Sources, background_kmh: Float32Array, detector_worth: float
) -> Observations:
    layers, ticks = sums.reshape(_LAYERS, -1), sums.shape[2]
    cells, count = np.empty(layers.shape[1], np.uint32), 0
    for cell in range(len(cells)):
        cells[count] = cell
        count += layers[0, cell] + layers[2, cell] + layers[4, cell] > 1e-3
    row, column = np.empty(count, np.intp), np.empty(count, np.intp)
    values, source = np.empty((3, count), np.float32), np.empty(count, np.int16)
    for index in range(count):
        cell = cells[index]
        at, when = cell // np.uint32(ticks), cell % np.uint32(ticks)
        row[index], column[index], source[index] = at, when, sources[at, when]
        driven, fixed = layers[0, cell] + layers[2, cell], layers[4, cell]
        each = (1.0 if source[index] else ANONYMOUS_WORTH) * MAX_PASSES / max(driven, MAX_PASSES)
        each_fixed = detector_worth * MAX_PASSES / max(fixed, MAX_PASSES)
        passes = each * driven + each_fixed * fixed
        total = each * (layers[1, cell] + layers[3, cell]) + each_fixed * layers[5, cell]
        values[0, index], values[1, index] = total / passes - background_kmh[at], passes
        values[2, index] = layers[6, cell] / (driven + fixed)
    return Observations(row, column, values[0], values[1], values[2], source)
