"""The published tables, as lines of Markdown. Each row is computed when it is asked for."""

from collections.abc import Callable, Iterator
from dataclasses import astuple
from functools import partial
from pathlib import Path

import numpy as np

from wavegrid.lab.evaluation.case import Case
from wavegrid.lab.evaluation.experiments import Trial, run_trial
from wavegrid.lab.evaluation.report import mean
from wavegrid.lab.evaluation.variant import TUNED_ASM, Variant
from wavegrid.lab.reproduction import cases
from wavegrid.lab.reproduction.self_measurement import half_hours

Rows = dict[str, Callable[[], list[Case]]]
_SCORED_MAPS = 480  # At most, for each case. ASM is slow, and neighbouring maps are alike.


def warnings_table(clones: Path) -> Iterator[str]:
    cases.clone(clones, cases.ASMX)  # Before the slow part
    rows: Rows = {
        "A queue for an exit, in one lane (SUMO)": partial(cases.scenes, "exit_lane"),
        "A crash (SUMO)": partial(cases.scenes, "crash"),
        "A road closure (SUMO)": partial(cases.scenes, "closure"),
        "A lane drop (SUMO)": partial(cases.scenes, "lane_drop"),
        "Stop-and-go traffic on I-24, with a reporting car every 20 s": partial(
            cases.i24, clones, 20
        ),
        "The same, with a reporting car every 120 s": partial(cases.i24, clones, 120),
    }
    yield from _header("Case", "Missed", "False")
    for name, build in rows.items():
        yield warnings_row(name, build())


def speeds_table(clones: Path) -> Iterator[str]:
    for repository in (cases.FREE_TSE, cases.KMD, cases.TW_LSMC, cases.ASMX):
        cases.clone(clones, repository)
    rows: Rows = {
        "US-101, 5% of real trips in all lanes": partial(cases.us101_all_lanes, clones),
        "US-101, 5% of real trips in one lane": partial(cases.us101_one_lane, clones),
        "I-24, a synthetic car every 20 s in four real lanes": partial(cases.i24, clones, 20),
        "The same, with reports that arrive 40 s late": partial(cases.i24, clones, 20, 40),
    }
    yield from _header("Road", "wavegrid", "ASM", "wavegrid, 60 s ahead", "ASM, 60 s ahead")
    for name, build in rows.items():
        yield speeds_row(name, build())


def measured_table(clones: Path) -> Iterator[str]:
    cases.clone(clones, cases.ASMX)
    rows: Rows = {
        "I-24, a car every 20 s": partial(cases.i24, clones, 20),
        "The same, 40 s late": partial(cases.i24, clones, 20, 40),
        "A queue for an exit": partial(cases.scenes, "exit_lane"),
        "A crash": partial(cases.scenes, "crash"),
        "A road closure": partial(cases.scenes, "closure"),
        "A lane drop": partial(cases.scenes, "lane_drop"),
        "Free flow": partial(cases.scenes, "free"),
    }
    errors = "True error, km/h", "Measured", "Measured over true"
    yield from _header("Case", *errors, "Truly within 1.645 sigma", "Measured")
    for name, build in rows.items():
        yield measured_row(name, build())


def measured_row(name: str, runs: list[Case]) -> str:
    """The means over the half hours of all the runs, and the range of their errors' ratio."""
    periods = [each for case in runs for each in half_hours(case)]
    ratios = [each.measured_kmh / each.true_kmh for each in periods]
    true_kmh, measured_kmh, *shares = np.mean(periods, axis=0)
    errors = f"{true_kmh:.1f}", f"{measured_kmh:.1f}", f"{min(ratios):.1f} to {max(ratios):.1f}"
    return _line(name, *errors, *(f"{share:.0%}" for share in shares))


def warnings_row(name: str, runs: list[Case]) -> str:
    """The drives of all the runs are pooled."""
    signs = [Variant.named("wavegrid").stream(case).signs for case in runs]
    counts = [astuple(each.by_slow_ahead()) for each in signs if each]
    hazards, missed, clear, false = np.sum(counts, axis=0)
    return _line(
        name, f"{missed / hazards:.0%} of {hazards:,}", f"{false / clear:.1%} of {clear:,}"
    )


def speeds_row(name: str, runs: list[Case]) -> str:
    every = max(runs[0].raster.ticks // _SCORED_MAPS, 1)
    trials = [Trial(name, Variant.named(method), runs) for method in ("wavegrid", TUNED_ASM)]
    results = [run_trial(trial, offline=False, every=every) for trial in trials]
    errors = [mean(result, figure) for figure in ("live", "ahead_60s") for result in results]
    return _line(name, *(f"{error:.2f}" for error in errors))


def _header(*titles: str) -> list[str]:
    return [_line(*titles), _line(*["---"] * len(titles))]


def _line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"
