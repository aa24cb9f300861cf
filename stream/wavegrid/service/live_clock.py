"""The live mode's link between a segment's event time and the wall clock.

Event time runs on from the newest probe by the wall time that has passed since that probe reached
the broker. So the probes may be of any date, and a slow replay does not make them late.
"""

import math
from dataclasses import dataclass

# When a feed falls back in time, event time advances at this rate until it has caught up with them.
# At a half, a map is still valid when the next one comes.
_MIN_RATE = 0.5
# A topic deletes by timestamp, so an older one could get a map deleted early.
_OLDEST_STAMP_S = 3000.0
_LOST_AFTER_S = 30.0
_TRAILS_S = 0.25  # More than a producer lingers
_MAX_DELAY_GROWTH = 0.1  # Seconds a second, while the growth is within the allowed lateness


@dataclass(frozen=True, slots=True)
class Anchor:
    """A probe's event time, when it reached the broker, and its record's Kafka timestamp."""

    event_s: float
    arrived_s: float
    stamp_s: float

    @classmethod
    def of(cls, event_s: float, stamp_s: float, came_after_s: float, now_s: float) -> "Anchor":
        """A record arrived after the partition was last read to its end, whatever its timestamp."""
        stamp_s = min(stamp_s, now_s) if stamp_s > 0 else now_s
        return cls(event_s, max(stamp_s, came_after_s), stamp_s)

    def event_time_s(self, wall_s: float) -> float:
        return self.event_s + wall_s - self.arrived_s


class LiveClock:
    """Until there is a probe, event time is Unix time."""

    def __init__(self, anchor: Anchor | None = None) -> None:
        self.anchor = anchor
        self._reached_s, self._reached_at_s = -math.inf, 0.0
        self._late_since_s = self._late_at_s = -math.inf

    def event_time_s(self, wall_s: float) -> float:
        by_feed_s = wall_s if self.anchor is None else self.anchor.event_time_s(wall_s)
        return max(by_feed_s, self._reached_s + _MIN_RATE * (wall_s - self._reached_at_s))

    def reaches_at_s(self, event_s: float) -> float:
        """The inverse of `event_time_s`."""
        anchor = self.anchor
        by_feed_s = event_s if anchor is None else event_s - anchor.event_s + anchor.arrived_s
        return min(by_feed_s, self._reached_at_s + (event_s - self._reached_s) / _MIN_RATE)

    @property
    def timed_by_reading(self) -> bool:
        """The feed's timestamps trail, so the time of reading is used instead."""
        return self.anchor is not None and self.anchor.arrived_s - self.anchor.stamp_s > _TRAILS_S

    def follow(self, newest: Anchor, lateness_s: float) -> None:
        """The last batch of a vehicle that leaves ends early, which is no growth in the delay."""
        if self.anchor is not None:
            grown_s = self.anchor.event_time_s(newest.arrived_s) - newest.event_s
            excess_s = grown_s - _MAX_DELAY_GROWTH * (newest.event_s - self.anchor.event_s)
            if excess_s > 0 and grown_s <= lateness_s:
                arrived_s, stamp_s = newest.arrived_s - excess_s, newest.stamp_s - excess_s
                newest = Anchor(newest.event_s, arrived_s, stamp_s)
        self.anchor = newest

    def advance(self, wall_s: float) -> float:
        self._reached_s, self._reached_at_s = self.event_time_s(wall_s), wall_s
        return self._reached_s

    def needs_reset(self, only_late: bool, now_s: float) -> bool:
        """True once, when a road with no data has had nothing but late probes for a while.

        A feed that has gone back in time, with no flush, would otherwise be rejected for ever.
        """
        if not only_late or now_s - self._late_at_s > _LOST_AFTER_S:
            self._late_since_s = now_s
        self._late_at_s = now_s if only_late else -math.inf
        if now_s - self._late_since_s < _LOST_AFTER_S:
            return False
        self._late_at_s = -math.inf
        return True

    def stamp_s(self, event_s: float, now_s: float) -> float:
        """When the input reached this event time. A map made from a backlog must not look new."""
        anchor = self.anchor
        stamp_s = event_s if anchor is None else anchor.stamp_s + event_s - anchor.event_s
        return clamp_timestamp_s(stamp_s, now_s)


def clamp_timestamp_s(stamp_s: float, now_s: float) -> float:
    """The nearest timestamp that a broker will take and keep. One that is unknown is now."""
    return min(max(stamp_s, now_s - _OLDEST_STAMP_S), now_s) if stamp_s > 0 else now_s
