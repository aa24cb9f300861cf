"""What a tick's sightings say of one queue."""

import math
from typing import NamedTuple

from wavegrid.estimator.traffic.queues.history import QueueHistory
from wavegrid.model.config.queues import QueueSettings
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Mask, jit

# A report this close to a queue is news of it. Detectors stand up to a kilometre apart.
_HEARD_WITHIN_M = 250.0
PASSED_WITHIN_M = 100.0
_DETECTOR_REACH_M = 500.0
# A detector's next report may be stamped a little before a whole interval has passed.
_INTERVAL_SHARE = 0.9


class _Sightings(NamedTuple):
    seen_s: Floats
    wait_s: Floats
    detector: Mask
    position_m: Floats
    speed_kmh: Floats


def listen(track: QueueHistory, sightings: Probes, time_s: float, settings: QueueSettings) -> None:
    timing = sightings.time_s, sightings.interval_s
    seen = _Sightings(*timing, sightings.detector, sightings.position_m, sightings.speed_kmh)
    back_m, front_m = track.stretch[:2]
    queue = (back_m + front_m) / 2, (front_m - back_m) / 2, settings.clear_kmh
    heard_s, slow_s, stands_s = _heard(seen, *queue)
    track.heard_s = max(track.heard_s, heard_s)
    if slow_s > -math.inf:
        track.slow_s = max(track.slow_s or 0.0, slow_s)
        track.stands_until_s = max(track.stands_until_s, stands_s)

    # A late report may be of a vehicle that went by before the queue was there.
    since_s = min(track.slow_s or track.started_s, time_s - settings.clear_after_s)
    mean_kmh, holds_s = _in_the_middle(seen, *queue, since_s, track.stands_until_s)
    if not math.isnan(mean_kmh):
        # A detector's word holds until its next report, however long the map takes to follow.
        track.passed_s = time_s + holds_s if mean_kmh >= settings.clear_kmh else None


@jit
def _heard(
    seen: _Sightings, middle_m: float, half_m: float, clear_kmh: float
) -> tuple[float, float, float]:
    """The `heard_s`, `slow_s` and `stands_until_s` of these sightings."""
    seen_s, wait_s, detector, position_m, speed_kmh = seen
    heard_s = slow_s = stands_s = -math.inf
    for row in range(len(seen_s)):
        beyond_m = abs(position_m[row] - middle_m) - half_m
        if beyond_m <= _HEARD_WITHIN_M + detector[row] * _DETECTOR_REACH_M:
            heard_s = max(heard_s, seen_s[row] + wait_s[row])
        if beyond_m <= PASSED_WITHIN_M and speed_kmh[row] < clear_kmh:
            slow_s = max(slow_s, seen_s[row])
            if detector[row]:
                stands_s = max(stands_s, seen_s[row] + _INTERVAL_SHARE * wait_s[row])
    return heard_s, slow_s, stands_s


@jit
def _in_the_middle(
    seen: _Sightings,
    middle_m: float,
    half_m: float,
    clear_kmh: float,
    since_s: float,
    stands_until_s: float,
) -> tuple[float, float]:
    """The mean speed there, or NaN, and the longest wait for a detector there."""
    seen_s, wait_s, detector, position_m, speed_kmh = seen
    count = total_kmh = holds_s = 0.0
    for row in range(len(seen_s)):
        away_m = abs(position_m[row] - middle_m)
        if away_m <= PASSED_WITHIN_M + detector[row] * _DETECTOR_REACH_M and seen_s[row] >= since_s:
            slow = away_m <= half_m + PASSED_WITHIN_M and speed_kmh[row] < clear_kmh
            if slow or not detector[row] or seen_s[row] >= stands_until_s:
                count, total_kmh = count + 1, total_kmh + speed_kmh[row]
                holds_s = max(holds_s, wait_s[row] * detector[row])
    return total_kmh / count, holds_s
