"""A travel time with its uncertainty. The estimator and the client share these constants."""

import math
from typing import Any, NamedTuple

Z_90 = 1.645
# Walking pace. Nothing is driven slower, which keeps the time finite.
MIN_SPEED_KMH = 5.0
# A stop-and-go wave passes a place in less. What stands longer may be a blockage.
STANDING_FOR_S = 60.0
# Drivers' own speeds differ by about this share, however well the road is known.
DRIVER_SPREAD = 0.05


class TripEstimate(NamedTuple):
    time_s: float
    spread: float
    """The standard deviation of a trip's logarithm."""
    is_lower_bound: bool
    less_s: float = 0.0
    """The time saved if the queues clear now."""
    more_s: float = 0.0
    """The time added if they go on growing."""

    def interval_s(self, spreads: float = Z_90) -> tuple[float, float]:
        """Should hold 90% of trips. The map's error and the queues' change are independent."""
        below, above = (math.hypot(spreads * self.spread, each) for each in self._changes())
        return round(self.time_s / math.exp(below), 1), round(self.time_s * math.exp(above), 1)

    def fields(self, spreads: float = Z_90) -> dict[str, Any]:
        """As a message has them."""
        return {
            "travel_time_s": round(self.time_s, 1),
            "travel_time_interval_s": self.interval_s(spreads),
            "travel_time_is_lower_bound": self.is_lower_bound,
        }

    def spreads_to(self, took_s: float) -> float:
        """The `spreads` of the narrowest interval that holds a trip."""
        error = math.log(took_s / self.time_s)
        return math.sqrt(max(error**2 - self._changes()[error > 0] ** 2, 0.0)) / self.spread

    def _changes(self) -> tuple[float, float]:
        return -math.log1p(-self.less_s / self.time_s), math.log1p(self.more_s / self.time_s)
