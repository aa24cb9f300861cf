"""A feed in another unit: most vehicles' speeds disagree with their movement by one factor."""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.screening.quality_flags import EXCLUDED, QualityFlags
from wavegrid.estimator.screening.recent_reports import LONGEST_STEP_S, RecentReports
from wavegrid.estimator.sorting import among
from wavegrid.model.units import KMH, KMH_PER_MPS
from wavegrid_solver.compiled import jit

# The reported speed over the true one. A feed may also be converted when it was in km/h already.
_FACTORS = {
    "m/s": 1 / KMH["mps"],
    "mph": 1 / KMH["mph"],
    "knots": 1 / KMH["knots"],
    "km/h converted as mph": KMH["mph"],
    "km/h converted as knots": KMH["knots"],
    "km/h converted as m/s": KMH["mps"],
}
_ALIKE, _WRONG = 0.12, 0.3  # As logarithms. Speedometers are within about 10%.
_LEAST_FACTOR = 0.15  # Under this, a sensor is stuck at 0.
_SPAN_S, _MOVING_KMH, _STEADY_SHARE = 7.0, 20.0, 0.7
_LONG_STEP_S = 15.0
# The sample is this many recent vehicles. Three are the fewest that can be most of them.
_SAMPLE_SIZE, _LEAST_VEHICLES, _MOST_SHARE = 9, 3, 0.6
_MAX_VEHICLES = 2_000


class _Error(NamedTuple):
    log_factor: float
    sure: bool


@dataclass(slots=True)
class SpeedUnit:
    errors: dict[int, _Error] = field(default_factory=dict)
    """By vehicle, newest last."""
    error: float | None = None
    """The logarithm of the factor that most vehicles share, if it is a wrong one."""

    @property
    def suspected(self) -> str | None:
        if self.error is None:
            return None
        away = {unit: abs(math.log(factor) - self.error) for unit, factor in _FACTORS.items()}
        unit = min(away, key=away.__getitem__)
        return unit if away[unit] <= _ALIKE else "an unknown unit"

    def review(self, recent: RecentReports, flags: QualityFlags) -> None:
        """While the unit is wrong, it excludes each vehicle that has not shown a right speed."""
        measured = _errors(recent)
        for source, error, long_step in measured:
            before = self.errors.pop(source, (math.inf, False))[0]
            # Over a long step, a short queue makes any vehicle slower than it reports at both ends.
            self.errors[source] = _Error(
                error, error < _WRONG or not long_step or abs(error - before) < _ALIKE
            )
        if measured:
            kept = _SAMPLE_SIZE if self.error is None else _MAX_VEHICLES
            for source in list(self.errors)[: -max(kept, 2 * len(recent.first))]:
                del self.errors[source]
            self.error = self._common_error()
        if self.error is not None:
            right = [source for source, (error, _) in self.errors.items() if abs(error) < _WRONG]
            flags[recent.tracked & ~among(recent.source, np.array(right, np.intp))] |= EXCLUDED

    def _common_error(self) -> float | None:
        sample = list(self.errors.values())[-_SAMPLE_SIZE:]
        wrong = [error for error, sure in sample if sure and abs(error) >= _WRONG]
        if len(wrong) < _LEAST_VEHICLES:
            return None
        error = median(wrong)
        alike = sum(abs(each - error) <= _ALIKE for each in wrong)
        # Once found, the fault lasts until few vehicles show it, so that it does not come and go.
        share = _MOST_SHARE if self.error is None else 0.0
        return error if alike >= max(_LEAST_VEHICLES, share * len(sample)) else None


@jit
def _errors(recent: RecentReports) -> list[tuple[int, float, bool]]:
    """Of each vehicle just seen at a steady speed: source, error, and if the step is long."""
    time_s, position_m, speed_kmh = recent.time_s, recent.position_m, recent.speed_kmh
    found = []
    for index, last in enumerate(recent.last):
        if not (recent.new[last] and recent.tracked[last]):
            continue
        row, reported, lowest, highest = last, 0.0, speed_kmh[last], speed_kmh[last]
        while row > recent.first[index] and time_s[last] - time_s[row] < _SPAN_S:
            reported += (speed_kmh[row] + speed_kmh[row - 1]) / 2 * (time_s[row] - time_s[row - 1])
            row -= 1
            lowest, highest = min(lowest, speed_kmh[row]), max(highest, speed_kmh[row])
        span_s, moved = (
            time_s[last] - time_s[row],
            KMH_PER_MPS * (position_m[last] - position_m[row]),
        )
        steady = _SPAN_S <= span_s <= LONGEST_STEP_S and lowest >= _STEADY_SHARE * highest
        if steady and moved >= _MOVING_KMH * span_s and reported >= _LEAST_FACTOR * moved:
            found.append((recent.source[last], math.log(reported / moved), span_s > _LONG_STEP_S))
    return found
