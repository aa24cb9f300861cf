"""ASM at its best: with the widths that score best on the very cases that it is tested on."""

import math
from collections.abc import Callable, Sequence

from wavegrid.evaluation.case import Case
from wavegrid.evaluation.contender import Contender
from wavegrid.evaluation.scores import Scored

_SPACES_M = (20.0, 30.0, 60.0, 100.0, 300.0)
_TIMES_S = (2.0, 3.0, 6.0, 10.0, 30.0)
_SAMPLED_TICKS = 120
_FINALISTS = 2

Scorer = Callable[[Contender, Case, int], Scored]
"""Scored a contender on one tick in so many."""


def tuned_asm(
    asm: Contender, cases: Sequence[Case], score: Scorer, every: int
) -> tuple[Contender, list[Scored]]:
    """Tries a grid of widths on a sample of the ticks, and the best few on all that are scored."""
    grid = [
        asm.having(asm_space_m=space_m, asm_time_s=time_s)
        for i, space_m in enumerate(_SPACES_M)
        for time_s in _TIMES_S[max(i - 1, 0) : i + 2]
    ]
    sparsely = max(every, sum(len(case.map_ticks) for case in cases) // _SAMPLED_TICKS)
    grid.sort(key=lambda tried: _error([score(tried, case, sparsely) for case in cases]))
    finals = [(tried, [score(tried, case, every) for case in cases]) for tried in grid[:_FINALISTS]]
    return min(finals, key=lambda final: _error(final[1]))


def _error(runs: list[Scored]) -> float:
    return math.fsum(run.scores.get("live", run.scores.get("rmse", 0.0)) for run in runs)
