"""Turns the totals of the scored reports into figures, and judges them."""

import math
from collections.abc import Sequence

from wavegrid.estimator.traffic.accuracy.scoring import Sum
from wavegrid.model.messages.accuracy import Accuracy

MIN_COUNT = 20
"""Of vehicles or drives. A share of fewer is uncertain by more than 20 percentage points."""
# Beyond these, accuracy is poor. The shares are wide, since a few dozen drives vary by chance.
MAX_ERROR_KMH, MIN_INSIDE_90, MAX_MISSED, MAX_FALSE = 15.0, 0.75, 0.4, 0.4
# Wrong times or positions look like scatter, which would hide the error that they cause.
MAX_SCATTER_KMH = 15.0
# Vehicles scatter by 7 to 9 km/h on I-24 and in SUMO. That is assumed until pairs have been seen.
_PRIOR_SCATTER, _PRIOR_PAIRS = 8.0**2, 5.0
# An error far below the vehicles' scatter cannot be measured, and must not be published as 0.
_LEAST_ERROR_IN_SIGMAS = 0.5


def scatter(sums: Sequence[float]) -> float:
    """The variance of one vehicle's speed about the mean of all the vehicles around it."""
    return (sums[Sum.SCATTER] + _PRIOR_PAIRS * _PRIOR_SCATTER) / (sums[Sum.PAIRS] + _PRIOR_PAIRS)


def summarize(sums: Sequence[float]) -> Accuracy:
    error_kmh = baseline_kmh = inside_90 = None
    if sums[Sum.VEHICLES] >= MIN_COUNT and sums[Sum.MAPS] and sums[Sum.FORECAST_SIGMA]:
        error_kmh = _live_error_kmh(sums[Sum.ERROR], sums)
        baseline_kmh = _live_error_kmh(sums[Sum.BASELINE_ERROR], sums)
        inside_90 = _share(sums[Sum.INSIDE], sums[Sum.TESTS])
    has_pairs = error_kmh is not None and sums[Sum.PAIRS] >= MIN_COUNT
    scatter_kmh = round(math.sqrt(scatter(sums)), 1) if has_pairs else None
    missed = _share(sums[Sum.MISSED], sums[Sum.HAZARDS])
    false = _share(sums[Sum.FALSE], sums[Sum.CLEAR])
    beyond = {
        "error": error_kmh is not None and error_kmh > MAX_ERROR_KMH,
        "sigma": inside_90 is not None and inside_90 < MIN_INSIDE_90,
        "scatter": scatter_kmh is not None and scatter_kmh > MAX_SCATTER_KMH,
        "missed": missed is not None and missed > MAX_MISSED,
        "false": false is not None and false > MAX_FALSE,
    }
    found = [name for name, is_beyond in beyond.items() if is_beyond]
    return Accuracy(
        status="poor" if found else "too_few" if error_kmh is None else "good",
        problems=found,
        vehicles=int(sums[Sum.VEHICLES]),
        error_kmh=error_kmh,
        baseline_error_kmh=baseline_kmh,
        inside_90=inside_90,
        scatter_kmh=scatter_kmh,
        hazards=int(sums[Sum.HAZARDS]),
        missed_share=missed,
        clear_drives=int(sums[Sum.CLEAR]),
        false_share=false,
    )


def _live_error_kmh(squared_errors: float, sums: Sequence[float]) -> float:
    """The forecast was tested where vehicles drove. Sigma converts that to the whole live row."""
    in_variances = (squared_errors - sums[Sum.TESTS] * scatter(sums)) / sums[Sum.FORECAST_SIGMA]
    live_variance = sums[Sum.LIVE_SIGMA] / sums[Sum.MAPS]
    return round(math.sqrt(max(in_variances, _LEAST_ERROR_IN_SIGMAS**2) * live_variance), 1)


def _share(part: float, whole: float) -> float | None:
    return round(part / whole, 3) if whole >= MIN_COUNT else None
