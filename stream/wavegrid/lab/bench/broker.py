"""The service through a real broker, beside a kafka-python consumer that only parses the JSON."""

from dataclasses import replace

import numpy as np

from wavegrid.lab.bench.broker_delay import real_time
from wavegrid.lab.bench.broker_intake import intake
from wavegrid.lab.bench.broker_rig import broker_at
from wavegrid.lab.bench.frame import BenchOptions, Figure
from wavegrid.lab.bench.workload import SETTINGS, US101_SIZED, distinct_feeds, every_vehicle
from wavegrid.lab.simulator import simulate
from wavegrid.model.probes import Probes

NEEDS_KAFKA = True


def run(options: BenchOptions) -> list[Figure]:
    with broker_at(options.kafka) as address:
        parts = (_intake, _delay)
        return [figure for part in parts for figure in part(address, options.quick)]


def _traffic(share: float, duration_s: float) -> Probes:
    return simulate(replace(US101_SIZED, share=share, duration_s=duration_s)).probes


def _intake(address: str, quick: bool) -> list[Figure]:
    """The fewer probes a tick has, the larger the share of the solve in each probe's cost."""
    segment = US101_SIZED.segment()
    dense = _traffic(1.0, 30 if quick else 2400)
    single = intake(address, segment, dense, batched=False)
    five_lanes = every_vehicle(5, 30 if quick else 1200)
    batched = intake(address, segment, five_lanes, batched=True)
    figures = [
        Figure("probes in a tick, all of one lane at 10 Hz", _per_tick(dense)),
        Figure("single probes, bare consumer", single.bare, "probes/s"),
        Figure("single probes, worker", single.worker, "probes/s"),
        Figure("single probes, worker / bare", single.worker / single.bare),
        Figure("probes in a tick, all of five lanes", _per_tick(five_lanes)),
        Figure("batches, bare consumer", batched.bare, "probes/s"),
        Figure("batches, worker", batched.worker, "probes/s"),
    ]
    if not quick:
        sparse = _traffic(US101_SIZED.share, 2400)
        rates = intake(address, segment, sparse, batched=False)
        one_lane = intake(address, segment, dense, batched=True)
        figures += [
            Figure("batches of one lane, worker", one_lane.worker, "probes/s"),
            Figure("probes in a tick, 5% of vehicles", _per_tick(sparse)),
            Figure("single probes of 5%, worker", rates.worker, "probes/s"),
        ]
    return figures


def _delay(address: str, quick: bool) -> list[Figure]:
    count, history_s, ticks = (4, 100, 1) if quick else (200, SETTINGS.window_s, 12)
    segments = [US101_SIZED.segment(f"road-{number}") for number in range(count)]
    feeds, figures = distinct_feeds(replace(US101_SIZED, duration_s=history_s + 300), count), []
    for workers, least in [(2, 99)] if quick else [(1, None), (2, 99)]:
        delays = real_time(address, segments, feeds, history_s, ticks, workers).delays_s
        label = f"{count} segments, --workers {workers}"
        slow_s = float(np.quantile(delays, 0.99, method="higher"))
        figures += [
            Figure(f"{label}, median delay", float(np.median(delays)), "s"),
            Figure(f"{label}, 99th percentile", slow_s, "s"),
            Figure(f"{label}, within 2 s", 100 * float(np.mean(delays <= 2)), "%", at_least=least),
        ]
    return figures


def _per_tick(probes: Probes) -> float:
    return len(probes) * SETTINGS.tick_s / float(np.ptp(probes.time_s))
