"""What a segment ten times as long costs, and one with ten times the probes."""

from dataclasses import replace
from typing import Any

import numpy as np

from wavegrid.estimator.estimator import Estimator
from wavegrid.lab.bench.frame import BenchOptions, Figure
from wavegrid.lab.bench.workload import US101_SIZED, WINDOW_TICKS, by_tick, lasting, whole_tick_s
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid_solver.threads import one_blas_thread


def run(options: BenchOptions) -> list[Figure]:
    ticks, timed = (12, 4) if options.quick else (3 * WINDOW_TICKS, 2 * WINDOW_TICKS)
    short_m, long_m = US101_SIZED.length_m, 10 * US101_SIZED.length_m
    changes: list[dict[str, Any]] = [{}, {"length_m": long_m}, {"share": 10 * US101_SIZED.share}]
    short_ms, long_ms, busy_ms = (
        _median_tick_ms(replace(lasting(US101_SIZED, ticks), **change), ticks, timed)
        for change in changes
    )
    return [
        Figure(f"whole tick on {short_m:,g} m, median", short_ms, "ms"),
        Figure(f"whole tick on {long_m:,g} m, median", long_ms, "ms"),
        Figure("long / short", long_ms / short_ms, "x", at_most=10),
        Figure("ten times the vehicles / short", busy_ms / short_ms, "x", at_most=10),
    ]


def _median_tick_ms(scenario: Scenario, ticks: int, timed: int) -> float:
    batches = list(by_tick(simulate(scenario).probes, 0, ticks))
    estimator = Estimator(scenario.segment())
    with one_blas_thread():
        spent_s = [whole_tick_s(estimator, batch) for batch in batches]
    return 1e3 * float(np.nanmedian(spent_s[-timed:]))
