"""A simulation as files."""

import csv
from dataclasses import asdict, astuple, fields
from pathlib import Path

import numpy as np

from wavegrid.intake.files.export import write_csv
from wavegrid.lab.array_file import write_array
from wavegrid.lab.simulator.faults import Fault
from wavegrid.lab.simulator.lanes import LANES_FILE, TICK_S
from wavegrid.lab.simulator.scenes import CELL_M, SceneRun
from wavegrid.lab.simulator.simulation import Simulation
from wavegrid_solver.raster import Raster


def write_simulation(simulation: Simulation, out: Path) -> None:
    """Writes probes.csv, faults.csv, truth.npy, truth.json and, for lanes, lanes.npz."""
    out.mkdir(parents=True, exist_ok=True)
    write_csv(out / "probes.csv", simulation.probes, line_end="\r\n")
    if simulation.lanes and simulation.scenario.has_lanes:
        np.savez_compressed(out / LANES_FILE, speed_kmh=simulation.lanes.speed_kmh)
    with (out / "faults.csv").open("w", newline="") as file:
        csv.writer(file).writerow(field.name for field in fields(Fault))
        csv.writer(file).writerows(map(astuple, simulation.faults))
    scenario = asdict(simulation.scenario)
    write_array(out / "truth.npy", simulation.truth, simulation.raster, scenario=scenario)


def write_scene(run: SceneRun, out: Path) -> None:
    """Writes probes.csv, truth.npy, truth.json and lanes.npz, which also has the trips."""
    out.mkdir(parents=True, exist_ok=True)
    write_csv(out / "probes.csv", run.probes, line_end="\r\n")
    lanes_kmh = run.lanes_kmh.astype(np.float32)
    np.savez_compressed(out / LANES_FILE, speed_kmh=lanes_kmh, trips=run.trips)
    cells, ticks = run.mean_kmh.shape
    raster = Raster(cells, CELL_M, 0.0, ticks, TICK_S)
    write_array(out / "truth.npy", run.mean_kmh, raster, scene=asdict(run.scene))
