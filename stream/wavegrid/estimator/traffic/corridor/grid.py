"""Resamples the maps of consecutive segments to one even grid."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.model.probes import Floats


class Part(NamedTuple):
    start_m: float
    """Where the map's segment starts on the grid. Negative if the grid starts within it."""
    speed_map: SpeedMap


class Joined(NamedTuple):
    speed_map: SpeedMap
    """As one long segment would have it, but NaN wherever no part lies."""
    age_s: Floats
    free_flow_kmh: Floats
    slow_ahead: Floats
    """Each segment's own."""


def join_maps(parts: Sequence[Part], time_s: float, length_m: float, cell_m: float) -> Joined:
    """Takes at least one map, each with speeds. An earlier map gives its forecast for `time_s`."""
    cells = max(1, math.ceil(length_m / cell_m - 1e-6))
    edges_m = np.minimum(np.arange(cells + 1) * cell_m, length_m)
    middles_m = (edges_m[:-1] + edges_m[1:]) / 2
    maps = [part.speed_map for part in parts]
    tick_s, history = maps[0].tick_s, min(each.live_row for each in maps)
    forecast = max(len(np.asarray(each.speed_kmh)) - 1 - each.live_row for each in maps)
    speed, sigma = np.full((2, history + 1 + forecast, cells), np.nan)
    age_s, free_flow_kmh, slow_ahead = np.full((3, cells), np.nan)
    for start_m, each in parts:
        first, stop = np.searchsorted(middles_m, [start_m, start_m + each.length_m]).tolist()
        if first == stop:
            continue
        rows, span = np.asarray(each.speed_kmh), slice(first, stop)
        now = each.live_row + round((time_s - each.time_s) / tick_s)
        ticks = np.arange(now - history, now + forecast + 1).clip(0, len(rows) - 1)
        own = _Cells((edges_m[first : stop + 1] - start_m) / each.cell_m, rows.shape[1])
        speed[:, span] = own.mean(rows[ticks])
        if each.sigma_kmh is not None:
            sigma[:, span] = own.mean(each.sigma_kmh[ticks])
        if each.age_s is not None:
            age_s[span] = own.max(each.age_s) + max(time_s - each.time_s, 0.0)
        if each.free_flow_kmh is not None:
            free_flow_kmh[span] = own.mean(each.free_flow_kmh)
        if each.slow_ahead is not None:
            slow_ahead[span] = own.max(each.slow_ahead)
    whole = SpeedMap(
        segment="",
        id="",
        time_s=time_s,
        start_s=time_s - (history + 1) * tick_s,
        tick_s=tick_s,
        cell_m=cell_m,
        length_m=length_m,
        status="live",
        valid_until_s=min(each.valid_until_s for each in maps),
        speed_kmh=speed,
        sigma_kmh=sigma,
    )
    return Joined(whole, age_s, free_flow_kmh, slow_ahead)


class _Cells:
    """Each cell of the grid takes a map's cells whose middles it holds, or else the nearest."""

    def __init__(self, edges: Floats, cells: int) -> None:
        firsts = np.ceil(edges - 0.5 - 1e-6).astype(np.intp).clip(0, cells)
        counts, nearest = np.diff(firsts), ((edges[:-1] + edges[1:]) / 2).astype(np.intp)
        self._firsts = np.where(counts > 0, firsts[:-1], nearest).clip(0, cells - 1)
        self._counts = counts.clip(1)
        self._stop = int(self._firsts[-1] + self._counts[-1])
        self._coarser = counts.max() > 1

    def mean(self, values: Floats) -> Floats:
        if not self._coarser:
            return values[..., self._firsts]
        return np.add.reduceat(values[..., : self._stop], self._firsts, axis=-1) / self._counts

    def max(self, values: Floats) -> Floats:
        if not self._coarser:
            return values[self._firsts]
        return np.maximum.reduceat(values[: self._stop], self._firsts)
