"""Cases from each kind of input: the simulator, full trajectories, a truth array, probes alone."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wavegrid.intake.files.extent import fit_segment
from wavegrid.intake.files.options import ReadOptions
from wavegrid.lab.array_file import read_array
from wavegrid.lab.console import echo, read_and_print
from wavegrid.lab.evaluation.case import Case, cell_means, drawn, held_out
from wavegrid.lab.evaluation.trips import find_trips
from wavegrid.lab.evaluation.warnings import Drives, drives
from wavegrid.lab.evaluation.whole_file import TICK_S, cover, usable
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.lab.simulator.lanes import LANES_FILE, read_lane_array
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import printable
from wavegrid_solver.raster import Raster

Conditions = dict[str, list[Case]]
"""The cases of one condition are averaged."""

DEFAULT_SHARE = 0.05
DEFAULT_HOLD_OUT = 0.2


@dataclass(frozen=True, slots=True)
class Sampling:
    """The flags that say which grid to use and which vehicles to choose. None was not given."""

    length_m: float | None
    cell_m: float | None
    shares: Sequence[float] | None
    hold_out: float | None
    seeds: range

    def __post_init__(self) -> None:
        if not all(0 < share < 1 for share in self.shares or ()):
            raise WavegridError("--share must be between 0 and 1: 0.05 is 5% of vehicles")
        if self.hold_out is not None and not 0 < self.hold_out < 1:
            raise WavegridError("--hold-out must be between 0 and 1: 0.2 is 20% of vehicles")


def from_simulator(roads: Sequence[str], sampling: Sampling) -> Conditions:
    """Each seed is other traffic, as well as another draw."""
    _refuse_hold_out(sampling)
    conditions: Conditions = {}
    for road in dict.fromkeys(roads):
        free = road.lower() == "free"
        try:
            wave_kmh = 18.0 if free else abs(float(road))
        except ValueError:
            wave_kmh = math.nan
        if not 10 <= wave_kmh <= 26:
            raise WavegridError(
                f"--simulate {printable(road)}: give a wave speed from 10 to 26 km/h, or free"
            )
        grid: dict[str, Any] = {"length_m": sampling.length_m, "cell_m": sampling.cell_m}
        grid = {name: value for name, value in grid.items() if value is not None}
        for seed in sampling.seeds:
            scenario = Scenario(**grid, wave_speed_kmh=-wave_kmh, free_flow=free, seed=seed)
            run = simulate(scenario)
            everyone = run.trajectories()
            for share in dict.fromkeys(sampling.shares or [DEFAULT_SHARE]):
                name = "free flow" if free else f"waves at {wave_kmh:g} km/h"
                case = drawn(scenario.segment(), run.raster, everyone, run.truth, share, seed)
                conditions.setdefault(f"{name}, {100 * share:g}%", []).append(case)
    return conditions


def from_files(
    files: Sequence[Path], options: ReadOptions, sampling: Sampling, *, trajectories: bool
) -> Conditions:
    """With no truth array, the truth comes from the vehicles that a method does not see."""
    conditions: Conditions = {}
    for file in files:
        reading = read_and_print(file, options)
        segment = fit_segment(reading.probes.position_m, sampling.length_m, sampling.cell_m)
        remedy = "evaluate a shorter file, or raise --cell-m"
        probes, raster = cover(usable(reading, segment), segment, None, None, remedy)
        is_ngsim = reading.report.format.startswith("NGSIM") and sampling.hold_out is None
        if trajectories or is_ngsim:
            _refuse_hold_out(sampling)
            echo(
                "  taken as every vehicle: their mean is the truth, and a share of them are probes"
            )
            truth = cell_means(probes, raster)
            for share in dict.fromkeys(sampling.shares or [DEFAULT_SHARE]):
                conditions.setdefault(f"{100 * share:g}% of vehicles", []).extend(
                    drawn(segment, raster, probes, truth, share, seed) for seed in sampling.seeds
                )
        else:
            _refuse_shares(sampling)
            share = sampling.hold_out or DEFAULT_HOLD_OUT
            echo("  no truth is given: some vehicles are held out, and their speeds predicted")
            conditions.setdefault(f"{100 * share:g}% held out", []).extend(
                held_out(segment, raster, probes, share, seed) for seed in sampling.seeds
            )
    return conditions


def from_truth(
    files: Sequence[Path],
    options: ReadOptions,
    sampling: Sampling,
    path: Path,
    start_s: float | None,
    *,
    by_name: bool = False,
) -> Conditions:
    """`by_name` groups the files by the share of vehicles in their names, as in `a_5pct.csv`."""
    _refuse_shares(sampling)
    _refuse_hold_out(sampling)
    truth, origin = read_array(path)
    cells, ticks = truth.shape
    length_m, cell_m = sampling.length_m, sampling.cell_m
    if origin:
        if origin.tick_s != TICK_S or cell_m not in (None, origin.cell_m):
            raise WavegridError(
                f"{path} has cells of {origin.cell_m:g} m and ticks of {origin.tick_s:g} s: "
                f"--cell-m must agree, and a tick must be {TICK_S:g} s"
            )
        cell_m, start_s = origin.cell_m, origin.start_s if start_s is None else start_s
    if cell_m is None:
        if length_m is None:
            raise WavegridError(f"{path} does not say how long its cells are: give --cell-m")
        cell_m = length_m / cells
    segment = fit_segment(np.empty(0), cells * cell_m if length_m is None else length_m, cell_m)
    if segment.cells != cells:
        raise WavegridError(
            f"{path} has {cells} cells by {ticks} ticks, but --length-m and --cell-m "
            f"make {segment.cells} cells: it must be [cell, tick]"
        )
    if (start_s := start_s or 0.0) % TICK_S != 0:
        raise WavegridError(f"--truth-start-s must be a multiple of {TICK_S:g}")

    raster = Raster(cells, cell_m, start_s, ticks, TICK_S)
    end_s = start_s + ticks * TICK_S
    by_lane = _drives_by_lane(path.with_name(LANES_FILE), raster)
    conditions: Conditions = {}
    for file in files:
        reading = read_and_print(file, options)
        probes = usable(reading, segment)
        if not ((probes.time_s >= start_s) & (probes.time_s < end_s)).any():
            raise reading.report.error(
                f"its probes start at {probes.time_s[0]:.0f} s, and none is within the truth's "
                f"{start_s:.0f} to {end_s:.0f} s: give --truth-start-s"
            )
        probes, _ = cover(probes, segment, start_s, end_s, "use a smaller truth")
        named = re.search(r"(\d+(\.\d+)?)(pct|%)", file.name) if by_name else None
        conditions.setdefault(f"{named[1]}% of vehicles" if named else "given probes", []).append(
            Case(
                segment,
                raster,
                probes,
                truth,
                find_trips(probes, segment.length_m),
                own_drives=by_lane,
            )
        )
    return conditions


def _drives_by_lane(path: Path, raster: Raster) -> Drives | None:
    """Drives through each lane's speeds. The file is optional, so a mismatch is no error."""
    if not path.is_file():
        return None
    try:
        lanes_kmh = read_lane_array(path)
    except WavegridError as error:
        echo(f"Warnings are scored on the truth's mean speeds. {error}")
        return None
    if lanes_kmh.shape[1:] != (raster.cells, raster.ticks):
        echo(f"Warnings are scored on the truth's mean speeds: {path} has other cells or ticks")
        return None
    echo(f"Warnings are scored on each lane's speeds, from {path}")
    return drives(lanes_kmh, raster.cell_m, raster.tick_s)


def _refuse_shares(sampling: Sampling) -> None:
    if sampling.shares:
        raise WavegridError(
            "--share and the experiments on shares draw probes from every vehicle: "
            "give NGSIM, a file with --trajectories, or --simulate"
        )


def _refuse_hold_out(sampling: Sampling) -> None:
    if sampling.hold_out is not None:
        raise WavegridError("--hold-out is for a file of probes that has no truth: leave it out")
