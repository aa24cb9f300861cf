"""The true speeds, flows and densities of simulated trips."""

from collections.abc import Iterable

import numpy as np

from wavegrid.lab.simulator.lanes import FlowAndDensity
from wavegrid.lab.simulator.single_lane import Trip
from wavegrid.model.probes import Floats
from wavegrid_solver.raster import Raster


def true_speeds(trips: Iterable[Trip], raster: Raster) -> Floats:
    """Distance driven over time spent (Edie's mean) as `[cell, tick]`, NaN where nobody drove."""
    flow_vph, density_vpkm = true_counts(trips, raster)
    spent_s = density_vpkm / 1000 * raster.cell_m * raster.tick_s
    return flow_vph / np.where(spent_s > 1e-6, density_vpkm, np.nan)


def true_counts(trips: Iterable[Trip], raster: Raster) -> FlowAndDensity:
    edges_m = np.arange(raster.cells + 1) * raster.cell_m
    driven_m, spent_s = np.zeros((2, raster.cells, raster.ticks))
    for trip in trips:
        # Cut at every cell edge too, since a fast car crosses several cells in one step.
        times = np.union1d(trip.time_s, np.interp(edges_m, trip.position_m, trip.time_s))
        positions = np.interp(times, trip.time_s, trip.position_m)
        cell = ((positions[1:] + positions[:-1]) / 2 // raster.cell_m).astype(int)
        tick = (((times[1:] + times[:-1]) / 2 - raster.start_s) // raster.tick_s).astype(int)
        inside = (cell >= 0) & (cell < raster.cells) & (tick >= 0) & (tick < raster.ticks)
        np.add.at(driven_m, (cell[inside], tick[inside]), np.diff(positions)[inside])
        np.add.at(spent_s, (cell[inside], tick[inside]), np.diff(times)[inside])
    area = raster.cell_m * raster.tick_s
    return FlowAndDensity(3600 * driven_m / area, 1000 * spent_s / area)
