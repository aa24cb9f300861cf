"""Draws the patches of a window that K is fitted to: some cells, and others to predict them."""

import math
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wavegrid_solver.compiled import Float32Array, Floats, Indices, jit
from wavegrid_solver.grid import ObliqueGrid, Observations

_OWN_CELLS, _OTHERS_CELLS = 24, 128  # Of a source that is held out, and of those that predict it
_FROM_THE_PAST = 0.5  # The share of such patches that, like the live row, see nothing later
_PATCH_ROWS, _DOWNSTREAM_ROWS = 40, 8
_HELD_OUT_S = 50.0
_NEWEST_CELLS, _OLDER_CELLS = 40, 96


@dataclass(frozen=True, slots=True)
class Patch:
    newest: int
    """The number of cells, at the start, that are predicted from the rest."""
    time_s: Float32Array
    position_m: Float32Array
    departure_kmh: Float32Array
    """From the road's background speed."""
    passes: Float32Array
    """The weight of each cell, in vehicle passes."""


def draw_patch(
    grid: ObliqueGrid, seen: Observations, live: int, random: np.random.Generator
) -> Patch | None:
    """The newest cells of a random stretch, and a sample of older ones that favours the recent."""
    drawn = random.integers(-_DOWNSTREAM_ROWS, max(grid.rows - _PATCH_ROWS, 0) + _DOWNSTREAM_ROWS)
    if np.count_nonzero(seen.source) == len(seen.source):
        return None
    first = max(min(int(drawn), grid.rows - _PATCH_ROWS), 0)
    last = first + _PATCH_ROWS
    inside = (seen.row >= first) & (seen.row < last) & (seen.source == 0)
    age = live - round(_HELD_OUT_S / grid.tick_s) - seen.column
    # Waves come from downstream, so at that end of a stretch the patch has less data than the map.
    informed = seen.row < (last - _DOWNSTREAM_ROWS if last < grid.rows else last)
    newest = random.permutation(np.flatnonzero(inside & informed & (age < 0)))[:_NEWEST_CELLS]
    older = np.flatnonzero(inside & (age >= 0))
    if len(newest) < 4 or len(older) < 20:
        return None
    distance = (age[older] + 3) * random.uniform(0.15, 1, len(older))
    cells = np.concatenate([newest, older[_nearest(distance, _OLDER_CELLS)]])
    return _patch(grid, seen, cells, len(newest))


def hold_out_source(
    grid: ObliqueGrid, seen: Observations, live: int, random: np.random.Generator
) -> Patch | None:
    """A stretch of one vehicle's recent cells, and the other vehicles' that are nearest to them."""
    recent = np.flatnonzero((seen.column > live - _HELD_OUT_S / grid.tick_s) & (seen.source != 0))
    if not len(recent):
        return None
    centre = recent[random.integers(len(recent))]
    own = np.flatnonzero((seen.source == seen.source[centre]) & (seen.passes > 0.2))
    apart = np.abs(seen.row[own] - seen.row[centre]) + np.abs(
        seen.column[own] - seen.column[centre]
    )
    held_out = own[_nearest(apart, _OWN_CELLS)]
    before = math.inf
    if len(held_out) and random.random() < _FROM_THE_PAST:
        before = float(median(seen.column[held_out].tolist()))
    if len(held_out) < 3:
        return None
    others, distance = _others(seen, int(centre), held_out, before)
    if len(others) < 10:
        return None
    cells = np.concatenate([held_out, others[_nearest(distance, _OTHERS_CELLS)]])
    return _patch(grid, seen, cells, len(held_out))


@jit
def _others(
    seen: Observations, centre: int, held_out: Indices, before: float
) -> tuple[Indices, Floats]:
    """Other sources' cells before a column, and their squared distance, mostly across the waves."""
    row, column, source = seen.row, seen.column, seen.source
    first = last = row[held_out[0]] + column[held_out[0]]
    for cell in held_out:
        first, last = min(first, row[cell] + column[cell]), max(last, row[cell] + column[cell])
    others, distance, count = np.empty(len(row), np.intp), np.empty(len(row)), 0
    for cell in range(len(row)):
        wave = row[cell] + column[cell]
        across = max(first - wave, wave - last, 0) + 0.3 * abs(wave - row[centre] - column[centre])
        others[count] = cell
        distance[count] = across**2 + (row[cell] - row[centre]) ** 2 * (1 / 9)
        count += source[cell] != source[centre] and column[cell] < before
    return others[:count], distance[:count]


def _nearest(distance: NDArray[Any], count: int) -> Indices:
    """The start of a stable `argsort`."""
    if len(distance) <= count:
        return distance.argsort(kind="stable")
    near = (distance <= np.partition(distance, count)[count]).nonzero()[0]
    return near[distance[near].argsort(kind="stable")[:count]]


def _patch(grid: ObliqueGrid, seen: Observations, cells: Indices, held_out: int) -> Patch:
    time_s, position_m = grid.centres(seen.row[cells], seen.column[cells])
    return Patch(
        held_out,
        time_s.astype(np.float32),
        position_m.astype(np.float32),
        seen.departure_kmh[cells],
        seen.passes[cells],
    )
