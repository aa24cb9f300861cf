"""What believed reports say about the road, beyond their own time and place.

A vehicle drove the path between two of its reports, and a detector's mean holds over its whole
interval. Both become samples, as a report itself does.
"""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.screening.results import (
    CONFIRMED,
    FIXED,
    INTERVAL,
    NO_REPORTS,
    POSITION,
    SOURCE,
    SPEED,
    TIME,
    WEIGHT,
    Reports,
)
from wavegrid.estimator.sorting import by_source_and_time, taken
from wavegrid.estimator.speeds.binning import DETECTOR, PATH, QUANTITIES, Samples
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Table, jit, jit_helper

# A shorter step leaves no cell empty. Over a longer one the vehicle may have met several waves.
SHORTEST_STEP_S, LONGEST_STEP_S = 4.0, 70.0
PATH_EVERY_S = 1.5
PATH_PASSES = 0.3  # Of one point on a path
# A path this much faster than both its ends is a jump of the fix, or another vehicle with the id.
_JUMP_KMH = 50.0
MAX_FOLLOWED = 2_000
# A mean over longer than this is the best guess until the next is due. Under it, waves tell more.
HELD_FROM_S = 50.0
HELD_INTERVALS = 1.25  # The next report may be a little late.
DETECTOR_PASSES_PER_S = 0.2
_EARLIER, _ACCEPTED, _PROVISIONAL = 0, 1, 2
_STAGE = INTERVAL + 1  # One more quantity, in a table of reports


class Sampled(NamedTuple):
    final: Samples
    provisional: Samples


class Sampler:
    def __init__(self, tick_s: float, window_s: float) -> None:
        self._tick_s, self._window_s = float(tick_s), float(window_s)
        self._last = NO_REPORTS
        """Each sparse vehicle's and each detector's newest accepted report."""

    def take(self, accepted: Reports, provisional: Reports, now_s: float) -> Sampled:
        final, open_, self._last = _sampled(
            self._last, accepted, provisional, now_s, self._tick_s, self._window_s
        )
        if self._last.shape[1] > MAX_FOLLOWED:
            self._last = self._last.take(np.argsort(self._last[TIME])[-MAX_FOLLOWED:], axis=1)
        return Sampled(final, open_)

    def state(self) -> Table:
        return self._last

    def load(self, state: Table) -> None:
        self._last = state


@jit_helper
def _followed(last: Table, accepted: Reports, provisional: Reports) -> Table:
    """By source and time: the quantities of `Reports`, and then each one's stage.

    A report with less than a full weight has others close by, and so leaves no gap.
    """
    table = np.empty((_STAGE + 1, last.shape[1] + accepted.shape[1] + provisional.shape[1]))
    count = 0
    for stage, reports in enumerate((last, accepted, provisional)):
        for row in range(reports.shape[1]):
            if reports[WEIGHT, row] >= 1 and reports[SOURCE, row] + reports[FIXED, row] > 0:
                for quantity in range(_STAGE):
                    table[quantity, count] = reports[quantity, row]
                table[_STAGE, count] = stage
                count += 1
    return taken(table, by_source_and_time(table[SOURCE, :count], table[TIME, :count]))


@jit_helper
def _newest_settled(table: Table, since_s: float) -> Table:
    time_s, source, interval_s, stage = table[TIME], table[SOURCE], table[INTERVAL], table[_STAGE]
    rows, count = np.empty(len(stage), np.intp), 0
    for row in range(len(stage)):
        if stage[row] != _PROVISIONAL:
            if count and source[rows[count - 1]] == source[row]:
                count -= 1
            rows[count] = row
            count += time_s[row] > since_s - interval_s[row]
    return taken(table[:_STAGE], rows[:count])


@jit_helper
def _put(samples: Samples, index: int, values: tuple[float, ...]) -> int:
    """Returns the next index. Where there is no room it only counts."""
    if index < samples.shape[1]:
        for quantity in range(QUANTITIES):
            samples[quantity, index] = values[quantity]
    return index + 1


