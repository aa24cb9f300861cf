"""Plans and runs the experiments: which method variants run on which cases."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from wavegrid.estimator.speeds.ablation import Ablation
from wavegrid.lab.evaluation.case import Case
from wavegrid.lab.evaluation.rivals import PAPERS_METHODS, papers_figures
from wavegrid.lab.evaluation.scores import Scored, Scores, live_scores, whole_scores
from wavegrid.lab.evaluation.tuning import tuned_asm
from wavegrid.lab.evaluation.variant import TUNED_ASM, Variant
from wavegrid.model.config.estimator import EstimatorSettings

_USUAL_METHODS = {
    "compare": ("wavegrid", "paper", "asm", TUNED_ASM),
    "wave-speed": ("wavegrid", "paper", "asm"),
    "ablation": ("wavegrid", "paper"),
    "rivals": (*PAPERS_METHODS, "wavegrid"),
}
_SPIKES_OF_EACH_TYPE = (0, 15, 30, 60)
_ABLATION_SPIKES = 30  # As in the paper
_WAVE_SPEEDS_KMH = (-10.0, -14.0, -18.0, -22.0, -26.0)
_PAPER_ABLATIONS = {
    "no oblique grid": Ablation(oblique=False),
    "convex norm": Ablation(truncated=False),
    "no S": Ablation(sparse=False),
}
_OWN_ABLATIONS = {
    "no low rank": Ablation(low_rank=False),
    "no K": Ablation(covariance=False),
    "no learning": Ablation(learning=False),
    # Screening removes most of what S is there for, so S shows its worth only without it.
    "no screening": Ablation(screening=False),
    "no screening, no S": Ablation(screening=False, sparse=False),
}
_STREAMING_ABLATIONS = {
    "no correction": Ablation(correction=False),
    "cold start": Ablation(warm=False),
}


@dataclass(frozen=True, slots=True)
class Trial:
    """One row of the results, still to be run."""

    condition: str
    variant: Variant
    cases: Sequence[Case]
    beside_paper: bool = False
    """With its run time, and the paper's figures."""


@dataclass(frozen=True, slots=True)
class TrialResult:
    condition: str
    method: str
    note: str
    runs: list[Scores]
    """One for each file or draw."""
    example: NDArray[Any]
    """The speeds of the first run, as `[cell, tick]`."""


def usual_methods(experiment: str) -> list[str]:
    return list(_USUAL_METHODS.get(experiment, ("wavegrid", "paper", TUNED_ASM)))


def plan(
    experiment: str,
    conditions: dict[str, list[Case]],
    methods: Sequence[str],
    *,
    offline: bool,
    configured: EstimatorSettings | None = None,
) -> list[Trial]:
    variants = [Variant.named(name, configured) for name in methods]
    if experiment == "ablation":
        variants = [variant for whole in variants for variant in _ablations(whole, offline)]
    return [
        Trial(
            ", ".join(filter(None, [source if len(conditions) > 1 or not change else "", change])),
            variant.having(**settings),
            changed,
            beside_paper=experiment == "rivals",
        )
        for source, cases in conditions.items()
        for change, changed, settings in _changes(experiment, cases)
        for variant in variants
    ]


def run_trial(trial: Trial, *, offline: bool, every: int) -> TrialResult:
    def score(variant: Variant, case: Case, every: int) -> Scored:
        if offline:
            started_s = time.process_time()
            speed_kmh = variant.solve(case.probes, case.raster)
            seconds, scores = time.process_time() - started_s, whole_scores(case, speed_kmh)
            if trial.beside_paper:
                scores |= {"seconds": seconds} | papers_figures(variant.label, trial.condition)
            return Scored(scores, speed_kmh)
        published = variant.stream(case, every)
        return Scored(live_scores(case, published), published.live_picture())

    variant = trial.variant
    if variant.label == TUNED_ASM:
        variant, runs = tuned_asm(variant, trial.cases, score, every)
    else:
        runs = [score(variant, case, every) for case in trial.cases]
    settings = variant.settings
    widths = f"{settings.asm_space_m:g} m, {settings.asm_time_s:g} s"
    note = widths if "asm" in variant.label else ""
    return TrialResult(
        trial.condition, variant.label, note, [run.scores for run in runs], runs[0].speed_kmh
    )


def _changes(
    experiment: str, cases: list[Case]
) -> Iterator[tuple[str, list[Case], dict[str, float]]]:
    """Each step of an experiment: its name, its cases, and the settings that it changes."""
    if experiment == "wave-speed":
        for speed_kmh in _WAVE_SPEEDS_KMH:
            yield f"{speed_kmh:g} km/h", cases, {"wave_speed_kmh": speed_kmh}
    elif experiment in ("corruption", "ablation"):
        for each in _SPIKES_OF_EACH_TYPE if experiment == "corruption" else (0, _ABLATION_SPIKES):
            corrupted = [case.corrupted(each, seed) for seed, case in enumerate(cases)]
            yield f"{each} + {each} spikes" if each else "no spikes", corrupted, {}
    else:
        yield "", cases, {}


def _ablations(whole: Variant, offline: bool) -> list[Variant]:
    ablations: dict[str, Ablation] = {}
    if whole.settings.method in ("wavegrid", "paper"):
        ablations |= _PAPER_ABLATIONS
    if whole.settings.method == "wavegrid":
        ablations |= _OWN_ABLATIONS | ({} if offline else _STREAMING_ABLATIONS)
    return [whole] + [
        replace(whole, label=f"{whole.label}: {name}", terms=terms)
        for name, terms in ablations.items()
    ]
