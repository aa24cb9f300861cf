"""When each probe arrived, by its `arrival_s` and its record's Kafka timestamp.

A live feed is on the time of its arrivals however late it is, so that old data ages the map.
Only a replay is on its own times.
"""

import numpy as np

from wavegrid.model.arrivals import REPLAY_AFTER_S, as_followed, longest_delay_s
from wavegrid.model.config.settings import Settings
from wavegrid.model.probes import Floats, Probes


class ArrivalTimes:
    """`marked` says that `wavegrid replay` sent the probes, so their timestamps mean nothing."""

    def __init__(self, settings: Settings) -> None:
        self._live = settings.clock.mode == "live"
        self._follows_arrivals = settings.clock.follow == "arrivals"
        self._max_ahead_s = settings.clock.max_ahead_s
        self._longest_in_replay_s = longest_delay_s(settings.clock, settings.estimator)

    def resolve(
        self, probes: Probes, stamp_s: Floats, now_s: float, *, marked: bool
    ) -> tuple[Probes, Floats]:
        """The probes with the arrivals that the clock follows, and each one's whole delay.

        It overwrites the `arrival_s` of `probes`.
        """
        arrival_s = probes.arrival_s
        if self._live:
            np.minimum(arrival_s, now_s, out=arrival_s)  # Whatever a producer's clock says
        own = as_followed(probes, self._longest_in_replay_s)
        if marked or not self._live:
            return own, probes.delay_s
        in_replay_s = own.arrival_s.copy()
        # An arrival long before the report's time stays, for the estimator to reject.
        possible = ~(arrival_s < probes.time_s - self._max_ahead_s)
        np.fmax(arrival_s, np.minimum(stamp_s, now_s), out=arrival_s, where=possible)
        delay_s = probes.delay_s
        replayed = (delay_s > REPLAY_AFTER_S) | (not self._follows_arrivals)
        np.copyto(arrival_s, in_replay_s, where=replayed)
        return probes, delay_s

    def followed_s(self, own_s: float, arrival_s: float, stamp_s: float, *, marked: bool) -> float:
        """Where one report takes the clock, by the same rule. An unknown time is 0."""
        came_s = max(arrival_s, stamp_s)
        live_feed = self._live and self._follows_arrivals and not marked
        if live_feed and came_s and came_s - own_s <= REPLAY_AFTER_S:
            return came_s
        return arrival_s if arrival_s and arrival_s - own_s <= self._longest_in_replay_s else own_s
