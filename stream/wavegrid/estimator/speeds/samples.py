"""Turns trusted reports into speed samples, also beyond their own time and place.

A vehicle drove the path between two of its reports, and a detector's mean holds over its whole
interval. Both become samples, as a report itself does.
"""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.columns import concatenate, select
from wavegrid.estimator.screening.results import NO_REPORTS, Reports
from wavegrid.estimator.sorting import by_source_and_time, marked
from wavegrid.estimator.speeds.binning import DETECTOR, PATH, REPORT, Samples
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Indices, jit, jit_helper

# A shorter step leaves no cell empty. Over a longer one the vehicle may have met several waves.
SHORTEST_PATH_S, LONGEST_PATH_S = 4.0, 70.0
PATH_EVERY_S = 1.5
PATH_PASSES = 0.3  # Of one point on a path
# A path this much faster than both its ends is a jump of the fix, or another vehicle with the id.
_JUMP_KMH = 50.0
MAX_FOLLOWED = 2_000
# A mean over longer than this is held until the next is due. Under it, waves predict better.
HELD_FROM_S = 50.0
HELD_INTERVALS = 1.25  # The next report may be a little late.
DETECTOR_PASSES_PER_S = 0.2


class Sampled(NamedTuple):
    final: Samples
    provisional: Samples


class Sampler:
    def __init__(self, tick_s: float, window_s: float) -> None:
        self._tick_s, self._window_s = float(tick_s), float(window_s)
        self.state = NO_REPORTS
        """Each sparse vehicle's and each detector's newest accepted report."""

    def take(self, accepted: Reports, provisional: Reports, now_s: float) -> Sampled:
        reports = concatenate(self.state, accepted, provisional)
        first_accepted = len(self.state.source)
        first_provisional = first_accepted + len(accepted.source)
        final, still_open, newest = _sampled(
            reports, first_accepted, first_provisional, now_s, self._tick_s, self._window_s
        )
        if len(newest) > MAX_FOLLOWED:
            newest = newest[np.argsort(reports.time_s[newest])[-MAX_FOLLOWED:]]
        self.state = select(reports, newest)
        return Sampled(final, still_open)


@jit_helper
def _followed(reports: Reports) -> Indices:
    """The rows of sparse vehicles and of detectors, by source and time.

    A report with less than a full weight has others close by, and so leaves no gap.
    """
    rows = marked((reports.weight >= 1) & ((reports.source != 0) | reports.detector))
    return rows[by_source_and_time(reports.source[rows], reports.time_s[rows])]


@jit_helper
def _newest(reports: Reports, followed: Indices, stop: int, since_s: float) -> Indices:
    """Each source's newest row before `stop`, unless it is older than `since_s`."""
    rows, count = np.empty_like(followed), 0
    for row in followed:
        if row < stop:
            if count and reports.source[rows[count - 1]] == reports.source[row]:
                count -= 1
            rows[count] = row
            count += reports.time_s[row] > since_s - reports.interval_s[row]
    return rows[:count]


@jit_helper
def _allocated(size: int) -> Samples:
    values, confirmed = np.empty((4, size)), np.empty(size, np.bool_)
    source, kind = np.empty(size, np.intp), np.empty(size, np.int8)
    return Samples(values[0], values[1], values[2], values[3], confirmed, source, kind)


@jit_helper
def _put(to: Samples, at: int, sample: tuple[float, float, float, float, bool, int, int]) -> int:
    """Returns the next index. Past the end of the arrays it only counts."""
    if at < len(to.time_s):
        to.time_s[at], to.position_m[at], to.speed_kmh[at], to.weight[at] = sample[:4]
        to.confirmed[at], to.source[at], to.kind[at] = sample[4:]
    return at + 1


@jit_helper
def _path(samples: Samples, count: int, reports: Reports, before: int, row: int) -> int:
    """Adds the points on the step between two rows."""
    from_s, from_m = reports.time_s[before], reports.position_m[before]
    step_s, step_m = reports.time_s[row] - from_s, reports.position_m[row] - from_m
    from_kmh, to_kmh = reports.speed_kmh[before], reports.speed_kmh[row]
    if not SHORTEST_PATH_S <= step_s <= LONGEST_PATH_S:
        return count
    mean_kmh = KMH_PER_MPS * step_m / step_s
    if not -5 < mean_kmh < max(from_kmh, to_kmh) + _JUMP_KMH:
        return count
    mean_kmh, parts = max(mean_kmh, 0.0), round(step_s / PATH_EVERY_S)
    confirmed = reports.confirmed[before] and reports.confirmed[row]
    rest_of_sample = PATH_PASSES, confirmed, reports.source[row], PATH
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
    samples: Samples,
    count: int,
    reports: Reports,
    row: int,
    span: tuple[float, float],
    tick_s: float,
) -> int:
    """Adds one sample per tick at this report's position."""
    span_s = max(span[1] - span[0], 0.0)
    parts = math.ceil(span_s / tick_s - 1e-6)
    for step in range(parts):
        each_s = span_s / parts
        place = span[0] + (step + 0.5) * each_s, reports.position_m[row], reports.speed_kmh[row]
        rest_of_sample = DETECTOR_PASSES_PER_S * each_s, True, reports.source[row], DETECTOR
        count = _put(samples, count, place + rest_of_sample)
    return count


@jit_helper
def _samples(
    reports: Reports, followed: Indices, start: int, stop: int, now_s: float, tick_s: float
) -> Samples:
    """The samples of the rows from `start` to `stop`. The first round only counts them.

    Each detector's newest mean is held until `now_s`, unless that is minus infinity.
    """
    time_s, position_m, speed_kmh, weight, confirmed, source, detector, interval_s = reports
    samples = _allocated(0)
    for counting in (True, False):
        count = np.intp(0).item()  # Not a literal, for which Numba would build `_put` again
        for row in range(start, stop):
            if detector[row] and interval_s[row] > 0:
                continue
            if not counting:  # Without `_put`, whose call costs more than all the rest of a row
                samples.time_s[count], samples.position_m[count] = time_s[row], position_m[row]
                samples.speed_kmh[count], samples.weight[count] = speed_kmh[row], weight[row]
                # The screen checks stations.
                samples.confirmed[count] = confirmed[row] or detector[row]
                samples.source[count] = source[row]
                samples.kind[count] = DETECTOR if detector[row] else REPORT
            count += 1
        for index, row in enumerate(followed):
            if not detector[row]:
                if start <= row < stop and index and source[followed[index - 1]] == source[row]:
                    count = _path(samples, count, reports, followed[index - 1], row)
                continue
            span_s = interval_s[row]
            end_s = time_s[row] + span_s / 2
            if start <= row < stop:
                count = _standing(samples, count, reports, row, (end_s - span_s, end_s), tick_s)
            newest = index + 1 == len(followed) or source[followed[index + 1]] != source[row]
            if newest and span_s > HELD_FROM_S:
                until_s = min(now_s + tick_s, end_s + HELD_INTERVALS * span_s)
                count = _standing(samples, count, reports, row, (end_s, until_s), tick_s)
        if counting:
            samples = _allocated(count)
    return samples


@jit
def _sampled(
    reports: Reports,
    first_accepted: int,
    first_provisional: int,
    now_s: float,
    tick_s: float,
    window_s: float,
) -> tuple[Samples, Samples, Indices]:
    followed, size = _followed(reports), len(reports.source)
    final = _samples(reports, followed, first_accepted, first_provisional, -math.inf, tick_s)
    still_open = _samples(reports, followed, first_provisional, size, now_s, tick_s)
    return final, still_open, _newest(reports, followed, first_provisional, now_s - window_s)
