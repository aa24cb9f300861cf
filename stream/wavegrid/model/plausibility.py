"""Range checks that each report must pass before it may advance the clock."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import MAX_VEHICLE_ID_CHARS, Probes

MAX_SPEED_KMH = 300.0
MAX_TIME_S = 1e11  # The year 5138. Unix time in milliseconds is beyond it.
MAX_INTERVAL_S = 3600.0  # The longest over which agencies publish a detector's mean


@dataclass(frozen=True, slots=True)
class Rejection:
    """Reports that were not used, and why. Their `origin` is as the caller gave it."""

    reason: str
    probes: Probes


def count_only(probes: Probes) -> NDArray[np.bool_]:
    """A mask of counts with no speed. A speed given with a count of zero is ignored."""
    counted = probes.detector & (probes.flow_vph >= 0) & (probes.flow_vph < math.inf)
    return counted & (np.isnan(probes.speed_kmh) | (probes.flow_vph == 0))


def with_speeds(probes: Probes) -> Probes:
    return probes[~count_only(probes)] if np.count_nonzero(probes.detector) else probes


def keep_plausible(
    probes: Probes, segment: Segment, max_ahead_s: float = math.inf, *, counts: bool = False
) -> tuple[Probes, list[Rejection]]:
    """Splits the reports into plausible and rejected ones, each under its first fault.

    A count with no speed is kept only for a caller that asks for `counts`.
    """
    time_s, position_m, no_speed = probes.time_s, probes.position_m, count_only(probes)
    speed_kmh = np.where(no_speed, 0.0, probes.speed_kmh)
    first_m, last_m = -segment.margin_m, segment.length_m + segment.margin_m
    id_chars = np.fromiter(map(len, probes.vehicle_id.tolist()), np.int32, len(probes))
    with np.errstate(invalid="ignore"):
        ahead = probes.arrival_s < time_s - max_ahead_s
    faults = {
        "not_finite": ~(np.isfinite(time_s) & np.isfinite(position_m) & np.isfinite(speed_kmh)),
        "negative_time": time_s < 0,
        "absurd_time": time_s > MAX_TIME_S,
        "negative_speed": speed_kmh < 0,
        "absurd_speed": speed_kmh > MAX_SPEED_KMH,
        "off_segment": (position_m < first_m) | (position_m > last_m),
        "long_vehicle_id": id_chars > MAX_VEHICLE_ID_CHARS,
        "bad_interval": ~((probes.interval_s >= 0) & (probes.interval_s <= MAX_INTERVAL_S)),
        "future": ahead,
        "no_speed": no_speed & (not counts),
    }
    left = np.ones(len(probes), bool)
    rejections = []
    for reason, faulty in faults.items():
        if (rows := faulty & left).any():
            rejections.append(Rejection(reason, probes[rows]))
            left &= ~rows
    return probes[left] if rejections else probes, rejections
