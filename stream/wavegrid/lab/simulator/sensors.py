"""The reports of a fault-free vehicle on its trip."""

import numpy as np

from wavegrid.lab.simulator.reporting import drift
from wavegrid.lab.simulator.scenario import Scenario
from wavegrid.lab.simulator.single_lane import Trip
from wavegrid.model.probes import Probes


def is_connected(trip: Trip, scenario: Scenario) -> bool:
    """Whether a vehicle reports. This stays the same from one episode to the next."""
    return np.random.default_rng([scenario.seed, 1, trip.number]).random() < scenario.share


def report(trip: Trip, scenario: Scenario, interval_s: float | None = None) -> Probes:
    """The trip's reports from the segment, with noise, rounded as a feed would round them."""
    interval_s = interval_s or scenario.interval_s
    own = np.random.default_rng([scenario.seed, 2, trip.number])
    phase_s, lag_s, drift_s = own.uniform(0, [interval_s, scenario.lag_s, 1e5])
    first_s, last_s = trip.time_s[[0, -1]]
    periods = np.arange(first_s // interval_s - 1, last_s // interval_s + 1)
    time_s = (periods * interval_s + phase_s).round(2)
    time_s = time_s[(time_s >= first_s) & (time_s < last_s)]

    random = np.random.default_rng([scenario.seed, 3, trip.number, int(first_s)])
    position_m = np.interp(time_s, trip.time_s, trip.position_m)
    position_m += scenario.gps_m * drift(time_s, drift_s)
    position_m = random.normal(position_m, scenario.noise_m).round(2)
    speed_kmh = np.interp(time_s - lag_s, trip.time_s, trip.speed_kmh)
    speed_kmh = random.normal(speed_kmh, scenario.noise_kmh)
    probes = Probes.of(time_s, position_m, speed_kmh.clip(0).round(2), f"car-{trip.number}")
    return probes[(position_m >= 0) & (position_m < scenario.length_m)]
