"""False reports, each with its label."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from wavegrid.lab.simulator.lanes import TICK_S
from wavegrid.lab.simulator.scenario import Scenario
from wavegrid.lab.simulator.spoofing import SpoofKind, spoofed_runs
from wavegrid.model.probes import Probes

FaultKind = Literal["too_slow", "too_fast", "stuck", "scaled", "flooding", "parked", SpoofKind]

_MPH_PER_KMH = 0.621371
_FLOOD_INTERVAL_S = 0.02
_PARKED_S = 240.0


@dataclass(frozen=True, slots=True)
class Fault:
    """A run of reports from one vehicle. The time and position are its middle report's."""

    kind: FaultKind
    vehicle_id: str
    time_s: float
    position_m: float
    start_s: float
    end_s: float


def _label(kind: FaultKind, run: Probes) -> Fault:
    middle = len(run) // 2
    values = run.time_s[middle], run.position_m[middle], run.time_s[0], run.time_s[-1]
    return Fault(kind, run.vehicle_id[0], *map(float, values))


def add_spikes(
    probes: Probes, too_slow: int, too_fast: int, cell_m: float, random: np.random.Generator
) -> tuple[Probes, list[Fault]]:
    """The two corruptions of He et al., each hitting a vehicle's reports in one cell and tick.

    Speeds of 50 km/h or more lose 50, and speeds of 5 km/h or less gain 80.
    """
    speed_kmh, faults = probes.speed_kmh.copy(), []
    cell, tick = probes.position_m // cell_m, probes.time_s // TICK_S
    plans: list[tuple[FaultKind, int, float]] = [
        ("too_slow", too_slow, -50.0),
        ("too_fast", too_fast, 80.0),
    ]
    for kind, count, change_kmh in plans:
        eligible = probes.speed_kmh >= 50 if change_kmh < 0 else probes.speed_kmh <= 5
        for _ in range(count):
            if not eligible.any():
                break
            row = random.choice(np.flatnonzero(eligible))
            near = np.flatnonzero(np.abs(tick - tick[row]) <= 1)
            near = near[probes.vehicle_id[near] == probes.vehicle_id[row]]
            fits = eligible[near] & (cell[near] == cell[row]) & (tick[near] == tick[row])
            # One unbroken run, well apart from the vehicle's other spikes, is one event.
            run = np.cumsum(~fits)
            hit = near[fits & (run == run[near == row])]
            speed_kmh[hit] = (speed_kmh[hit] + change_kmh).round(2)
            eligible[near if probes.vehicle_id[row] else hit] = False
            faults.append(_label(kind, probes[hit]))
    return replace(probes, speed_kmh=speed_kmh), faults


def faulty_reports(
    trips: list[Probes], again: Callable[[int, float], Probes], scenario: Scenario, start_s: float
) -> tuple[Probes, list[Fault]]:
    """The reports of these trips with the scenario's faults, at most one kind to a vehicle.

    `again` gives a trip's reports at another interval.
    """
    random = np.random.default_rng([scenario.seed, 4, int(start_s)])
    wanted = scenario.faults
    valid = dict(enumerate(trips))
    # A fault in a vehicle that is seen only briefly could not be detected.
    half_m = min(scenario.length_m, 1000) / 2
    long = [i for i, run in valid.items() if len(run) and np.ptp(run.position_m) > half_m]
    kinds: list[FaultKind] = ["stuck"] * wanted.stuck
    kinds += ["scaled"] * wanted.scaled
    kinds += ["flooding"] * wanted.flooding

    runs: list[tuple[FaultKind, Probes]] = []
    for kind, index in zip(kinds, random.permutation(long), strict=False):
        run = valid.pop(index)
        if kind == "flooding":
            runs.append((kind, again(index, _FLOOD_INTERVAL_S)))
        else:
            factor = _MPH_PER_KMH if kind == "scaled" else 0.0
            runs.append((kind, replace(run, speed_kmh=(run.speed_kmh * factor).round(2))))
    for number in range(wanted.parked):
        name = f"parked-{start_s:.0f}-{number}"
        runs.append(("parked", _parked(name, scenario, start_s, random)))
    runs += spoofed_runs(scenario, start_s)

    too_fast = 0 if scenario.free_flow else wanted.spikes // 2
    rest = Probes.join(list(valid.values()))
    rest, faults = add_spikes(rest, wanted.spikes - too_fast, too_fast, scenario.cell_m, random)
    faults += [_label(kind, run) for kind, run in runs]
    probes = Probes.join([rest, *(run for _, run in runs)]).by_time()
    return probes, sorted(faults, key=lambda fault: fault.time_s)


def _parked(name: str, scenario: Scenario, start_s: float, random: np.random.Generator) -> Probes:
    stay_s = min(_PARKED_S, scenario.duration_s / 2)
    first_s = start_s + random.uniform(0.3, 0.9) * (scenario.duration_s - stay_s)
    time_s = (first_s + np.arange(0, stay_s, scenario.interval_s)).round(2)
    place_m = random.uniform(0.2, 0.8) * scenario.length_m
    position_m = random.normal(place_m, scenario.noise_m, len(time_s)).round(2)
    return Probes.of(time_s, position_m, np.zeros(len(time_s)), name)
