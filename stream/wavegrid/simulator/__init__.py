"""A freeway with known speeds and known faults, for the demo, the tests and the benchmarks."""

from wavegrid.simulator.faults import Fault
from wavegrid.simulator.scenario import SOME_FAULTS, Faults, Scenario
from wavegrid.simulator.simulation import Simulation, episodes, simulate

__all__ = ["SOME_FAULTS", "Fault", "Faults", "Scenario", "Simulation", "episodes", "simulate"]
