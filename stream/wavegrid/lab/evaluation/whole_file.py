"""Prepares a whole file for one solve, as `estimate`, `evaluate` and `train` need it."""

import math
from collections import Counter
from pathlib import Path

import numpy as np

from wavegrid.intake.files.read import ProbeFile
from wavegrid.lab.array_file import check_size
from wavegrid.lab.console import by_reason, echo
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.plausibility import keep_plausible
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver.raster import Raster

TICK_S = 5.0
CONTEXT_S = 300.0
"""Probes this far outside the chosen times still inform their edges."""


def cover(
    probes: Probes, segment: Segment, start_s: float | None, end_s: float | None, remedy: str
) -> tuple[Probes, Raster]:
    """The whole ticks that hold these times, or else the probes, and the probes that matter."""
    first_s, last_s = probes.time_s[[0, -1]]
    for flag, time_s in (("--start-s", start_s), ("--end-s", end_s)):
        if time_s is not None and not abs(time_s) < 1e11:
            raise WavegridError(f"{flag} must be a time in seconds")
    if start_s is not None and end_s is not None and start_s >= end_s:
        raise WavegridError("--start-s must be before --end-s")
    first = int((first_s if start_s is None else start_s) // TICK_S)
    last = int(last_s // TICK_S) + 1 if end_s is None else math.ceil(end_s / TICK_S)
    near = (probes.time_s >= first * TICK_S - CONTEXT_S) & (
        probes.time_s < last * TICK_S + CONTEXT_S
    )
    span = f"the probes run from {first_s:.0f} to {last_s:.0f} s"
    if first >= last or not near.any():
        raise WavegridError(f"{span}, outside the times asked for: change --start-s or --end-s")
    raster = Raster(segment.cells, segment.cell_m, first * TICK_S, last - first, TICK_S)
    check_size(raster, f"{span}; {remedy}")
    return probes[near], raster


def write_csv(path: Path, speed_kmh: Floats, raster: Raster) -> None:
    """One line for each tick and cell, placed by their starts. An unknown speed is left empty."""
    starts_m = [f"{round(start_m, 6):.12g}" for start_m in np.arange(raster.cells) * raster.cell_m]
    with path.open("w", newline="") as file:
        file.write("time_s,position_m,speed_kmh\n")
        for tick, column in enumerate(speed_kmh.T):
            time_s = f"{raster.start_s + tick * raster.tick_s:.0f}"
            speeds = ["" if math.isnan(speed) else f"{speed:.1f}" for speed in column.tolist()]
            cells = zip(starts_m, speeds, strict=True)
            file.writelines(f"{time_s},{start_m},{speed}\n" for start_m, speed in cells)


def usable(reading: ProbeFile, segment: Segment) -> Probes:
    """The probes that an estimator of this segment would accept, by time. It prints the rest."""
    probes, rejections = keep_plausible(reading.probes, segment)
    rejected = by_reason(Counter({each.reason: len(each.probes) for each in rejections}))
    if not len(probes):
        raise reading.report.error(f"no probe is usable on {segment.length_m:g} m: {rejected}")
    if rejections:
        echo(f"  rejected: {rejected}")
    return probes.by_time()
