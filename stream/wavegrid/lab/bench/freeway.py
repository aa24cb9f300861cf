"""Kilometres of freeway per core, the time of each stage, and a replay beside another release."""

import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np

from wavegrid.estimator.estimator import Estimator
from wavegrid.estimator.screening.screen import Screen
from wavegrid.estimator.speeds.corrected_rows import CorrectedRows
from wavegrid.estimator.speeds.warm_solver import WarmSolver
from wavegrid.estimator.traffic.conditions import TrafficConditions
from wavegrid.intake.files.export import write_csv
from wavegrid.lab.bench.footprint import reachable_mb
from wavegrid.lab.bench.frame import BenchOptions, Figure
from wavegrid.lab.bench.workload import SETTINGS, WINDOW_TICKS, by_tick, lasting, whole_tick_s
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.outputs import Message
from wavegrid.model.probes import Probes
from wavegrid_solver.threads import one_blas_thread

# Four congested lanes, with a car every 20 s that reports every 3 s
FREEWAY = Scenario(3000, 25, lanes=4, share=0.0237, interval_s=3, lag_s=2, gps_m=3)
_STAGES: dict[str, tuple[object, str]] = {
    "screening": (Screen, "take"),
    "solving": (WarmSolver, "solve"),
    "learning": (WarmSolver, "learn"),
    "correcting": (CorrectedRows, "rows"),
    "queues, ages and travel time": (TrafficConditions, "update"),
    "encoding": (Message, "to_json"),
}
_ROUNDS = 5


def run(options: BenchOptions) -> list[Figure]:
    filling, timed = (20, 10) if options.quick else (WINDOW_TICKS, WINDOW_TICKS)
    probes = simulate(lasting(FREEWAY, filling + timed)).probes
    batches, estimator = list(by_tick(probes, 0, filling + timed)), Estimator(FREEWAY.segment())
    spent: Counter[str] = Counter()
    with one_blas_thread(), ExitStack() as timers:
        for batch in batches[:filling]:
            whole_tick_s(estimator, batch)
        for name, (owner, method) in _STAGES.items():
            timed_call = _timed(getattr(owner, method), name, spent)
            timers.enter_context(patch.object(owner, method, timed_call))
        tick_ms = 1e3 * float(np.nanmean([whole_tick_s(estimator, b) for b in batches[filling:]]))

    ms = {name: ns / timed / 1e6 for name, ns in spent.items()}
    km = FREEWAY.length_m / 1000
    figures = [
        Figure("kilometres that would fill a core", km * SETTINGS.tick_s * 1e3 / tick_ms, "km"),
        Figure("whole tick, mean", tick_ms, "ms"),
        *(Figure(f"  {name}", ms[name], "ms") for name in _STAGES),
        Figure("  timing, binning and the rest", tick_ms - sum(ms[n] for n in _STAGES), "ms"),
        Figure("memory", reachable_mb(estimator) / km, "MB/km", at_most=1),
    ]
    if other := os.environ.get("WAVEGRID_BENCH_AGAINST"):
        figures += _replays(other, probes, options)
    return figures


def _timed(call: Callable[..., Any], name: str, spent: Counter[str]) -> Callable[..., Any]:
    @wraps(call)
    def timed(*arguments: Any, **keywords: Any) -> Any:
        started = time.process_time_ns()
        result = call(*arguments, **keywords)
        spent[name] += time.process_time_ns() - started
        return result

    return timed


def _replays(other: str, probes: Probes, options: BenchOptions) -> list[Figure]:
    """Alternates between this release and the one that the Python `other` has installed."""
    with TemporaryDirectory() as folder:
        write_csv(file := Path(folder, "probes.csv"), probes)
        length = ["--length-m", options.length_m] if options.length_m else []
        cell_m = options.cell_m if options.probes else FREEWAY.cell_m
        replay = ["-m", "wavegrid", "replay", options.probes or file, *length, "--cell-m", cell_m]
        replay += ["--no-picture", "--out", Path(folder, "out")]
        # With -E, the other release does not see this one's PYTHONPATH.
        calls = [sys.executable, "-P", *replay], [other, "-P", "-E", *replay]
        ours_s, theirs_s = np.array([[_cpu_s(call) for call in calls] for _ in range(_ROUNDS)]).T
    ratio = float(np.median(ours_s / theirs_s))
    return [
        Figure("a replay, with its start", float(np.median(ours_s)), "s"),
        Figure("a replay's time / the other release's", ratio, "x", at_most=1.3),
    ]


def _cpu_s(call: list[Any]) -> float:
    """The CPU time of a command. It gets one BLAS thread, because idle ones would use CPU too."""
    before, one_thread = os.times(), os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(list(map(str, call)), capture_output=True, text=True, env=one_thread)
    if done.returncode:
        raise WavegridError(f"{call[0]} could not run wavegrid: {done.stderr[-200:]}")
    return sum(os.times()[2:4]) - sum(before[2:4])
