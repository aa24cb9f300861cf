"""A simulation as files."""

import csv
from dataclasses import asdict, astuple, fields
from pathlib import Path

from wavegrid.evaluation.arrays import write_array
from wavegrid.simulator.faults import Fault
from wavegrid.simulator.simulation import Simulation


def write_simulation(simulation: Simulation, out: Path) -> None:
    """Writes probes.csv, faults.csv, truth.npy and truth.json."""
    out.mkdir(parents=True, exist_ok=True)
    columns = ("vehicle_id", "time_s", "position_m", "speed_kmh")
    with (out / "probes.csv").open("w", newline="") as file:
        csv.writer(file).writerow(columns)
        values = (getattr(simulation.probes, name).tolist() for name in columns)
        csv.writer(file).writerows(zip(*values, strict=True))
    with (out / "faults.csv").open("w", newline="") as file:
        csv.writer(file).writerow(field.name for field in fields(Fault))
        csv.writer(file).writerows(map(astuple, simulation.faults))
    scenario = asdict(simulation.scenario)
    write_array(out / "truth.npy", simulation.truth, simulation.raster, scenario=scenario)
