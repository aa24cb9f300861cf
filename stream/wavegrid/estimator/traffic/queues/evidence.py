"""Updates a queue's history with the sightings near it."""

import math

from wavegrid.estimator.traffic.queues.history import QueueHistory
from wavegrid.model.config.queues import QueueSettings
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Mask, jit

# A report this close to a queue is evidence about it. Detectors stand up to a kilometre apart.
_OBSERVED_WITHIN_M = 250.0
PASSED_WITHIN_M = 100.0
_DETECTOR_REACH_M = 500.0
# A detector's next report may be stamped a little before a whole interval has passed.
_INTERVAL_SHARE = 0.9


def observe(track: QueueHistory, sightings: Probes, time_s: float, settings: QueueSettings) -> None:
    back_m, front_m = track.stretch[:2]
    seen = sightings.time_s, sightings.interval_s, sightings.detector, sightings.speed_kmh
    queue = (
        sightings.position_m - (back_m + front_m) / 2,
        (front_m - back_m) / 2,
        settings.clear_kmh,
    )
    before = track.slow_s or 0.0, track.detector_slow_until_s, track.started_s
    until_s, slow_s, track.detector_slow_until_s, mean_kmh, valid_s = _evidence(
        *seen, *queue, *before, time_s - settings.clear_after_s
    )
    track.observed_until_s, track.slow_s = max(track.observed_until_s, until_s), slow_s or None
    if not math.isnan(mean_kmh):
        # A detector's report is valid until its next one, however long the map takes to follow.
        track.passed_s = time_s + valid_s if mean_kmh >= settings.clear_kmh else None


@jit
def _evidence(
    seen_s: Floats,
    wait_s: Floats,
    detector: Mask,
    speed_kmh: Floats,
    from_middle_m: Floats,
    half_m: float,
    clear_kmh: float,
    slow_s: float,
    slow_until_s: float,
    started_s: float,
    recent_s: float,
) -> tuple[float, float, float, float, float]:
    """The new `observed_until_s`, `slow_s` and `detector_slow_until_s` of a queue.

    Then the mean speed in its middle, or NaN, and the longest wait for a detector there.
    """
    observed_until_s = -math.inf
    for row, away_m in enumerate(from_middle_m):
        if abs(away_m) - half_m <= _OBSERVED_WITHIN_M + detector[row] * _DETECTOR_REACH_M:
            observed_until_s = max(observed_until_s, seen_s[row] + wait_s[row])
        if abs(away_m) - half_m <= PASSED_WITHIN_M and speed_kmh[row] < clear_kmh:
            slow_s = max(slow_s, seen_s[row])
            if detector[row]:
                slow_until_s = max(slow_until_s, seen_s[row] + _INTERVAL_SHARE * wait_s[row])

    # A late report may be of a vehicle that went by before the queue was there.
    since_s, count, total_kmh, valid_s = min(slow_s or started_s, recent_s), 0.0, 0.0, 0.0
    for row, away_m in enumerate(from_middle_m):
        reach_m = PASSED_WITHIN_M + detector[row] * _DETECTOR_REACH_M
        if abs(away_m) <= reach_m and seen_s[row] >= since_s:
            slow = abs(away_m) <= half_m + PASSED_WITHIN_M and speed_kmh[row] < clear_kmh
            if slow or not detector[row] or seen_s[row] >= slow_until_s:
                count, total_kmh = count + 1, total_kmh + speed_kmh[row]
                valid_s = max(valid_s, wait_s[row] * detector[row])
    return observed_until_s, slow_s, slow_until_s, total_kmh / count, valid_s
