"""How a driver follows the car ahead.

A driver relaxes towards the speed `(spacing - jam spacing) / time gap`, and towards the speed of
the car ahead: the full velocity difference model (Jiang, Wu and Zhu 2001) on Newell's triangular
diagram. The speed of the waves is in proportion to `jam spacing / time gap`, which is how a
scenario sets it.

Three things keep the waves irregular. Each driver's time gap wanders. Now and then a driver
brakes, as for a car that cuts in. And a bottleneck past the segment's end tightens and clears.
"""

import numpy as np
from numpy.typing import NDArray

from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH_PER_MPS

STEP_S = 0.5

# Ordinary freeway values, in metres and seconds, chosen so that the waves look like NGSIM's.
JAM_SPACING_M = 7.5
CUT_INS_PER_M_S = 1 / (1000 * 150)
_BUMPER_M = 5.0
_ACCELERATION, _BRAKING = 1.4, 3.0
_GAP_WANDER, _WANDER_S = 0.22, 25.0

# Measured on the truth: grown waves run at this share of the speed that linear theory gives.
_WAVE_FACTOR = 0.805


def time_gap_s(wave_speed_kmh: float) -> float:
    return _WAVE_FACTOR * JAM_SPACING_M / (abs(wave_speed_kmh) / KMH_PER_MPS)


def wander(drift: Floats, random: np.random.Generator) -> None:
    """One step, in place, of a drift with a standard deviation of 1."""
    memory = 1 - STEP_S / _WANDER_S
    drift *= memory
    drift += random.normal(0, (1 - memory**2) ** 0.5, len(drift))


def next_speed(
    speed: Floats,
    wanted: Floats,
    spacing_m: Floats,
    ahead: Floats,
    gap_s: float,
    drift: Floats,
    braking: NDArray[np.bool_],
) -> Floats:
    """Speeds are in m/s."""
    spaced = (spacing_m - JAM_SPACING_M) / (gap_s * np.exp(_GAP_WANDER * drift))
    # These two gains leave the lane slightly string-unstable, whatever the time gap.
    pull = (0.7 * (np.minimum(wanted, spaced) - speed) + 0.54 * (ahead - speed)) / gap_s
    pull[braking] = -_BRAKING / 2
    new_speed = speed + np.clip(pull, -_BRAKING, _ACCELERATION) * STEP_S
    return np.maximum(np.minimum(new_speed, safe_speed(speed, spacing_m, ahead)), 0)


def safe_speed(speed: Floats, spacing_m: Floats, ahead: Floats | float) -> Floats:
    """No faster than allows a stop behind the car ahead, should it brake (Gipps 1981)."""
    room = np.maximum(spacing_m - _BUMPER_M - speed * STEP_S / 2, 0)
    lag = _BRAKING * STEP_S
    return np.sqrt(lag**2 + ahead**2 + 2 * _BRAKING * room) - lag


def next_limit(limit_mps: float, random: np.random.Generator) -> tuple[float, float]:
    """The bottleneck's next speed, tight and clear by turns, and the seconds that it lasts."""
    if limit_mps > 8:
        return random.uniform(0.5, 6), random.uniform(10, 45)
    return random.uniform(10, 27), 25 + random.gamma(2, 50)
