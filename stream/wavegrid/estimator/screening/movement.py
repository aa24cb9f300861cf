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
    before = np.maximum(key.searchsorted(key - BASE_S, "right") - 1, first)
    after = np.minimum(key.searchsorted(key + BASE_S), last)

    ends = np.array([before, after])
    span_s = time_s[ends] - time_s
    base_s = np.abs(span_s)
    usable = (base_s >= SHORTEST_BASE_S) & (base_s <= LONGEST_BASE_S) & trail.tracked
    sides = (position_m[ends] - position_m) * 3.6 / np.where(usable, span_s, 1.0)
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

    row = np.arange(len(trail))
    previous, following = np.maximum(row - 1, first), np.minimum(row + 1, last)
    covers_s = (time_s[following] - time_s[previous]) / np.maximum(following - previous, 1)
    np.maximum(covers_s, 1e-4, out=covers_s)
    covers_s[first == last] = np.inf
    return Movement(known, bracketed, moved_kmh, contradicted, roughness_kmh, covers_s)
