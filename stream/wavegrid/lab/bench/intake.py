"""Probes a second through the Python API as arrays, with every tick solved."""

import time

from wavegrid.estimator.estimator import Estimator
from wavegrid.lab.bench.frame import BenchOptions, Figure
from wavegrid.lab.bench.workload import US101_SIZED, by_tick, every_vehicle, lasting
from wavegrid.lab.simulator import simulate
from wavegrid.model.probes import Probes
from wavegrid_solver.threads import one_blas_thread


def run(options: BenchOptions) -> list[Figure]:
    ticks = 20 if options.quick else 240
    scenario = lasting(US101_SIZED, ticks)
    five, one = (_rate(every_vehicle(lanes, scenario.duration_s), ticks) for lanes in (5, 1))
    return [
        Figure("every vehicle of five lanes at 10 Hz", five, "probes/s"),
        Figure("every vehicle of one lane", one, "probes/s"),
        Figure("5% of one lane", _rate(simulate(scenario).probes, ticks), "probes/s"),
    ]


def _rate(probes: Probes, ticks: int) -> float:
    """Only probes that were used count. The rate falls as a tick has fewer of them."""
    batches = [batch for batch, _ in by_tick(probes, 0, ticks)]
    estimator = Estimator(US101_SIZED.segment())
    with one_blas_thread():
        started = time.process_time()
        for each in batches:
            estimator.push(Probes.of(each.time_s, each.position_m, each.speed_kmh, each.vehicle_id))
        estimator.flush()
        return estimator.counts["used"] / (time.process_time() - started)
