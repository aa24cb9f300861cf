"""A scenario, run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegrid.probes import Floats, Probes
from wavegrid.simulator.faults import Fault, faulty_reports
from wavegrid.simulator.road import Road, Trip
from wavegrid.simulator.scenario import Scenario
from wavegrid.simulator.sensors import is_connected, report
from wavegrid.simulator.truth import true_speeds
from wavegrid_solver.raster import Raster

TICK_S = 5.0


@dataclass(frozen=True)
class Simulation:
    scenario: Scenario
    raster: Raster
    probes: Probes
    """What the connected vehicles reported, faults included, by time."""
    faults: list[Fault]
    trips: list[Trip]
    """The true movement of every vehicle."""

    @cached_property
    def truth(self) -> Floats:
        """Mean speed of all vehicles in km/h as `[cell, tick]`, NaN where nobody drove."""
        return true_speeds(self.trips, self.raster)

    def trajectories(self) -> Probes:
        """What would be reported if every vehicle were connected and none were faulty."""
        return Probes.join([report(trip, self.scenario) for trip in self.trips]).by_time()


def episodes(scenario: Scenario) -> Iterator[Simulation]:
    """One road for ever, `duration_s` at a time, each part with the scenario's faults anew."""
    road = Road(scenario)
    ticks = math.ceil(scenario.duration_s / TICK_S)
    while True:
        raster = Raster(scenario.segment().cells, scenario.cell_m, road.time_s, ticks, TICK_S)
        trips = road.drive(ticks * TICK_S)
        connected = [trip for trip in trips if is_connected(trip, scenario)]
        probes, faults = faulty_reports(connected, scenario, raster.start_s)
        probes = replace(probes, origin=np.arange(len(probes)))
        yield Simulation(scenario, raster, probes, faults, trips)


def simulate(scenario: Scenario | None = None) -> Simulation:
    """The scenario from time 0. The same scenario always gives the same result."""
    return next(episodes(scenario or Scenario()))
