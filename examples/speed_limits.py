"""A row of variable speed limit signs.

Usage: python speed_limits.py HOST:PORT SEGMENT:POSITION_M... [--accept-replay]

List the signs in the direction of travel. A configuration file may stand for HOST:PORT.
Maps made from a replay are refused, unless --accept-replay is given. Never give it to a real sign.
"""

import math
import sys
import time
from contextlib import suppress
from typing import NamedTuple

from wavegrid import Client, NoAnswer, WavegridError

TOP_KMH = 120
SAFE_KMH = 100  # Shown where the road cannot be seen. The top limit would say "all clear".
LOWEST_KMH = 60
STEP_KMH = 10
MAX_DROP_KMH = 20  # From one sign to the next
HOLD_S = 60  # A limit stays this long after it was set, or its own road last called for it.
SLOW_KMH = 50  # Under the lowest limit, or drivers who obey a sign would keep it on.
ABOVE_QUEUE_KMH = 40
REACH_M = 500  # Each sign watches the road as far as the next.
OLD_S = 60  # A queue can form in this long where nobody has passed.
# Where slow traffic is likely within 1,000 m. A queue in one lane may leave the mean speed high.
WARNING_KMH = 80
ON_PROBABILITY, OFF_PROBABILITY = 0.5, 0.3  # The gap between them keeps a sign from flickering.


class Sign(NamedTuple):
    segment: str
    position_m: float


def slowest_ahead(client: Client, sign: Sign) -> float | None:
    """The lowest speed ahead. None if it is not slow and part of the road has no recent data."""
    try:
        slowest = client.lowest_ahead(sign.segment, sign.position_m, REACH_M)
    except NoAnswer:  # The service has stopped, or no vehicle is reporting.
        return None
    unseen = slowest.looked_m < REACH_M or (slowest.oldest_age_s or 0) > OLD_S
    return None if unseen and slowest.speed_kmh >= SLOW_KMH else slowest.speed_kmh


def highest_limit(client: Client, sign: Sign, previous_kmh: int) -> int:
    """The most that a sign may show, from the listed queues and the probability of slow traffic."""
    with suppress(NoAnswer):  # `slowest_ahead` deals with road that is not seen.
        if client.queue_ahead(sign.segment, sign.position_m, REACH_M):
            return WARNING_KMH
    try:
        probability = client.slow_ahead(sign.segment, sign.position_m)
    except NoAnswer as refusal:  # An older service gives only speeds and queues.
        return TOP_KMH if refusal.reason == "no_probability" else SAFE_KMH
    threshold = OFF_PROBABILITY if previous_kmh == WARNING_KMH else ON_PROBABILITY
    return WARNING_KMH if probability >= threshold else TOP_KMH


def limit_for(slowest_kmh: float | None) -> int:
    if slowest_kmh is None:
        return SAFE_KMH
    if slowest_kmh >= SLOW_KMH:
        return TOP_KMH
    return max(LOWEST_KMH, int((slowest_kmh + ABOVE_QUEUE_KMH) // STEP_KMH) * STEP_KMH)


class Limits:
    """The limit shown on each sign. It falls at once, and rises only after HOLD_S."""

    def __init__(self, signs: int) -> None:
        self.shown_kmh = [SAFE_KMH] * signs
        self._needed_s = [-math.inf] * signs

    def update(
        self, slowest_kmh: list[float | None], now_s: float, highest_kmh: list[int] | None = None
    ) -> list[int]:
        next_kmh = TOP_KMH
        for index in reversed(range(len(self.shown_kmh))):
            own_kmh, shown_kmh = limit_for(slowest_kmh[index]), self.shown_kmh[index]
            if highest_kmh:
                own_kmh = min(own_kmh, highest_kmh[index])
            wanted_kmh = min(own_kmh, next_kmh + MAX_DROP_KMH)
            if wanted_kmh < shown_kmh or now_s - self._needed_s[index] >= HOLD_S:
                self.shown_kmh[index] = wanted_kmh
            # Leading in to the next sign does not renew the hold, or the holds would add up.
            if self.shown_kmh[index] != shown_kmh or own_kmh <= shown_kmh:
                self._needed_s[index] = now_s
            next_kmh = self.shown_kmh[index]
        return list(self.shown_kmh)


def main(kafka: str, signs: list[Sign], accept_replay: bool = False) -> None:
    limits, shown = Limits(len(signs)), None
    highest_kmh = [SAFE_KMH] * len(signs)
    try:
        with Client(kafka, allow_replay=accept_replay) as client:
            while True:
                slowest_kmh = [slowest_ahead(client, sign) for sign in signs]
                highest_kmh = [
                    highest_limit(client, sign, kmh)
                    for sign, kmh in zip(signs, highest_kmh, strict=True)
                ]
                limits_kmh = limits.update(slowest_kmh, time.monotonic(), highest_kmh)
                if limits_kmh != shown:
                    print(*limits_kmh, flush=True)  # Drive the real signs here.
                    shown = limits_kmh
                client.wait(timeout_s=1.0)  # The timeout lets the loop detect an expired map.
    finally:
        print(*[SAFE_KMH] * len(signs), flush=True)


if __name__ == "__main__":
    arguments = [word for word in sys.argv[1:] if word != "--accept-replay"]
    try:
        places = [argument.rsplit(":", 1) for argument in arguments[1:]]
        row = [Sign(segment, float(position_m)) for segment, position_m in places]
    except ValueError:
        row = []
    if not row:
        sys.exit(__doc__)
    try:
        main(arguments[0], row, "--accept-replay" in sys.argv)
    except WavegridError as error:
        sys.exit(str(error))
