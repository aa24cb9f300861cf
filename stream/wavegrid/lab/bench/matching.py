"""Matching GPS reports to both carriageways of a 648 km freeway

The road is generated, unless WAVEGRID_BENCH_ROADS names centre-line files, separated as in PATH.
"""

import os
import time
from pathlib import Path

import numpy as np

from wavegrid.intake.files.road_file import read_road
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.intake.roads.matcher import MapMatcher
from wavegrid.lab.bench import BenchOptions, Figure
from wavegrid.model.centre_line import WGS84, CentreLine

_BATCH_ROWS = 2000
_REPORTS_A_VEHICLE = 100


def run(options: BenchOptions) -> list[Figure]:

    lines = _carriageways()
    fixes, line, position_m = _reports(lines, 20_000 if options.quick else 1_000_000)
    started = time.perf_counter()
    matcher = MapMatcher(lines)
    indexed = time.perf_counter()
    starts = range(0, len(fixes), _BATCH_ROWS)
    batches = [matcher.match(fixes[start : start + _BATCH_ROWS]) for start in starts]
    rate = len(fixes) / (time.perf_counter() - indexed)
    right = np.concatenate([batch.line for batch in batches]) == line
    right &= np.abs(np.concatenate([batch.position_m for batch in batches]) - position_m) < 10
    return [
        Figure("carriageway", sum(each.length_m for each in lines) / 1000, "km"),
        Figure("building the index", indexed - started, "s"),
        Figure("matching", rate, "points/s", at_least=100_000),
        Figure(
            "rate over that of a search of every edge", rate / _rate_with_no_index(lines, fixes)
        ),
        Figure("on the right carriageway and within 10 m", 100 * right.mean(), "%", at_least=99),
    ]


def _carriageways() -> list[CentreLine]:

    if named := os.environ.get("WAVEGRID_BENCH_ROADS"):
        return [read_road(Path(path))[0] for path in named.split(os.pathsep)]
    steps = np.linspace(0, 1, 10_000)
    wiggle = 0.04 * np.sin(100 * steps) + 0.0025 * np.sin(1300 * steps)
    centre = CentreLine.through(np.column_stack([-111 + 6.25 * steps, 41.3 + wiggle]))
    longitude, latitude, heading_deg = centre.at(centre.position_m)
    beside = WGS84.fwd(longitude, latitude, heading_deg - 90, np.full(len(steps), 22.0))
    return [centre, CentreLine.through(np.column_stack(beside[:2])[::-1])]


def _reports(lines: list[CentreLine], rows: int) -> tuple[Fixes, np.ndarray, np.ndarray]:
    """All on the road, the costly case. A fifth of the vehicles brake to a stop halfway."""

    rng, vehicles = np.random.default_rng(0), rows // _REPORTS_A_VEHICLE
    second, vehicle = np.divmod(np.arange(rows), vehicles)
    line, stop_s = vehicle % len(lines), np.where(vehicle % 5, np.inf, _REPORTS_A_VEHICLE / 2)
    span_m = np.array([each.length_m for each in lines])[line] - 30 * _REPORTS_A_VEHICLE
    position_m = rng.random(vehicles)[vehicle] * span_m + 30 * np.minimum(second, stop_s)
    longitude, latitude, heading_deg = np.empty((3, rows))
    for index, each in enumerate(lines):
        on = line == index
        longitude[on], latitude[on], heading_deg[on] = each.at(position_m[on])
    noise = rng.uniform(0, 360, rows), rng.rayleigh(2, rows)
    longitude, latitude, _ = WGS84.fwd(longitude, latitude, *noise)
    moving = second < stop_s
    heading_deg = np.where(moving, heading_deg + rng.normal(0, 2, rows), noise[0]) % 360
    ids = np.array([f"{number:08X}" for number in range(vehicles)], object)[vehicle]
    fixes = Fixes(
        1.0 * second, latitude, longitude, np.where(moving, 108.0, 0.0), heading_deg, ids, second
    )
    return fixes, line, position_m


def _rate_with_no_index(lines: list[CentreLine], fixes: Fixes) -> float:
    """Only the nearest edge, in plain degrees: the least that a matcher with no index must do."""
    start = np.vstack([line.vertices[:-1] for line in lines]).T.copy()
    edge = np.vstack([np.diff(line.vertices, axis=0) for line in lines]).T.copy()
    squared = (edge**2).sum(0)
    points = np.column_stack([fixes.longitude, fixes.latitude])[:1000]
    started = time.perf_counter()
    for point in points:
        relative = point[:, None] - start
        share = ((relative * edge).sum(0) / squared).clip(0, 1)
        ((relative - share * edge) ** 2).sum(0).argmin()
    return len(points) / (time.perf_counter() - started)
