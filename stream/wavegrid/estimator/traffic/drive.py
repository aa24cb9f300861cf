"""A trip's time and its spread, as the estimator and the client both speak of them."""

import math
from typing import NamedTuple

Z_90 = 1.645
# Walking pace. Nothing is driven slower, which keeps the time finite.
CRAWL_KMH = 5.0
# A stop-and-go wave passes a place in less. What stands longer may be a blockage.
STANDING_FOR_S = 60.0
# Drivers' own speeds differ by about this share, however well the road is known.
DRIVER_SPREAD = 0.05


class Drive(NamedTuple):
    time_s: float
    spread: float
    """The standard deviation of a trip's logarithm."""
    is_lower_bound: bool

    def interval_s(self, spreads: float = Z_90) -> tuple[float, float]:
        """Should hold 90% of trips."""
        factor = math.exp(spreads * self.spread)
        return round(self.time_s / factor, 1), round(self.time_s * factor, 1)
