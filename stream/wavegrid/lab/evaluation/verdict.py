"""Says whether the maps are good enough for a sign, and how many vehicles would have to report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from wavegrid.lab.evaluation.experiments import Trial, TrialResult, run_trial
from wavegrid.lab.evaluation.report import MIN_VEHICLES, is_withheld, mean, values

Answer = Literal["good enough", "good enough for speeds", "too few to tell", "not good enough"]
_BEST_FIRST = "good enough", "good enough for speeds", "too few to tell", "not good enough"
_SMALLER_SHARES = (0.5, 0.25)
_LONGEST_EXTRAPOLATION = 10.0
_MIN_ANSWERED = 0.9
_TYPICAL_FLOW_VPH = 4_000


class _Target(NamedTuple):
    figure: str
    name: str
    style: str
    limit: float
    held_out_limit: float
    """A held-out vehicle differs from the mean by about 9 km/h, and drives in only one lane."""


_TARGETS = (
    _Target("live", "Live error", "{:.1f} km/h", 12.0, 15.0),
    _Target("warning_missed", "Missed warnings", "{:.0%}", 0.25, 0.25),
    _Target("warning_false", "False warnings", "{:.0%}", 0.10, 0.25),
)


@dataclass(frozen=True, slots=True)
class Verdict:
    condition: str
    answer: Answer
    reasons: list[str]
    vehicles_per_hour: float
    needed_per_hour: float | None = None
    """None if it cannot be estimated, or if no number of vehicles is expected to be enough."""


def judge(trial: Trial, row: TrialResult, every: int) -> Verdict:
    """It runs the trial twice more, with fewer vehicles, to see how the figures depend on them."""
    held_out = trial.cases[0].held_out_vehicles is not None
    rate = _vehicles_per_hour(trial)
    if not _is_known(row, "live"):
        reason = (
            f"{MIN_VEHICLES} held-out vehicles are needed, and there are "
            f"{mean(row, 'held_out_vehicles'):.0f}. Give a longer sample, or raise --hold-out."
        )
        return Verdict(row.condition, "too few to tell", [reason], rate)

    limits, reasons = {}, []
    for target in _TARGETS:
        if not _is_known(row, target.figure):
            reasons.append(f"{target.name}: too few drives to tell.")
            continue
        limit = limits[target.figure] = target.held_out_limit if held_out else target.limit
        value, most = map(target.style.format, (mean(row, target.figure), limit))
        side = "over" if mean(row, target.figure) > limit else "within"
        reasons.append(f"{target.name}: {value}, {side} the limit of {most}.")
    answer: Answer = "good enough" if len(limits) == len(_TARGETS) else "good enough for speeds"
    if any(mean(row, figure) > limit for figure, limit in limits.items()):
        answer = "not good enough"
    if (answered := mean(row, "answered")) < _MIN_ANSWERED:
        answer = "not good enough"
        reasons.append(f"There was a map for only {answered:.0%} of the cells.")
    if answer == "good enough for speeds":
        reasons.append("To judge the warnings, give a sample with queues, on over 1,250 m of road.")
    if not rate:
        reasons.append("Penetration: it cannot be estimated without vehicles that have ids.")
        return Verdict(row.condition, answer, reasons, rate)

    needed = _needed_per_hour(trial, row, limits, every)
    reasons.append(_penetration(rate, needed, trial.cases[0].share))
    return Verdict(row.condition, answer, reasons, rate, needed)


def verdict_text(verdicts: Sequence[Verdict]) -> str:
    """It ends with the worst of the answers."""
    if not verdicts:
        return ""
    parts = [
        f"{each.condition}: {each.answer}\n\n" + "".join(f"- {line}\n" for line in each.reasons)
        for each in verdicts
    ]
    worst = max((each.answer for each in verdicts), key=_BEST_FIRST.index)
    count = sum(each.answer == worst for each in verdicts)
    where = f", in {count} of {len(verdicts)} cases" if count < len(verdicts) else ""
    return "\n".join([*parts, f"Verdict: {worst}{where}.\n"])


def rate_for_limit(rates: Sequence[float], figures: Sequence[float], limit: float) -> float:
    """Where `figure = a + b / rate` reaches the limit. The first pair is that of the whole feed.

    The curve passes through that pair, so that the result agrees with the verdict. The result is
    no lower than the lowest rate that was tried, and is infinite if the limit is never reached.
    """
    gaps = 1 / np.array(rates) - 1 / rates[0]
    slope = float(gaps @ (np.array(figures) - figures[0]) / (gaps @ gaps)) if gaps.any() else 0.0
    if slope <= 0:
        return min(rates) if figures[0] <= limit else math.inf
    headway = 1 / rates[0] + (limit - figures[0]) / slope
    return max(1 / headway, min(rates)) if headway > 0 else math.inf


def _needed_per_hour(
    trial: Trial, row: TrialResult, limits: dict[str, float], every: int
) -> float | None:
    runs = [(_vehicles_per_hour(trial), row)]
    for share in _SMALLER_SHARES:
        cases = [case.downsampled(share, seed) for seed, case in enumerate(trial.cases)]
        smaller = replace(trial, cases=cases)
        if rate := _vehicles_per_hour(smaller):
            runs.append((rate, run_trial(smaller, offline=False, every=every)))

    def needed_for(figure: str, power: int, limit: float) -> float:
        known = [(rate, mean(run, figure) ** power) for rate, run in runs if values(run, figure)]
        return rate_for_limit([r for r, _ in known], [f for _, f in known], limit**power)

    # It is the squared error that grows in proportion to the time between vehicles.
    needed = max(needed_for(name, 1 + (name == "live"), most) for name, most in limits.items())
    unanswered = [1 - mean(run, "answered") for _, run in runs]
    needed = max(needed, rate_for_limit([rate for rate, _ in runs], unanswered, 1 - _MIN_ANSWERED))
    return needed if needed <= _LONGEST_EXTRAPOLATION * runs[0][0] else None


def _penetration(rate: float, needed: float | None, share: float | None) -> str:
    used = f"Penetration: these maps used {rate:.0f} reporting vehicles per hour"
    if needed is None:
        return f"{used}. Even {_LONGEST_EXTRAPOLATION:g} times as many may not be enough."
    of_traffic = (
        f"{share * needed / rate:.1%} of this traffic"
        if share
        else f"{needed / _TYPICAL_FLOW_VPH:.1%} of a flow of {_TYPICAL_FLOW_VPH:,} per hour"
    )
    enough = "would be enough" if needed <= rate else "would be needed"
    return f"{used}. About {needed:.0f} {enough}, which is {of_traffic}."


def _is_known(row: TrialResult, figure: str) -> bool:
    return bool(values(row, figure)) and not is_withheld(row, figure)


def _vehicles_per_hour(trial: Trial) -> float:
    return float(np.mean([case.vehicles_per_hour for case in trial.cases]))
