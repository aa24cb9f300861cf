"""Remembers the noise in vehicles' speeds, by which a trip that is played again is known."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.screening.recent_reports import RecentReports
from wavegrid_solver.compiled import jit

MOVING_KMH = 5.0
# A fingerprint covers this many reports in a row, whose speed goes up and down as only noise does.
_LENGTH = 5
_LEAST_NOISE_KMH = 0.05
# Odd, and otherwise arbitrary: one for each speed, and one for the position.
_MIXERS = np.array([pow(0x9E3779B97F4A7C15, n, 2**64) for n in range(1, 7)], np.uint64)
SLOTS, _NEW_PER_CHECK = 4_096, 3  # Some 20 minutes of six vehicles a minute on 3 km


class Fingerprints(NamedTuple):
    """A hash table of `SLOTS` slots."""

    digest: NDArray[np.int32]
    time_ds: NDArray[np.int32]
    """In tenths of a second. It wraps round."""


@jit
def seen_before(
    known: Fingerprints, recent: RecentReports, since_s: float
) -> list[tuple[int, float]]:
    """The rows since then with a known fingerprint, and their delays. It stores a few new ones."""
    time_s, position_m, speed_kmh = recent.time_s, recent.position_m, recent.speed_kmh
    arrived_s, tracked = recent.arrived_s, recent.tracked
    found, unknown = [], []
    for index, last in enumerate(recent.last):
        count = 0
        for row in range(last, recent.first[index] + _LENGTH - 2, -1):
            if not (arrived_s[row] > since_s and speed_kmh[row] > MOVING_KMH and tracked[row]):
                continue
            one = speed_kmh[row - 2] + speed_kmh[row] - 2 * speed_kmh[row - 1]
            two = speed_kmh[row - 3] + speed_kmh[row - 1] - 2 * speed_kmh[row - 2]
            three = speed_kmh[row - 4] + speed_kmh[row - 2] - 2 * speed_kmh[row - 3]
            if max(one * two, two * three) >= -(_LEAST_NOISE_KMH**2):
                continue
            mixed = _MIXERS[_LENGTH] * np.uint64(100 * abs(position_m[row]) + 0.5)
            for back in range(_LENGTH):
                mixed += _MIXERS[back] * np.uint64(100 * speed_kmh[row - back] + 0.5)
            slot, digest = np.intp(mixed >> np.uint64(52)), np.int32(mixed >> np.uint64(20))
            tenths, count = np.int32(np.int64(10 * time_s[row])), count + 1
            if known.digest[slot] == digest:
                found.append((row, int(np.int32(tenths - known.time_ds[slot])) / 10))
            elif count <= _NEW_PER_CHECK:
                unknown.append((slot, digest, tenths))
    for slot, digest, tenths in unknown:
        known.digest[slot], known.time_ds[slot] = digest, tenths
    return found
