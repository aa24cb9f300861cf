"""The evidence in a vehicle's own reports that its speed sensor is wrong."""

from typing import NamedTuple

import numpy as np

from wavegrid.estimator.screening.movement import Movement
from wavegrid.estimator.screening.recent_reports import RecentReports
from wavegrid.estimator.sorting import marked
from wavegrid_solver.compiled import Indices, Mask, jit, jit_helper

EVIDENCE_S = 10.0  # A vehicle is checked on this much of its newest reports, or on its last four.
LEAST_SPAN_S = 6.5  # With the share below, longer than a spike at a standstill lasts
LEAST_SHARE = 0.8
# Speedometers are within about 10%. The commonest scale error, mph read as km/h, is 38%.
WRONG_SHARE, WRONG_KMH = 0.18, 7.0
_LEAN = 0.6  # A report leans one way if it is off by this share of those limits.
ERRATIC_SHARE, ERRATIC_SPAN_S = 0.45, 15.0  # Wrong this often, in either direction
ERRATIC_WITHIN_S = 25.0
MOVING_KMH = 20.0  # Standing still, a sensor stuck at zero is right by accident.
_THREE_OF_FOUR = 0b0111, 0b1011, 0b1101, 0b1111


class Assessment(NamedTuple):
    """By source, on its reports up to some row."""

    against: Indices
    """The middle one of the reports that show the fault, or -1."""
    reports: Indices
    """How many those are."""
    valid: Mask


@jit_helper
def _limit_kmh(moved_kmh: float) -> float:
    return max(WRONG_KMH, WRONG_SHARE * moved_kmh)


@jit
def any_evidence(movement: Movement) -> bool:
    """The least that exclusion needs: three spikes, or three of four reports that lean one way."""
    bracketed, moved_kmh, error_kmh, contradicted = movement[:4]
    spikes, wrong, steady, high, low = 0, False, False, 0, 0  # The last four reports, as bits
    for row in range(len(bracketed)):
        spikes += contradicted[row]
        if bracketed[row]:
            lean_kmh = _LEAN * _limit_kmh(moved_kmh[row])
            wrong |= abs(error_kmh[row]) > WRONG_KMH
            high = (high << 1 | (error_kmh[row] > lean_kmh)) & 0b1111
            low = (low << 1 | (error_kmh[row] < -lean_kmh)) & 0b1111
            steady |= (high | low) & 1 > 0 and (high in _THREE_OF_FOUR or low in _THREE_OF_FOUR)
    return spikes >= 3 or (wrong and steady)


@jit
def assess(recent: RecentReports, movement: Movement, lasts: Indices) -> Assessment:
    time_s, (bracketed, moved_kmh, error_kmh, contradicted) = recent.time_s, movement[:4]
    against, reports = np.full(len(lasts), -1), np.zeros(len(lasts), np.intp)
    valid, marks = np.empty(len(lasts), np.bool_), np.zeros((2, len(time_s)), np.bool_)
    for index, last in enumerate(lasts):
        first, newest_s = recent.first[index], time_s[last]
        since_s = min(newest_s - EVIDENCE_S, time_s[max(last - 3, first)])
        count = leaning = lately = spikes = 0
        error = limit = moved = 0.0
        for row in range(first, recent.last[index] + 1):
            if since_s <= time_s[row] <= newest_s and bracketed[row]:
                limit_kmh = _limit_kmh(moved_kmh[row])
                count, marks[0, row] = count + 1, True
                leaning += (error_kmh[row] > _LEAN * limit_kmh) - int(
                    error_kmh[row] < -_LEAN * limit_kmh
                )
                error = error + error_kmh[row]
                limit = limit + limit_kmh
                moved = moved + moved_kmh[row]
            if newest_s - ERRATIC_WITHIN_S <= time_s[row] <= newest_s:
                lately, spikes = lately + 1, spikes + contradicted[row]
                marks[1, row] = contradicted[row]
        valid[index] = count >= 3 and abs(error) < limit / 2 and moved > MOVING_KMH * count
        steady = count >= 3 and abs(leaning) / count >= LEAST_SHARE
        steady &= abs(error) > limit + 0.3 * movement.roughness_kmh[index] * count
        erratic = spikes >= ERRATIC_SHARE * lately and lately >= 6
        erratic &= newest_s - time_s[first] >= ERRATIC_SPAN_S
        if steady or erratic:
            rows = marked(marks[int(erratic), first : recent.last[index] + 1])
            if erratic or time_s[first + rows[-1]] - time_s[first + rows[0]] >= LEAST_SPAN_S:
                against[index], reports[index] = first + rows[len(rows) // 2], len(rows)
    return Assessment(against, reports, valid)


@jit
def longest_upload_s(recent: RecentReports) -> float:
    """The longest time that one vehicle's new reports cover."""
    time_s, new, tracked, upload_s = recent.time_s, recent.new, recent.tracked, 0.0
    for index, last in enumerate(recent.last):
        for row in range(recent.first[index], last):
            if new[row] and tracked[row]:
                upload_s = max(upload_s, time_s[last] - time_s[row])
                break
    return upload_s


@jit
def received_before(recent: RecentReports, pending_s: float) -> tuple[Mask, Indices]:
    """The reports, and each source's last, had its newest seconds not come yet."""
    time_s, new = recent.time_s, recent.new
    received, lasts = np.empty_like(new), recent.first.copy()
    for index, last in enumerate(recent.last):
        count = 0
        for row in range(recent.first[index], last + 1):
            received[row] = not new[row] or time_s[row] <= time_s[last] - pending_s
            count += received[row]
        lasts[index] += max(count - 1, 0)
    return received, lasts
