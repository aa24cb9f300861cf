"""Yields recorded probes in batches, at full speed or at a multiple of real time."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Probes
from wavegrid.model.text import printable

MAX_ROWS = 2000
MAX_SPAN_S = 60.0
"""Of event time. It bounds the maps that one batch can complete."""
STEP_S = 0.1
"""Of wall time, between the batches of a paced replay."""
LONGEST_WAIT_S = 600.0
"""A longer gap in the data is not waited out."""


def parse_speed(text: str) -> float:
    """Times real time. `max` is infinite."""
    try:
        speed = math.inf if text.strip().lower() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise WavegridError(f"--speed {printable(text)} must be a number over 0, or max")
    return speed


def paced(
    probes: Probes,
    speed: float,
    *,
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[Probes]:
    """Every row once and in order, and none before it is due. `probes` are in order of arrival."""
    span_s = min(MAX_SPAN_S, STEP_S * speed)
    time_s, start, due = probes.received_s, 0, clock()
    while start < len(probes):
        end = int(np.searchsorted(time_s, time_s[start] + span_s, side="right"))
        end = min(end, start + MAX_ROWS)
        if speed < math.inf:
            gap_s = float(time_s[start]) - float(time_s[max(start - 1, 0)])
            gap_s = gap_s if gap_s <= LONGEST_WAIT_S else 0.0
            due += (gap_s + float(time_s[end - 1] - time_s[start])) / speed
            sleep(max(0.0, due - clock()))
        yield probes[start:end]
        start = end
