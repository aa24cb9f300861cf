"""One segment's feed as an operator sees it: its delay, and signs of a wrong clock."""

import math

import numpy as np

from wavegrid.estimator.estimator import Estimator
from wavegrid.model.arrivals import TRAILING_REMEDY
from wavegrid.model.probes import Probes
from wavegrid.service.serve.output_writer import OutputWriter


class FeedWatch:
    def __init__(self, writer: OutputWriter) -> None:
        self._writer = writer
        self._delay_s, self._expires_s = 0.0, -math.inf

    def delay_s(self, now_s: float) -> float | None:
        """The median of the newest reports. None with no known arrival for a window."""
        return self._delay_s if now_s < self._expires_s else None

    def see(self, probes: Probes, estimator: Estimator, now_s: float) -> None:
        """Takes the reports that the estimator has just had."""
        delay_s = probes.delay_s
        known = np.isfinite(delay_s)
        if not len(delays_s := np.sort(delay_s[known])):
            return
        median_s = (delays_s.item(len(delays_s) // 2) + delays_s.item(-1 - len(delays_s) // 2)) / 2
        window_s = estimator.settings.window_s
        self._delay_s, self._expires_s = median_s, now_s + window_s
        # Stragglers in a timely feed are only late: the clock is then still at their arrival.
        if (
            self._delay_s > window_s
            and estimator.clock_settings.follow == "arrivals"
            and estimator.newest_probe_s is not None
            and (estimator.clock_s or 0.0) < probes.arrival_s[known].min() - window_s / 2
        ):
            message = (
                f"probes arrive {self._delay_s:,.0f} s after their time, which is over the "
                f"window, so the maps are on the probes' own times: {TRAILING_REMEDY}"
            )
            self._writer.warn("feed_trails", message, estimator.segment.id, now_s)
