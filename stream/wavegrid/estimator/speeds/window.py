"""The sliding window: sums of the accepted samples in each cell of the oblique grid.

Its size is fixed, whatever the traffic. A tick moves it one column and adds to the newest few.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.columns import select
from wavegrid.estimator.screening.results import MAX_PASSES
from wavegrid.estimator.speeds.binning import Binned
from wavegrid_solver.compiled import Float32Array, Float32Stack, jit, jit_helper
from wavegrid_solver.grid import ObliqueGrid, Observations

# A report with no id cannot be held out to learn its noise. It is taken for a mean of the traffic
# at its place, which is as sure as this many passes of vehicles in mixed lanes. In a cell that
# also has a report with an id, it counts as one pass.
ANONYMOUS_WORTH = 17.0
_BRAKED_KMH = 30.0
_Sources = Annotated[NDArray[np.int16], 2]


class Layers(NamedTuple):
    """The window's sums: for each kind of sample, its weight and its weight times its speed.

    They are stacked in this order, which is that of the network's input.
    """

    report: Float32Array
    report_kmh: Float32Array
    path: Float32Array
    path_kmh: Float32Array
    detector: Float32Array
    detector_kmh: Float32Array
    confirmed: Float32Array
    """The weight of the confirmed samples of all kinds."""


@dataclass(frozen=True, slots=True)
class WindowState:
    """The cells that are not empty."""

    cells: NDArray[np.int32]
    layers: Layers
    source: NDArray[np.int16]


class Window:
    def __init__(self, grid: ObliqueGrid) -> None:
        self.grid = grid
        self._sums = np.zeros((len(Layers._fields), grid.rows, grid.ticks), np.float32)
        self._source = np.zeros((grid.rows, grid.ticks), np.int16)

    def move(self, columns: int) -> None:
        columns = min(columns, self.grid.ticks)
        _move(self._sums, self._source, columns)

    def add(self, binned: Binned) -> None:
        _accumulate(self._layers(), self._source, binned)

    def withdraw_standstill(self, position_m: float, columns: slice = slice(None)) -> None:
        """Forgets the slow cells around a parked car. Rows further off still show a real jam."""
        near = self._sums[:, self.grid.rows_around(position_m), columns]
        each = Layers(*near)
        weighted_kmh = each.report_kmh + each.path_kmh + each.detector_kmh
        near *= weighted_kmh >= _BRAKED_KMH * (each.report + each.path + each.detector)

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
        return _observations(self._layers(), self._source, background_kmh, detector_worth)

    def snapshot(self, stride: int) -> WindowState:
        cells = np.flatnonzero(self._sums.any(axis=0))[::stride]
        layers = select(self._layers(), cells)
        return WindowState(cells.astype(np.int32), layers, self._source.ravel()[cells])

    def restore(self, state: WindowState) -> None:
        for layer, values in zip(self._layers(), state.layers, strict=True):
            layer[state.cells] = values
        self._source.ravel()[state.cells] = state.source

    def _layers(self) -> Layers:
        """Flat views."""
        return Layers(*self._sums.reshape(len(self._sums), -1))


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
def _accumulate(layers: Layers, sources: _Sources, binned: Binned) -> None:
    weights = layers.report, layers.path, layers.detector
    weighted_kmh = layers.report_kmh, layers.path_kmh, layers.detector_kmh
    for index, kind in enumerate(binned.kind):
        row, column = binned.row[index], binned.column[index]
        if 0 <= column < sources.shape[1]:
            cell = row * sources.shape[1] + column
            weights[kind][cell] += binned.weight[index]
            weighted_kmh[kind][cell] += binned.weighted_kmh[index]
            layers.confirmed[cell] += binned.confirmed[index]
            sources[row, column] = binned.source[index] or sources[row, column]


@jit
def _observations(
    layers: Layers, sources: _Sources, background_kmh: Float32Array, detector_worth: float
) -> Observations:
    report, report_kmh, path, path_kmh, detector, detector_kmh, confirmed = layers
    ticks = sources.shape[1]
    cells, count = np.empty(len(report), np.uint32), 0
    for cell in range(len(cells)):
        cells[count] = cell
        count += report[cell] + path[cell] + detector[cell] > 1e-3
    row, column = np.empty(count, np.intp), np.empty(count, np.intp)
    values, source = np.empty((3, count), np.float32), np.empty(count, np.int16)
    for index in range(count):
        cell = cells[index]
        at, when = cell // np.uint32(ticks), cell % np.uint32(ticks)
        row[index], column[index], source[index] = at, when, sources[at, when]
        driven, fixed = report[cell] + path[cell], detector[cell]
        each = (1.0 if source[index] else ANONYMOUS_WORTH) * MAX_PASSES / max(driven, MAX_PASSES)
        each_fixed = detector_worth * MAX_PASSES / max(fixed, MAX_PASSES)
        passes = each * driven + each_fixed * fixed
        total = each * (report_kmh[cell] + path_kmh[cell]) + each_fixed * detector_kmh[cell]
        values[0, index], values[1, index] = total / passes - background_kmh[at], passes
        values[2, index] = confirmed[cell] / (driven + fixed)
    return Observations(row, column, values[0], values[1], values[2], source)
