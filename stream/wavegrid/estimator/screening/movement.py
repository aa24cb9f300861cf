"""What each vehicle's positions say about its speed, whatever its sensor reports."""

from dataclasses import dataclass

import numpy as np

from wavegrid.estimator.limits import MAX_SPEED_KMH
from wavegrid.estimator.screening.trail import Mask, Trail
from wavegrid.probes import Floats

BASE_S = 1.9  # Long enough to average out GPS noise, short enough to follow hard braking
SHORTEST_BASE_S = 0.25
LONGEST_BASE_S = 12.0
# Further backwards than noise explains, a step is a GPS fault or another vehicle with the same id.
_BACKWARDS_KMH = -40.0
_SOURCE_SPACING_S = 8192.0  # More than any window, so that one search serves all vehicles

SPIKE_KMH = 20.0  # About one real NGSIM report in 40,000 strays so far from its own movement.
# With only one side known, the vehicle may have braked or sped up in the meantime.
_ALLOWANCE_KMH_PER_S = 6.0


@dataclass(frozen=True, slots=True)
class Movement:
    """One value for each report of a trail, but for `roughness_kmh`."""

    known: Mask
    """The vehicle's movement is known before the report or after it."""
    bracketed: Mask
    """It is known on both sides."""
    speed_kmh: Floats
    contradicted: Mask
    """The report is far outside the range of the movement before and after it."""
    roughness_kmh: Floats
    """For each source, the mean change in its movement: its GPS noise and its accelerations."""
    covers_s: Floats
    """The time that the report stands for. A vehicle that reports more often has less in each."""


def measure(trail: Trail) -> Movement:
    time_s, position_m, speed_kmh, group = (
        trail.time_s,
        trail.position_m,
        trail.speed_kmh,
        trail.group,
    )
    first, last = trail.first[group], trail.last[group]
    key = group * _SOURCE_SPACING_S + (time_s - time_s.min())
    earlier = key.searchsorted(key - BASE_S, "right")
    # The first report a base later is the first that has this one a base earlier.
    later = np.bincount(earlier, minlength=len(key)).cumsum()
    ends = np.array([np.maximum(earlier - 1, first), np.minimum(later, last)])

    span_s = (time_s.take(ends) - time_s).astype(np.float32)
    moved_m = (position_m.take(ends) - position_m).astype(np.float32)
    base_s = np.abs(span_s)
    usable = (base_s >= SHORTEST_BASE_S) & (base_s <= LONGEST_BASE_S) & trail.tracked
    sides = moved_m * 3.6 / np.where(usable, span_s, 1.0)
    usable &= (sides >= _BACKWARDS_KMH) & (sides <= MAX_SPEED_KMH)
    known, bracketed = usable[0] | usable[1], usable[0] & usable[1]
    back, ahead = np.where(usable, sides, sides[::-1])
    base_s *= usable
    total_s = base_s[0] + base_s[1]
    moved_kmh = (back * base_s[0] + ahead * base_s[1]) / np.maximum(total_s, SHORTEST_BASE_S)

    # A short base is noisy in proportion, so it counts for less.
    trust = np.minimum(np.minimum(base_s[0], base_s[1]), BASE_S) / BASE_S
    change = np.add.reduceat(np.abs(ahead - back) * trust, trail.first)
    # Until a vehicle has shown otherwise, its positions are taken to be noisy.
    roughness_kmh = (change + 10.0) / (np.add.reduceat(trust, trail.first) + 1.0)
    rough = roughness_kmh[group]
    slack = np.where(bracketed, rough, 2 * rough + _ALLOWANCE_KMH_PER_S * total_s)
    outside = np.maximum(np.minimum(back, ahead) - speed_kmh, speed_kmh - np.maximum(back, ahead))
    contradicted = known & (total_s >= BASE_S / 2) & (outside > SPIKE_KMH + slack)

    covers_s = np.empty(len(trail))
    covers_s[1:-1] = (time_s[2:] - time_s[:-2]) / 2
    heads, tails = trail.first, trail.last
    covers_s[heads] = time_s[np.minimum(heads + 1, tails)] - time_s[heads]
    covers_s[tails] = time_s[tails] - time_s[np.maximum(tails - 1, heads)]
    np.maximum(covers_s, 1e-4, out=covers_s)
    covers_s[heads[heads == tails]] = np.inf
    return Movement(known, bracketed, moved_kmh, contradicted, roughness_kmh, covers_s)
