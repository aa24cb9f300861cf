"""Each vehicle's speed as computed from its positions, independently of its speed sensor."""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.screening.recent_reports import LONGEST_STEP_S, RecentReports
from wavegrid.model.plausibility import MAX_SPEED_KMH
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Mask, jit_helper, jit_unchecked

BASE_S = 1.9  # Long enough to average out GPS noise, short enough to follow hard braking
_LEAST_BASE_S = BASE_S - 1e-4  # So that at 10 Hz the rounding of a time does not decide
SHORTEST_BASE_S = 0.25
LAG_S = 2.5  # Phones smooth their speed, so that it trails their position by up to 2 s.
# Further backwards than noise explains, a step is a GPS fault or another vehicle with the same id.
_BACKWARDS_KMH = -40.0

SPIKE_KMH = 20.0  # About one real NGSIM report in 40,000 strays so far from its own movement.
# With only one side known, the vehicle may have braked or sped up in the meantime.
_ALLOWANCE_KMH_PER_S = 6.0
# Over a longer step than this, a mean speed hides what happened on the way: a whole wave, at worst.
_SHARP_S, _BLUR_KMH_PER_S, _MOST_BLUR_KMH = 5.0, 2.5, 30.0
_LOST_TIME_KMH = 8.0  # A step this much slower than it began has met something on the way.


class Movement(NamedTuple):
    """One value for each of the recent reports, but for `roughness_kmh`."""

    bracketed: Mask
    """The vehicle's movement is known both before the report and after it."""
    speed_kmh: Floats
    error_kmh: Floats
    """The reported speed less the movement, as far as neither lag nor a long step explains it."""
    contradicted: Mask
    """The report is far outside the range of the movement before and after it."""
    confirmed: Mask
    roughness_kmh: Floats
    """For each source, the mean change in its movement: its GPS noise and its accelerations."""
    covers_s: Floats
    """The time that the report stands for. A vehicle that reports more often has less in each."""


@jit_helper
def _side(span_s: float, moved_m: float, tracked: bool) -> tuple[float, float, bool]:
    """The speed over a step, its length in seconds or 0 if it is of no use, and if it is a jump."""
    if not (tracked and SHORTEST_BASE_S <= span_s <= LONGEST_STEP_S):
        return 0.0, 0.0, False
    speed_kmh = moved_m * KMH_PER_MPS / span_s
    usable = _BACKWARDS_KMH <= speed_kmh <= MAX_SPEED_KMH
    return speed_kmh, span_s * usable, not usable


@jit_helper
def _worth(base_s: float) -> float:
    """The weight of a step's speed: a short step is noisy, and a long one is less current."""
    return base_s * (1 / BASE_S) if base_s < BASE_S else BASE_S / base_s


@jit_unchecked
def measure(recent: RecentReports) -> Movement:
    time_s, position_m, speed_kmh = recent.time_s, recent.position_m, recent.speed_kmh
    tracked = recent.tracked
    size, values = len(time_s), np.empty((7, len(time_s)))
    back, ahead, back_s, ahead_s = values[0], values[1], values[2], values[3]
    moved_kmh, error_kmh, covers_s = values[4], values[5], values[6]
    masks, ends = np.empty((5, size), np.bool_), np.empty((2, size), np.uintp)
    known, bracketed, jumped = masks[0], masks[1], masks[2]
    contradicted, confirmed = masks[3], masks[4]
    roughness_kmh = np.empty(len(recent.first))

    for index, first in enumerate(recent.first):
        last = recent.last[index]
        before = after = first  # A base before the report, and a base after it
        # Until a vehicle has shown otherwise, its positions are taken to be noisy.
        change_kmh, trusted = 10.0, 1.0
        for row in range(first, last + 1):
            now_s, here_m = time_s[row], position_m[row]
            while before < row and now_s - time_s[before + 1] >= _LEAST_BASE_S:
                before += 1
            while after < last and time_s[after] - now_s < _LEAST_BASE_S:
                after += 1
            ends[0, row], ends[1, row] = before, after
            one, one_s, one_jump = _side(
                now_s - time_s[before], here_m - position_m[before], tracked[row]
            )
            two, two_s, two_jump = _side(
                time_s[after] - now_s, position_m[after] - here_m, tracked[row]
            )
            one, two = one if one_s else two, two if two_s else one
            back[row], ahead[row], back_s[row], ahead_s[row] = one, two, one_s, two_s
            known[row], bracketed[row] = max(one_s, two_s) > 0, min(one_s, two_s) > 0
            jumped[row] = one_jump or two_jump
            worths = _worth(one_s), _worth(two_s)
            moved_kmh[row] = (one * worths[0] + two * worths[1]) / max(worths[0] + worths[1], 1e-6)
            trust = min(one_s, two_s, BASE_S) * (1 / BASE_S)
            change_kmh, trusted = change_kmh + abs(two - one) * trust, trusted + trust
            between_s = time_s[min(row + 1, last)] - time_s[max(row - 1, first)]
            covers_s[row] = max(between_s / 2 if first < row < last else between_s, 1e-4)
        if first == last:
            covers_s[first] = math.inf
        rough = roughness_kmh[index] = change_kmh / trusted

        for row in range(first, last + 1):
            earlier, later, reported_kmh = ends[0, row], ends[1, row], speed_kmh[row]
            one, two, one_s, two_s = back[row], ahead[row], back_s[row], ahead_s[row]
            longer_s = max(one_s, two_s)
            blur_kmh = min(max(longer_s - _SHARP_S, 0.0) * _BLUR_KMH_PER_S, _MOST_BLUR_KMH)
            # One base further off is what a lagging speed describes, and is clear of a jump here.
            further = back[earlier] if one_s else ahead[later]
            outside = max(
                min(one, two, further) - reported_kmh, reported_kmh - max(one, two, further)
            )
            contradicted[row], confirmed[row] = False, known[row]
            if known[row] and outside >= SPIKE_KMH:
                if bracketed[row]:
                    slack, framed = rough + blur_kmh, True
                else:
                    slack = 2 * rough + _ALLOWANCE_KMH_PER_S * longer_s
                    framed = bracketed[earlier if one_s else later]
                valid = not (jumped[row] or jumped[earlier] or jumped[later])
                valid &= framed and one_s + two_s >= BASE_S / 2
                contradicted[row] = valid and outside > SPIKE_KMH + slack
                # A long step confirms a report if it is about as fast, or if it shows the braking.
                braked = one_s > 0 and reported_kmh < one < speed_kmh[earlier] - _LOST_TIME_KMH
                confirmed[row] = (blur_kmh == 0 or braked) and not contradicted[row]

            lag_share = LAG_S / one_s if one_s > LAG_S else 1.0 * (one_s > 0)
            lagged_kmh = moved_kmh[row] + (moved_kmh[earlier] - moved_kmh[row]) * lag_share
            lowest_kmh = min(moved_kmh[row], lagged_kmh) - blur_kmh / 2
            highest_kmh = max(moved_kmh[row], lagged_kmh) + blur_kmh / 2
            error_kmh[row] = reported_kmh - min(max(reported_kmh, lowest_kmh), highest_kmh)
            # If braking cannot explain the difference, one side contains a position jump.
            if abs(two - one) > 2 * SPIKE_KMH and outside < SPIKE_KMH / 4:
                error_kmh[row] = 0
    return Movement(
        bracketed, moved_kmh, error_kmh, contradicted, confirmed, roughness_kmh, covers_s
    )
