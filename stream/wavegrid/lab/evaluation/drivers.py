"""Drives to score warnings against, where each lane's true speeds are not known."""

import numpy as np

from wavegrid.lab.evaluation.trips import split_trips
from wavegrid.lab.evaluation.warnings import Drives, drives, signs_and_ticks
from wavegrid.model.messages.outputs import SLOW_AHEAD_KMH, SLOW_AHEAD_M
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver.raster import Raster


def through_mean_speeds(truth_kmh: Floats, raster: Raster) -> Drives:
    """Drives through the mean speeds as one lane. Unknown cells are interpolated."""
    filled, cells = truth_kmh.copy(), np.arange(raster.cells)
    known = ~np.isnan(truth_kmh)
    for tick in np.flatnonzero(known.any(axis=0)):
        filled[:, tick] = np.interp(cells, cells[known[:, tick]], truth_kmh[known[:, tick], tick])
    return drives(filled[None], raster.cell_m, raster.tick_s, empty_is_free=False)


def of_vehicles(probes: Probes, raster: Raster) -> Drives:
    """Drives from real tracks: one for each vehicle and each sign that it passes."""
    signs_m, ticks = signs_and_ticks(raster.cells * raster.cell_m, raster.ticks, raster.tick_s)
    start_kmh, lowest_kmh = np.full((2, len(ticks), len(signs_m)), np.nan)
    rows = {tick: row for row, tick in enumerate(ticks.tolist())}
    vehicles = probes[~probes.detector]
    for trip in (vehicles[own] for own in split_trips(vehicles)):
        position_m = np.maximum.accumulate(trip.position_m)
        for sign in np.flatnonzero((signs_m >= position_m[0]) & (signs_m < position_m[-1])):
            from_m, to_m = signs_m[sign], signs_m[sign] + SLOW_AHEAD_M
            passed_s = np.interp(from_m, position_m, trip.time_s)
            row = rows.get(int((passed_s - raster.start_s) // raster.tick_s) - 1)
            speed_kmh = np.interp(from_m, position_m, trip.speed_kmh)
            met_kmh = trip.speed_kmh[(position_m >= from_m) & (position_m < to_m)]
            least_kmh = met_kmh.min(initial=speed_kmh)
            # A track that ends early can show a queue, but not that the road was clear.
            if row is None or (position_m[-1] < to_m and least_kmh >= SLOW_AHEAD_KMH):
                continue
            # Of two that pass in one tick, the one that met slower traffic counts.
            if not lowest_kmh[row, sign] <= least_kmh:
                start_kmh[row, sign], lowest_kmh[row, sign] = speed_kmh, least_kmh
    return Drives(signs_m, ticks, start_kmh, lowest_kmh)
