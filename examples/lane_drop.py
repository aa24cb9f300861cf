"""A motorway in SUMO that narrows from three lanes to two, driven through TraCI.

This is the road of closed_loop.py. It knows nothing of wavegrid.
"""

import random
import subprocess
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import traci
from traci.constants import VAR_ACCELERATION, VAR_POSITION, VAR_SPEED

DROP_M, LENGTH_M = 3500, 4000
SIGNS_M = range(500, DROP_M, 500)  # Their limits end at the drop.
TOP_KMH = 120
# Shares of the time, and vehicles an hour. The peak is more than two lanes can carry.
DEMAND = ((0.2, 2400), (0.5, 4200), (0.3, 2400))
REPORTING_SHARE = 0.05
STEP_S, TICK_S = 1.0, 5
EASING_MPS2 = 1.0  # How a driver slows for a sign
HARD_MPS2 = 3.0
FAST_KMH = 70
TRUE_CELL_M = 100
# With validation on, SUMO would fetch its schemas from the network.
_OFFLINE = ["--xml-validation", "never", "--xml-validation.net", "never"]


class Tick(NamedTuple):
    time_s: float
    reports: list[tuple[float, float, float, str]]
    """Time, position, speed and id: one a second from each vehicle that reports."""
    true_kmh: dict[int, float]
    """The mean speed of all vehicles in the tick, by the start of each cell that had one."""


class Outcome(NamedTuple):
    vehicles: int
    travel_time_s: float
    """The mean, with any wait to enter."""
    hard_brakings: int
    fast_hard_brakings: int
    """Those that began above FAST_KMH, as at the back of a queue."""


def build(folder: Path, duration_s: float) -> None:
    top_mps, flows, start_s = TOP_KMH / 3.6, [], 0.0
    for number, (share, flow_vph) in enumerate(DEMAND):
        flows.append(
            f'<flow id="{number}" type="car" from="wide" to="narrow" begin="{start_s}" '
            f'end="{start_s + share * duration_s}" vehsPerHour="{flow_vph}" '
            'departLane="free" departSpeed="25"/>'
        )
        start_s += share * duration_s
    files = {
        "nodes": f'<node id="start" x="0" y="0"/><node id="end" x="{LENGTH_M}" y="0"/>'
        f'<node id="drop" x="{DROP_M}" y="0"/>',
        "edges": f'<edge id="wide" from="start" to="drop" numLanes="3" speed="{top_mps}"/>'
        f'<edge id="narrow" from="drop" to="end" numLanes="2" speed="{top_mps}"/>',
        # Under IDM a driver chooses how hard to brake. SUMO's default model always brakes fully.
        "routes": '<vType id="car" carFollowModel="IDM" accel="1.2" decel="2.0" tau="1.2" '
        f'speedFactor="normc(1,0.08,0.8,1.2)"/>{"".join(flows)}',
    }
    for tag, elements in files.items():
        (folder / f"{tag}.xml").write_text(f"<{tag}>{elements}</{tag}>")
    call = ["netconvert", *_OFFLINE, "-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml"]
    subprocess.run(call, cwd=folder, check=True, capture_output=True)


class _Driver:
    def __init__(self, name: str, reports: bool) -> None:
        self.name, self.reports = name, reports
        self.braking = False
        self._factor = traci.vehicle.getSpeedFactor(name)
        self._limit_kmh, self._signs_passed = TOP_KMH, 0
        self._cap_mps = self._factor * TOP_KMH / 3.6

    def obey(self, position_m: float, speed_mps: float, limits_kmh: list[int]) -> None:
        """Applies the limit of each sign passed, scaled by the driver's own speed factor."""
        if position_m >= DROP_M:
            self._limit_kmh = TOP_KMH
        elif self._signs_passed < len(SIGNS_M) and position_m >= SIGNS_M[self._signs_passed]:
            self._limit_kmh = limits_kmh[self._signs_passed]
            self._signs_passed += 1
        eased_mps = min(self._cap_mps, speed_mps) - EASING_MPS2 * STEP_S
        cap_mps = max(self._factor * self._limit_kmh / 3.6, eased_mps)
        if cap_mps != self._cap_mps:
            self._cap_mps = cap_mps
            traci.vehicle.setMaxSpeed(self.name, cap_mps)


def drive(folder: Path, seed: int, control: Callable[[Tick], list[int]]) -> Outcome:
    """Runs until the last vehicle has left. Every tick, `control` gives the signs' limits."""
    traci.start(
        [
            *("sumo", *_OFFLINE, "--xml-validation.routes", "never"),
            *("-n", str(folder / "net.xml"), "-r", str(folder / "routes.xml")),
            *("--seed", str(seed), "--step-length", str(STEP_S), "--time-to-teleport", "-1"),
            *("--collision.action", "warn", "--no-step-log", "--no-warnings"),
        ]
    )
    try:
        return _drive(seed, control)
    finally:
        traci.close()


def _drive(seed: int, control: Callable[[Tick], list[int]]) -> Outcome:
    drivers: dict[str, _Driver] = {}
    limits_kmh = [TOP_KMH] * len(SIGNS_M)
    reports, speeds_kmh = [], defaultdict(list)
    spent_s, brakings_kmh = 0.0, []
    while traci.simulation.getMinExpectedNumber():
        traci.simulationStep()
        time_s = traci.simulation.getTime()
        for name in traci.simulation.getDepartedIDList():
            reporting = random.Random(f"{seed} {name}").random() < REPORTING_SHARE
            drivers[name] = _Driver(name, reporting)
            traci.vehicle.subscribe(name, [VAR_POSITION, VAR_SPEED, VAR_ACCELERATION])
        vehicles = traci.vehicle.getAllSubscriptionResults()
        spent_s += STEP_S * (len(vehicles) + len(traci.simulation.getPendingVehicles()))
        for name, state in vehicles.items():
            driver, position_m, kmh = drivers[name], state[VAR_POSITION][0], 3.6 * state[VAR_SPEED]
            if state[VAR_ACCELERATION] <= -HARD_MPS2 and not driver.braking:
                brakings_kmh.append(kmh - 3.6 * state[VAR_ACCELERATION] * STEP_S)
            driver.braking = state[VAR_ACCELERATION] <= -HARD_MPS2
            driver.obey(position_m, state[VAR_SPEED], limits_kmh)
            speeds_kmh[int(position_m // TRUE_CELL_M) * TRUE_CELL_M].append(kmh)
            if driver.reports and time_s % 1 == 0:
                reports.append((time_s, min(position_m, LENGTH_M), kmh, name))
        # A second after each tick's end, which is when the service closes that tick.
        if time_s % TICK_S == 1:
            true_kmh = {cell_m: fmean(kmh) for cell_m, kmh in speeds_kmh.items()}
            limits_kmh = control(Tick(time_s, reports, true_kmh))
            reports, speeds_kmh = [], defaultdict(list)
    fast = sum(kmh > FAST_KMH for kmh in brakings_kmh)
    return Outcome(len(drivers), spent_s / len(drivers), len(brakings_kmh), fast)
