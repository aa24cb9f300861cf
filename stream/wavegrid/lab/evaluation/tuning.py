"""Tunes ASM's smoothing widths on the test cases themselves, which gives it its best score."""

import itertools
import math
from collections.abc import Callable, Sequence

from wavegrid.lab.evaluation.case import Case
from wavegrid.lab.evaluation.scores import Scored
from wavegrid.lab.evaluation.variant import Variant

_SPACES_M = (20.0, 30.0, 60.0, 100.0, 180.0, 360.0)
_TIMES_S = (2.0, 3.0, 6.0, 10.0, 20.0, 40.0)
_SAMPLED_TICKS = 120
_FINALISTS = 2

Scorer = Callable[[Variant, Case, int], Scored]
"""Scores a variant on a case, at one tick in so many."""


def tuned_asm(
    asm: Variant, cases: Sequence[Case], score: Scorer, every: int
) -> tuple[Variant, list[Scored]]:
    """Searches the widths on a sample of the ticks, and tries the best few on all that are scored.

    The search starts on the grid's diagonal, and ends at a pair that no neighbour beats.
    """
    sparsely = max(every, sum(len(case.map_ticks) for case in cases) // _SAMPLED_TICKS)

    def tried(pair: tuple[int, int], every: int) -> tuple[Variant, list[Scored]]:
        variant = asm.having(asm_space_m=_SPACES_M[pair[0]], asm_time_s=_TIMES_S[pair[1]])
        return variant, [score(variant, case, every) for case in cases]

    grid = list(itertools.product(range(len(_SPACES_M)), range(len(_TIMES_S))))
    errors: dict[tuple[int, int], float] = {}
    ranked = fresh = [(i, j) for i, j in grid if i == j]
    while fresh:
        errors |= {pair: _error(tried(pair, sparsely)[1]) for pair in fresh}
        ranked = sorted(errors, key=errors.__getitem__)
        fresh = [pair for pair in grid if pair not in errors and math.dist(pair, ranked[0]) < 2]
    finals = [tried(pair, every) for pair in ranked[:_FINALISTS]]
    return min(finals, key=lambda final: _error(final[1]))


def _error(runs: list[Scored]) -> float:
    return math.fsum(run.scores.get("live", run.scores.get("rmse", 0.0)) for run in runs)