@jit_helper
def _path(samples: Samples, count: int, table: Table, row: int) -> int:
    """The points on the step that ends at this row."""
    from_s, from_m, from_kmh = table[TIME, row - 1], table[POSITION, row - 1], table[SPEED, row - 1]
    step_s = table[TIME, row] - from_s
    step_m = table[POSITION, row] - from_m
    to_kmh = table[SPEED, row]
    if not SHORTEST_STEP_S <= step_s <= LONGEST_STEP_S:
        return count
    mean_kmh = KMH_PER_MPS * step_m / step_s
    if not -5 < mean_kmh < max(from_kmh, to_kmh) + _JUMP_KMH:
        return count
    mean_kmh, parts = max(mean_kmh, 0.0), round(step_s / PATH_EVERY_S)
    rest_of_sample = (
        PATH_PASSES,
        min(table[CONFIRMED, row - 1], table[CONFIRMED, row]),
        table[SOURCE, row],
        float(PATH),
    )
    # The smoothest drive that has both ends' speeds and takes the time that it took
    start, end = from_kmh - mean_kmh, to_kmh - mean_kmh
    for point in range(1, parts):
        share, rest = point / parts, 1 - point / parts
        speed_kmh = mean_kmh + start * rest * (1 - 3 * share) + end * share * (1 - 3 * rest)
        ahead_m = (start * rest - end * share) * share * rest * step_s / KMH_PER_MPS
        moved_m = min(max(share * step_m + ahead_m, 0.0), max(step_m, 0.0))
        place = from_s + share * step_s, from_m + moved_m, max(speed_kmh, 0.0)
        count = _put(samples, count, place + rest_of_sample)
    return count


@jit_helper
def _standing(
    samples: Samples, count: int, table: Table, row: int, span: tuple[float, float], tick_s: float
) -> int:
    """A sample a tick at this report's place."""
    span_s = max(span[1] - span[0], 0.0)
    parts = math.ceil(span_s / tick_s - 1e-6)
    for step in range(parts):
        each_s = span_s / parts
        place = span[0] + (step + 0.5) * each_s, table[POSITION, row], table[SPEED, row]
        rest_of_sample = DETECTOR_PASSES_PER_S * each_s, 1.0, table[SOURCE, row], float(DETECTOR)
        count = _put(samples, count, place + rest_of_sample)
    return count


@jit_helper
def _samples(own: Reports, table: Table, stage: int, tick_s: float, now_s: float) -> Samples:
    """Those of one stage's reports. The first round only counts them."""
    detector = own[FIXED]
    samples = np.empty((QUANTITIES, 0))
    for counting in (True, False):
        count = np.intp(0).item()  # Not a literal, for which Numba would build `_put` again
        for row in range(own.shape[1]):
            if not (detector[row] and own[INTERVAL, row] > 0):
                report = own[TIME, row], own[POSITION, row], own[SPEED, row], own[WEIGHT, row]
                sure = max(own[CONFIRMED, row], detector[row])  # The screen judges stations.
                rest_of_sample = sure, own[SOURCE, row], detector[row] * DETECTOR
                count = _put(samples, count, report + rest_of_sample)
        for row in range(table.shape[1]):
            if not table[FIXED, row]:
                if (
                    table[_STAGE, row] == stage
                    and row
                    and table[SOURCE, row - 1] == table[SOURCE, row]
                ):
                    count = _path(samples, count, table, row)
                continue
            span_s = table[INTERVAL, row]
            end_s = table[TIME, row] + span_s / 2
            if table[_STAGE, row] == stage:
                count = _standing(samples, count, table, row, (end_s - span_s, end_s), tick_s)
            newest = row + 1 == table.shape[1] or table[SOURCE, row + 1] != table[SOURCE, row]
            if stage == _PROVISIONAL and newest and span_s > HELD_FROM_S:
                until_s = min(now_s + tick_s, end_s + HELD_INTERVALS * span_s)
                count = _standing(samples, count, table, row, (end_s, until_s), tick_s)
        if counting:
            samples = np.empty((QUANTITIES, count))
    return samples


@jit
def _sampled(
    last: Reports,
    accepted: Reports,
    provisional: Reports,
    now_s: float,
    tick_s: float,
    window_s: float,
) -> tuple[Samples, Samples, Reports]:
    table, stages = _followed(last, accepted, provisional), (_ACCEPTED, _PROVISIONAL)
    final = _samples(accepted, table, stages[0], tick_s, now_s)
    open_ = _samples(provisional, table, stages[1], tick_s, now_s)
    return final, open_, _newest_settled(table, now_s - window_s)
