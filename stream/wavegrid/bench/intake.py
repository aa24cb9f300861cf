"""Probes a second through the Python API as arrays, with every tick solved."""

import time
from dataclasses import replace

from wavegrid.bench.frame import BenchOptions, Figure
from wavegrid.bench.workload import US101_SIZED, by_tick, lasting
from wavegrid.estimator.estimator import Estimator
from wavegrid.probes import Probes
from wavegrid.simulator import simulate
from wavegrid.threads import one_blas_thread


def run(options: BenchOptions) -> list[Figure]:
    ticks = 20 if options.quick else 360
    return [
        Figure("every vehicle at 10 Hz", _rate(1.0, ticks), "probes/s", at_least=200_000),
        Figure("20% of vehicles at 10 Hz", _rate(0.2, ticks), "probes/s"),
        Figure("5% of vehicles at 10 Hz", _rate(0.05, ticks), "probes/s"),
    ]


def _rate(share: float, ticks: int) -> float:
    """Only probes that were used count. The fewer a tick has, the more its solve weighs."""
    scenario = replace(lasting(US101_SIZED, ticks), share=share)
    batches = [probes for probes, _ in by_tick(simulate(scenario).probes, 0, ticks)]
    estimator = Estimator(scenario.segment())
    with one_blas_thread():
        started = time.process_time()
        for each in batches:
            estimator.push(Probes.of(each.time_s, each.position_m, each.speed_kmh, each.vehicle_id))
        estimator.flush()
        return estimator.counts["used"] / (time.process_time() - started)
