"""Selects the arrival times that drive the clock, for each report regardless of batching."""

import math
from dataclasses import replace

import numpy as np

from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.service import ClockSettings
from wavegrid.model.probes import Probes

REPLAY_AFTER_S = 86_400.0
"""Probes that reach Kafka later than this are a replay. No time zone is so far off."""
AHEAD_REMEDY = "check the clock and the time zone of their source"
TRAILING_REMEDY = "unless this is a replay, check the clock and the time zone of their source"


def longest_delay_s(clock: ClockSettings, estimator: EstimatorSettings) -> float:
    """In a replay, a report that comes later than this is taken at its own time."""
    return estimator.window_s if clock.follow == "arrivals" else -math.inf


def as_followed(probes: Probes, longest_delay_s: float) -> Probes:
    """The same reports, without the arrivals that the clock does not follow."""
    trailing = probes.delay_s > longest_delay_s
    if not np.count_nonzero(trailing):
        return probes
    return replace(probes, arrival_s=np.where(trailing, np.nan, probes.arrival_s))


def fast_clock_warning(offset_s: float) -> str:
    return (
        f"probes are dated {offset_s:.0f} s after their arrival, so their times are corrected by "
        "that much: set the clock of their source"
    )
