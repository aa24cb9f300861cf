"""Rejects implausible reports before they reach the clock, and corrects very late arrivals."""

from typing import NamedTuple

import numpy as np

from wavegrid.model.arrivals import as_followed
from wavegrid.model.config.segment import Segment
from wavegrid.model.plausibility import (
    MAX_INTERVAL_S,
    MAX_SPEED_KMH,
    MAX_TIME_S,
    Rejection,
    keep_plausible,
)
from wavegrid.model.probes import MAX_VEHICLE_ID_CHARS, Probes
from wavegrid_solver.compiled import Floats, jit


class _Columns(NamedTuple):
    time_s: Floats
    arrival_s: Floats
    interval_s: Floats
    position_m: Floats
    speed_kmh: Floats


def admitted(
    probes: Probes, segment: Segment, longest_delay_s: float, max_ahead_s: float
) -> tuple[Probes, list[Rejection]]:
    """The plausible reports, and the rejections. One loop shows that most calls have no fault."""
    timing = probes.time_s, probes.arrival_s, probes.interval_s
    table = np.array([*timing, probes.position_m, probes.speed_kmh], np.float64)
    road_m = -segment.margin_m, segment.length_m + segment.margin_m
    trailing, faulty = _find_faults(_Columns(*table), *road_m, longest_delay_s, max_ahead_s)
    if trailing:
        probes = as_followed(probes, longest_delay_s)
    if faulty or max(map(len, set(probes.vehicle_id.tolist())), default=0) > MAX_VEHICLE_ID_CHARS:
        return keep_plausible(probes, segment, max_ahead_s, counts=True)
    return probes, []


@jit
def _find_faults(
    table: _Columns, first_m: float, last_m: float, longest_delay_s: float, max_ahead_s: float
) -> tuple[bool, bool]:
    """Returns two flags: whether `as_followed` is needed, and whether `keep_plausible` is."""
    trailing = faulty = False
    for row, time_s in enumerate(table.time_s):
        arrival_s, interval_s = table.arrival_s[row], table.interval_s[row]
        trailing |= arrival_s - (time_s + interval_s / 2) > longest_delay_s
        faulty |= arrival_s < time_s - max_ahead_s or not (
            0 <= time_s <= MAX_TIME_S
            and 0 <= interval_s <= MAX_INTERVAL_S
            and first_m <= table.position_m[row] <= last_m
            and 0 <= table.speed_kmh[row] <= MAX_SPEED_KMH
        )
    return trailing, faulty
