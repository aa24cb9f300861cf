"""Short roads with six honest vehicles a minute and some invented ones."""

from dataclasses import replace
from functools import cache

import numpy as np

from tests.helpers.trips import run
from wavegrid import Probes
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.lab.simulator.spoofing import spoofed_runs, with_spoofing

ROAD = Scenario(1200, 30, 600, lanes=2, flow_vph=1200, share=0.15, interval_s=2, gps_m=2, lag_s=1)


def road(seed, *, queue, **changes):
    """Free flow, or a road that is blocked for some minutes."""
    state = {"bottleneck": "blockage"} if queue else {"free_flow": True}
    return replace(ROAD, seed=seed, **state, **changes)


@cache
def honest(scenario):
    return simulate(scenario).probes


def with_invented(scenario, kind, *, mid_road=False, a_minute=3):
    scenario_with = with_spoofing(scenario, kind, a_minute, mid_road=mid_road)
    runs = [probes for _, probes in spoofed_runs(scenario_with, 0)]
    return Probes.join([honest(scenario), *runs]).by_arrival()


def listed(output):
    """For each map, whether it lists a queue."""
    return np.array([bool(speed_map.queues) for speed_map in output.maps])


@cache
def really_listed(scenario):
    return listed(run(honest(scenario), segment=scenario.segment()))


def missed_s(scenario, output):
    """How much later the real queue is first listed, and for how long it is dropped after that."""
    real, shown = really_listed(scenario), listed(output)
    ticks = min(len(real), len(shown))
    missed = real[:ticks] & ~shown[:ticks]
    since = np.logical_or.accumulate(real[:ticks] & shown[:ticks])
    return 5 * int((missed & ~since).sum()), 5 * int((missed & since).sum())
