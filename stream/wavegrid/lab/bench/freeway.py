"""Kilometres of freeway a core, with the time of each stage and the floor under them."""

import os
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Sequence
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
from wavegrid.lab.bench import any_release
from wavegrid.lab.bench.footprint import reachable_mb
from wavegrid.lab.bench.frame import BenchOptions, Figure
from wavegrid.lab.bench.releases import THIS_RELEASE, other_release
from wavegrid.lab.bench.workload import SETTINGS, WINDOW_TICKS, by_tick, lasting, whole_tick_s
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.outputs import Message
from wavegrid.model.probes import Probes
from wavegrid_solver import fourier
from wavegrid_solver.correction import Network
from wavegrid_solver.threads import one_blas_thread

# Four congested lanes, with a car every 20 s that reports every 3 s
FREEWAY = Scenario(3000, 25, lanes=4, share=0.0237, interval_s=3, lag_s=2, gps_m=3)
_Places = dict[str, list[tuple[object, str]]]
_STAGES: _Places = {
    "screening": [(Screen, "take")],
    "solving": [(WarmSolver, "solve")],
    "learning": [(WarmSolver, "learn")],
    "correcting": [(CorrectedRows, "rows")],
    "queues, ages and travel time": [(TrafficConditions, "update")],
    "encoding": [(Message, "to_json")],
}
_FLOOR: _Places = {
    "FFTs": [(fourier, "_filtered")],
    "the network": [(Network, "__call__")],
}
_ROUNDS = 3


def run(options: BenchOptions) -> list[Figure]:
    filling, timed = (20, 10) if options.quick else (WINDOW_TICKS, WINDOW_TICKS)
    probes = simulate(lasting(FREEWAY, filling + timed)).probes
    batches, estimator = list(by_tick(probes, 0, filling + timed)), Estimator(FREEWAY.segment())
    spent: Counter[str] = Counter()
    with one_blas_thread(), ExitStack() as timers:
        for batch in batches[:filling]:
            whole_tick_s(estimator, batch)
        for name, places in (_STAGES | _FLOOR).items():
            for owner, method in places:
                timed_call = _timed(getattr(owner, method), name, spent)
                timers.enter_context(patch.object(owner, method, timed_call))
        tick_ms = 1e3 * float(np.nanmean([whole_tick_s(estimator, b) for b in batches[filling:]]))

    ms = {name: ns / timed / 1e6 for name, ns in spent.items()}
    floor_ms, km = sum(ms[name] for name in (*_FLOOR, "encoding")), FREEWAY.length_m / 1000
    figures = [
        Figure("kilometres that would fill a core", km * SETTINGS.tick_s * 1e3 / tick_ms, "km"),
        Figure("whole tick, mean", tick_ms, "ms"),
        *(Figure(f"  {name}", ms[name], "ms") for name in _STAGES),
        Figure("  timing, binning and the rest", tick_ms - sum(ms[n] for n in _STAGES), "ms"),
        Figure("the floor, with encoding", floor_ms, "ms"),
        *(Figure(f"  {name}", ms[name], "ms") for name in _FLOOR),
        Figure("tick / floor", tick_ms / floor_ms, "x"),
        Figure("memory", reachable_mb(estimator) / km, "MB/km", at_most=1),
    ]
    if other := other_release():
        figures += _against(other, probes, options)
    return figures


def _timed(call: Callable[..., Any], name: str, spent: Counter[str]) -> Callable[..., Any]:
    @wraps(call)
    def timed(*arguments: Any, **keywords: Any) -> Any:
        started = time.process_time_ns()
        result = call(*arguments, **keywords)
        spent[name] += time.process_time_ns() - started
        return result

    return timed


def _against(other: Sequence[str], probes: Probes, options: BenchOptions) -> list[Figure]:
    """Beside the release that the Python `other` has installed. They take turns."""
    with TemporaryDirectory() as folder:
        write_csv(file := Path(folder, "probes.csv"), probes)
        ticks = [any_release.__file__, file, FREEWAY.length_m, FREEWAY.cell_m]
        length = ["--length-m", options.length_m] if options.length_m else []
        cell_m = options.cell_m if options.probes else FREEWAY.cell_m
        replay = ["-m", "wavegrid", "replay", options.probes or file, *length, "--cell-m", cell_m]
        replay += ["--no-picture", "--out", Path(folder, "out")]
        pythons = THIS_RELEASE, other
        ticks_s = [[float(_run(each, ticks)[0]) for each in pythons] for _ in range(_ROUNDS)]
        replays_s = [[_run(each, replay)[1] for each in pythons] for _ in range(_ROUNDS)]
    gain = float(np.median([theirs / ours for ours, theirs in ticks_s]))
    share = float(np.median([ours / theirs for ours, theirs in replays_s]))
    return [
        Figure("kilometres / the other release's", gain, "x", at_least=2),
        Figure("a replay's time / the other release's", share, "x", at_most=0.6),
    ]


def _run(python: Sequence[str], arguments: list[Any]) -> tuple[str, float]:
    """What it printed, and its CPU seconds. Idle BLAS threads would spin, and count."""
    before, one_thread = os.times(), os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    call = [*python, *map(str, arguments)]
    done = subprocess.run(call, capture_output=True, text=True, check=False, env=one_thread)
    if done.returncode:
        raise WavegridError(f"{python[0]} could not run wavegrid: {done.stderr[-200:]}")
    return done.stdout, sum(os.times()[2:4]) - sum(before[2:4])
