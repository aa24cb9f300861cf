"""A map's publication time, expiry and order."""

from dataclasses import dataclass
from typing import Self

from wavegrid.model.messages.outputs import SpeedMap

# A service that has lost its state counts runs from 0 again. Once the higher run has been silent
# this long, a lower one is taken for such a service rather than for a repeat.
_RUN_ABANDONED_AFTER_S = 60.0


@dataclass(frozen=True, slots=True)
class Stamp:
    """What decides whether a map is the newest, and whether it may still be used."""

    run: int
    time_s: float
    published_s: float
    expires_s: float

    @classmethod
    def of(cls, speed_map: SpeedMap, timestamp_s: float, now_s: float) -> Self:
        """The timestamp is capped at now, so that a fast clock cannot extend a map's validity."""
        published_s = min(timestamp_s, now_s)
        valid_for_s = speed_map.valid_until_s - speed_map.time_s
        return cls(speed_map.run, speed_map.time_s, published_s, published_s + valid_for_s)

    def supersedes(self, held: "Stamp") -> bool:
        if self.run < held.run:
            return self.published_s - held.published_s >= _RUN_ABANDONED_AFTER_S
        return (self.run, self.time_s) > (held.run, held.time_s)
