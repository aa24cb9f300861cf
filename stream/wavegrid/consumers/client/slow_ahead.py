"""The probability of slow traffic ahead of a place, from all the segments within reach."""

import math
from collections.abc import Sequence

from wavegrid.consumers.client.answers import NoAnswer
from wavegrid.consumers.client.road_ahead import cell_at, oldest_age_s
from wavegrid.estimator.traffic.corridor.grid import Part
from wavegrid.model.messages.outputs import SLOW_AHEAD_M, Queue

# For a queue that a later segment lists. Chosen, not fitted: it may clear before the driver comes.
LISTED_PROBABILITY = 0.9
# A lower answer reads as a clear road, so it needs evidence from all of the distance.
WARNING_PROBABILITY = 0.5


def probability_ahead(parts: Sequence[Part], refusal: NoAnswer | None, max_age_s: float) -> float:
    """`parts` are the maps within reach, and `refusal` is why the next one cannot be used."""
    if not parts:
        raise refusal or ValueError("there are no maps")
    (start_m, own), *later = parts
    if own.slow_ahead is None:
        raise NoAnswer(own.segment, "no_probability")
    probability = max(
        [own.slow_ahead.item(cell_at(own, -start_m)), *map(_unlisted_probability, later)]
    )
    if any(not queue.unknown for part in later for queue in _queues_within_reach(part)):
        return max(probability, LISTED_PROBABILITY)
    if refusal:
        raise refusal
    if probability < WARNING_PROBABILITY:
        _check_all_seen(parts, max_age_s)
    return probability


def _queues_within_reach(part: Part) -> list[Queue]:
    return [
        queue
        for queue in part.speed_map.queues or ()
        if part.start_m + queue.front_m > 0 and part.start_m + queue.back_m < SLOW_AHEAD_M
    ]


def _unlisted_probability(part: Part) -> float:
    """What a later segment expects from its start, times the share of that road within reach.

    Zero if a listed queue explains the expectation, since its position is then known.
    """
    start_m, speed_map = part
    nearest_m = min((queue.back_m for queue in speed_map.queues or ()), default=math.inf)
    if speed_map.slow_ahead is None or nearest_m < SLOW_AHEAD_M:
        return 0.0
    return speed_map.slow_ahead.item(0) * (1 - start_m / SLOW_AHEAD_M)


def _check_all_seen(parts: Sequence[Part], max_age_s: float) -> None:
    for part in parts:
        if any(queue.unknown for queue in _queues_within_reach(part)):
            raise NoAnswer(part.speed_map.segment, "queue_unknown")
        if (oldest_age_s([part], SLOW_AHEAD_M) or 0.0) > max_age_s:
            raise NoAnswer(part.speed_map.segment, "unseen")
    start_m, last = parts[-1]
    if start_m + last.length_m < SLOW_AHEAD_M - 1e-6:
        raise NoAnswer(last.segment, "road_ends")
