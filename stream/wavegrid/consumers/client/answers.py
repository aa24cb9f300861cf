"""The client's result types, and the exception for a query that has no reliable result."""

import difflib
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

from wavegrid.model.errors import WavegridError

Reason = Literal[
    "no_map",
    "expired",
    "lagging",
    "no_data",
    "stale",
    "unseen",
    "queue_unknown",
    "road_ends",
    "no_probability",
    "replay",
    "no_incident_feed",
    "incident_unknown",
]
_SEGMENTS_NAMED = 10

_EXPLANATIONS: dict[Reason, str] = {
    "no_map": "no map has arrived",
    "expired": "its newest map has expired",
    "lagging": "its newest map describes a time more than max_lag_s ago",
    "no_data": "no vehicle has reported from it",
    "stale": "no vehicle has reported from it lately",
    "unseen": "part of the road ahead has not been seen lately",
    "queue_unknown": "a queue there has lost its data, and may still stand",
    "road_ends": "the road is not followed beyond its end",
    "no_probability": "its maps have no slow_ahead: upgrade the service",
    "replay": "its maps are made from a replay, not from the road now",
    "no_incident_feed": "the topic of incidents is missing, not allowed, or not read yet",
    "incident_unknown": "an incident there has had no update in time, and may not have ended",
}


class NoAnswer(WavegridError):
    """Nothing trustworthy is known about a segment. That never means free flow."""

    def __init__(self, segment: str, reason: Reason, hint: str = "") -> None:
        super().__init__(segment, reason)
        self._hint = hint
        self.segment = segment
        self.reason = reason

    def __str__(self) -> str:
        return f"segment {self.segment!r}: {_EXPLANATIONS[self.reason]}{self._hint}"


def which_exist(typed: str, known: Collection[str]) -> str:
    """The end of a sentence about a mistyped id. The likeliest ones come first."""
    if not known:
        return ""
    likeliest = difflib.get_close_matches(str(typed), known, n=_SEGMENTS_NAMED, cutoff=0)
    more = len(known) - len(likeliest)
    return f"; there are {', '.join(map(repr, likeliest))}" + f" and {more} more" * (more > 0)


@dataclass(frozen=True, slots=True)
class Reading:
    """The live speed at one place."""

    segment: str
    position_m: float
    time_s: float
    speed_kmh: float
    sigma_kmh: float | None
    stale: bool
    """True only for a client made with `allow_stale`."""
    age_s: float | None = field(default=None, kw_only=True)
    """From the last trusted source near the place to `time_s`. None if the map knows of none."""
    replay: bool = field(default=False, kw_only=True)
    """A map behind this answer is made from a replay, and so is not of the road now."""


@dataclass(frozen=True, slots=True)
class LowestAhead(Reading):
    """The slowest place within reach, which may be in a segment further on."""

    distance_m: float
    """From the place that was asked about."""
    looked_m: float
    """Less than was asked for where the road ends, or the next segment has no answer."""
    oldest_age_s: float | None = field(default=None, kw_only=True)
    """The greatest age over `looked_m`: infinite if part is unseen, None if no map has ages."""


@dataclass(frozen=True, slots=True)
class QueueAhead:
    """The next queue, whichever segments it lies in."""

    segment: str
    position_m: float
    """With `segment`, where its back is."""
    time_s: float
    distance_m: float
    """To its back. 0 from inside it."""
    length_m: float
    """Of what lies ahead, as far as there are maps."""
    speed_kmh: float
    growth_kmh: float | None
    """How fast its back comes towards the traffic. Negative as it recedes. None if not known."""
    oldest_age_s: float | None
    """The greatest age on the way to it, where a nearer queue could be undetected."""
    replay: bool = field(default=False, kw_only=True)
    """A map behind this answer is made from a replay, and so is not of the road now."""


@dataclass(frozen=True, slots=True)
class TravelTime:
    """Of a trip that starts at `time_s`."""

    time_s: float
    distance_m: float
    travel_time_s: float
    interval_s: tuple[float, float]
    is_lower_bound: bool
    """Traffic is standing in a segment on the way. Show "at least"."""
    delay_s: float | None
    travel_time_index: float | None
    oldest_age_s: float | None
    replay: bool = field(default=False, kw_only=True)
    """A map behind this answer is made from a replay, and so is not of the road now."""
