"""The whole tick with encoding, beside the paper's cold solve and ASM on the same windows."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from wavegrid.estimator.estimator import Estimator
from wavegrid.lab.bench.frame import BenchOptions, Figure
from wavegrid.lab.bench.workload import SETTINGS, US101_SIZED, WINDOW_TICKS, by_tick, whole_tick_s
from wavegrid.lab.simulator import simulate
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.plausibility import keep_plausible
from wavegrid.model.probes import Probes
from wavegrid_solver.baselines.asm import asm_speeds
from wavegrid_solver.baselines.paper import paper_speeds
from wavegrid_solver.raster import Raster
from wavegrid_solver.threads import one_blas_thread

_MOST_TICKS, _BASELINE_WINDOWS = 720, 24

_BASELINES: dict[str, Callable[..., object]] = {
    "paper, a full SVD an iteration": partial(paper_speeds, full_svd=True),
    "paper, partial decomposition": paper_speeds,
    "ASM": partial(asm_speeds, space_m=SETTINGS.asm_space_m, time_width_s=SETTINGS.asm_time_s),
}


def run(options: BenchOptions) -> list[Figure]:
    segment, probes = _traffic(options)
    first, last = probes.time_s[[0, -1]] // SETTINGS.tick_s
    ticks = min(int(last - first), WINDOW_TICKS + 10 if options.quick else _MOST_TICKS)
    batches = list(by_tick(probes, first * SETTINGS.tick_s, ticks))
    estimator = Estimator(segment)
    stride = max(1, (ticks - WINDOW_TICKS) // (2 if options.quick else _BASELINE_WINDOWS))
    spent_s: list[float] = []
    solves_s: dict[str, list[float]] = {name: [] for name in _BASELINES}
    with one_blas_thread():
        for tick, batch in enumerate(batches):
            tick_s = whole_tick_s(estimator, batch)
            if tick < WINDOW_TICKS or np.isnan(tick_s):
                continue
            # Timed between the ticks, so that a change in machine speed affects both.
            if len(spent_s) % stride == 0:
                end_s = (first + tick + 1) * SETTINGS.tick_s
                for name, solve in _BASELINES.items():
                    solves_s[name].append(_solve_s(solve, segment, probes, end_s))
            spent_s.append(tick_s)
    if not spent_s:
        raise WavegridError(
            f"{options.probes}: timing needs over {SETTINGS.window_s:g} s of probes"
        )

    baselines_ms = {name: 1e3 * float(np.median(each)) for name, each in solves_s.items()}
    median_ms, slow_ms = map(float, 1e3 * np.quantile(spent_s, [0.5, 0.99]))
    paper_ms = min(ms for name, ms in baselines_ms.items() if name.startswith("paper"))
    return [
        Figure("whole tick, median", median_ms, "ms"),
        Figure("whole tick, 99th percentile", slow_ms, "ms"),
        *(Figure(f"{name}, median", ms, "ms") for name, ms in baselines_ms.items()),
        *(Figure(f"{name} / tick", ms / median_ms, "x") for name, ms in baselines_ms.items()),
        Figure(
            "the faster form of the paper's solve / tick", paper_ms / median_ms, "x", at_least=25
        ),
    ]


def _traffic(options: BenchOptions) -> tuple[Segment, Probes]:
    if options.probes is None:
        return US101_SIZED.segment(), simulate(US101_SIZED).probes
    from wavegrid.intake.files.extent import fit_segment
    from wavegrid.intake.files.read import read_probes

    reading = read_probes(options.probes)
    segment = fit_segment(reading.probes.position_m, options.length_m, options.cell_m)
    if not len(probes := keep_plausible(reading.probes, segment)[0]):
        raise reading.report.error(f"no probe is usable on {segment.length_m:g} m")
    return segment, probes


def _solve_s(solve: Callable[..., object], segment: Segment, probes: Probes, end_s: float) -> float:
    """A baseline is timed on its solve alone: no checks on the probes, no sigma, no encoding."""
    first, last = np.searchsorted(probes.time_s, [end_s - SETTINGS.window_s, end_s])
    window = probes[first:last]
    start_s = end_s - (SETTINGS.history_rows + 1) * SETTINGS.tick_s
    raster = Raster(segment.cells, segment.cell_m, start_s, SETTINGS.rows, SETTINGS.tick_s)
    started = time.process_time()
    solve(window.time_s, window.position_m, window.speed_kmh, raster)
    return time.process_time() - started
