"""Runs a scenario, and returns its probes, faults and truth."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from wavegrid.lab.simulator.faults import Fault, faulty_reports
from wavegrid.lab.simulator.fleet import Fleet
from wavegrid.lab.simulator.lanes import TICK_S, FlowAndDensity, LaneSpeeds
from wavegrid.lab.simulator.multi_lane import MultiLaneRoad
from wavegrid.lab.simulator.reporting import delivered, detector_reports
from wavegrid.lab.simulator.scenario import Scenario
from wavegrid.lab.simulator.sensors import is_connected, report
from wavegrid.lab.simulator.single_lane import SingleLaneRoad, Trip
from wavegrid.lab.simulator.truth import true_counts, true_speeds
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver.raster import Raster


@dataclass(frozen=True)
class Simulation:
    scenario: Scenario
    raster: Raster
    probes: Probes
    """What the connected vehicles reported, faults included, by arrival."""
    faults: list[Fault]
    trips: list[Trip]
    """The true movement of every vehicle, on a road that is not given as `lanes`."""
    lanes: LaneSpeeds | None = None

    @cached_property
    def truth(self) -> Floats:
        """Mean speed of all vehicles in km/h as `[cell, tick]`, NaN where nobody drove."""
        return self.lanes.mean_kmh() if self.lanes else true_speeds(self.trips, self.raster)

    @cached_property
    def counted(self) -> FlowAndDensity | None:
        """The true flow and density, which measured lanes do not have."""
        return self.lanes.counted if self.lanes else true_counts(self.trips, self.raster)

    def trajectories(self) -> Probes:
        """What would be reported if every vehicle were connected and none were faulty."""
        return Probes.join([report(trip, self.scenario) for trip in self.trips]).by_time()


def episodes(scenario: Scenario) -> Iterator[Simulation]:
    """One road for ever, `duration_s` at a time, each part with the scenario's faults anew."""
    ticks = math.ceil(scenario.duration_s / TICK_S)
    if scenario.has_lanes:
        carriageway = MultiLaneRoad(scenario)
        stretches = (carriageway.drive(ticks) for _ in itertools.count())
        yield from _on_lanes(stretches, scenario, scenario.lanes or 1)
    else:
        road = SingleLaneRoad(scenario)
        yield from (_on_one_lane(road, ticks, scenario) for _ in itertools.count())


def simulate(scenario: Scenario | None = None, lanes: LaneSpeeds | None = None) -> Simulation:
    """The scenario from time 0. The same scenario always gives the same result.

    Given `lanes` take the place of the scenario's road.
    """
    scenario = scenario or Scenario()
    if lanes is None:
        return next(episodes(scenario))
    count, cells, ticks = lanes.speed_kmh.shape
    length_m, duration_s = cells * lanes.cell_m, ticks * TICK_S
    scenario = replace(scenario, length_m=length_m, cell_m=lanes.cell_m, duration_s=duration_s)
    return next(_on_lanes([lanes], scenario, count))


def _on_one_lane(road: SingleLaneRoad, ticks: int, scenario: Scenario) -> Simulation:
    raster = Raster(scenario.segment().cells, scenario.cell_m, road.time_s, ticks, TICK_S)
    trips = road.drive(ticks * TICK_S)
    connected = [trip for trip in trips if is_connected(trip, scenario)]
    probes, faults = faulty_reports(
        [report(trip, scenario) for trip in connected],
        lambda index, interval_s: report(connected[index], scenario, interval_s),
        scenario,
        raster.start_s,
    )
    lanes = None
    if scenario.detector_spacing_m:
        # Where nobody drove, nobody passes a detector either.
        speed_kmh = np.nan_to_num(true_speeds(trips, raster))
        lanes = LaneSpeeds(
            speed_kmh[None], scenario.cell_m, raster.start_s, true_counts(trips, raster)
        )
    return Simulation(scenario, raster, _as_received(probes, lanes, scenario), faults, trips)


def _on_lanes(
    stretches: Iterable[LaneSpeeds], scenario: Scenario, count: int
) -> Iterator[Simulation]:
    fleet = Fleet(scenario.feed(count), scenario.seed)
    for lanes in stretches:
        valid = fleet.drive(lanes)
        cuts = np.flatnonzero(valid.vehicle_id[1:] != valid.vehicle_id[:-1]) + 1
        runs = [valid[first:end] for first, end in itertools.pairwise([0, *cuts, len(valid)])]
        probes, faults = faulty_reports(runs, partial(_refilled, runs), scenario, lanes.start_s)
        probes = _as_received(probes, lanes, scenario)
        yield Simulation(scenario, lanes.raster, probes, faults, [], lanes)


def _refilled(runs: list[Probes], index: int, interval_s: float) -> Probes:
    run = runs[index]
    time_s = np.arange(run.time_s[0], run.time_s[-1], interval_s).round(2)
    position_m = np.interp(time_s, run.time_s, run.position_m).round(2)
    speed_kmh = np.interp(time_s, run.time_s, run.speed_kmh).round(2)
    return Probes.of(time_s, position_m, speed_kmh, run.vehicle_id[0])


def _as_received(probes: Probes, lanes: LaneSpeeds | None, scenario: Scenario) -> Probes:
    feed = scenario.feed()
    if lanes:
        probes = Probes.join([probes, detector_reports(lanes, feed, scenario.seed)])
        # The last cell may reach past the road's end.
        probes = probes[probes.position_m < scenario.length_m]
    return delivered(probes, feed)
