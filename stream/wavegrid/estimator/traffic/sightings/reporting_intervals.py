"""Estimates each source's reporting interval. A gap counts only once it has been repeated."""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.sorting import numbered, sort_by
from wavegrid.estimator.traffic.sightings.paths import LONGEST_WAIT_S, Fixes
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Indices, jit, jit_helper

# A new source is given the median of the last few gaps, once there are enough to reject an outlier.
_RECENT_GAPS, _MIN_RECENT_GAPS = 15, 3
# Of each kind. It bounds the checkpoint. A road with more is seen everywhere without their paths.
_MAX_SOURCES = 2_000
_OVERDUE_SHARE, _OVERDUE_S = 1.3, 10.0  # Of the interval, and then so much longer


class KnownSources(NamedTuple):
    """Each source's newest report, in order of arrival."""

    key: Indices
    """A detector's is negative."""
    time_s: Floats
    position_m: Floats
    speed_kmh: Floats
    arrived_s: Floats
    gap_s: Floats
    previous_gap_s: Floats
    """These two are the time that its last two deliveries covered, or NaN."""
    vehicle_gaps_s: Floats
    detector_gaps_s: Floats
    """These two are not by source: the last gaps of all sources of a kind, at first infinity."""


def no_sources() -> KnownSources:
    gaps_s = np.full((2, _RECENT_GAPS), math.inf)
    return KnownSources(np.empty(0, np.intp), *np.empty((6, 0)), *gaps_s)


@jit_helper
def _median(gaps_s: Floats) -> float:
    order, count = np.arange(_RECENT_GAPS), 0
    for gap_s in gaps_s:
        count += gap_s < math.inf
    sort_by(gaps_s, order)
    return float(gaps_s[order[(count - 1) // 2]]) if count >= _MIN_RECENT_GAPS else 0.0


@jit_helper
def _take(values: Floats, rows: Indices) -> Floats:
    """`values[rows]`, with NaN for a row of -1."""
    result = np.empty(len(rows))
    for index, row in enumerate(rows):
        result[index] = values[row] if row >= 0 else math.nan
    return result


@jit_helper
def reordered(
    known: KnownSources, keys: Indices, now_s: float, window_s: float
) -> tuple[KnownSources, Fixes]:
    """Drops expired sources, and moves or adds these keys to the end, except for key 0.

    It also returns the last fix of each key, or NaN.
    """
    number, _ = numbered(np.concatenate((keys, known.key)))
    rows, own_rows = np.empty(len(number), np.intp), np.full(len(keys), -1)
    new_keys, count = np.empty_like(rows), 0
    newer, longest_s = np.zeros(2, np.intp), (LONGEST_WAIT_S, window_s)  # Vehicles, then detectors
    for key in known.key:
        newer[int(key < 0)] += 1
    for row, key in enumerate(known.key):
        kind, source = int(key < 0), number[len(keys) + row]
        newer[kind] -= 1
        if newer[kind] < _MAX_SOURCES and now_s - known.arrived_s[row] <= longest_s[kind]:
            if source < len(keys):
                own_rows[source] = row
            else:
                rows[count], new_keys[count], count = row, key, count + 1
    for source, key in enumerate(keys):
        rows[count], new_keys[count] = own_rows[source], key
        count += key != 0
    rows = rows[:count]
    time_s, position_m, speed_kmh = known.time_s, known.position_m, known.speed_kmh
    return KnownSources(
        new_keys[:count],
        _take(time_s, rows),
        _take(position_m, rows),
        _take(speed_kmh, rows),
        _take(known.arrived_s, rows),
        _take(known.gap_s, rows),
        _take(known.previous_gap_s, rows),
        known.vehicle_gaps_s,
        known.detector_gaps_s,
    ), Fixes(_take(time_s, own_rows), _take(position_m, own_rows), _take(speed_kmh, own_rows))


@jit_helper
def record_delivery(
    known: KnownSources, at: int, newest: tuple[float, float, float], now_s: float, tick_s: float
) -> float:
    """Stores a source's newest time, position and speed, and returns its reporting interval.

    A feed that is catching up covers more time than has passed since its last delivery. That is
    not its interval, and would make old reports count as recent.
    """
    gaps_s = known.detector_gaps_s if known.key[at] < 0 else known.vehicle_gaps_s
    gap_s, previous_s = known.gap_s[at], known.previous_gap_s[at]
    covered_s = newest[0] - known.time_s[at]
    if covered_s > 0:
        waited_s = now_s - known.arrived_s[at] + tick_s  # Arrivals are known to within a tick.
        previous_s, gap_s = gap_s, min(covered_s, waited_s)
        for index in range(_RECENT_GAPS - 1):
            gaps_s[index] = gaps_s[index + 1]
        gaps_s[-1] = np.fmin(gap_s, previous_s)
    if not covered_s <= 0:
        known.time_s[at], known.position_m[at], known.speed_kmh[at] = newest
    known.arrived_s[at], known.gap_s[at], known.previous_gap_s[at] = now_s, gap_s, previous_s
    return float(np.fmin(_median(gaps_s) if math.isnan(previous_s) else previous_s, gap_s))


@jit
def newly_overdue(
    known: KnownSources, now_s: float, tick_s: float, delivered_s: float
) -> list[tuple[float, float, float, float]]:
    """See `Sources.overdue`. If the whole feed is silent, only its last vehicle counts as lost."""
    overdue, usual_gap_s = [], _median(known.vehicle_gaps_s)
    for at, arrived_s in enumerate(known.arrived_s):
        gap_s = max(np.fmax(np.fmax(known.gap_s[at], known.previous_gap_s[at]), usual_gap_s), 1.0)
        overdue_s = arrived_s + _OVERDUE_SHARE * gap_s + _OVERDUE_S
        counts = delivered_s >= arrived_s + gap_s or at == len(known.key) - 1
        if known.key[at] > 0 and now_s - tick_s < overdue_s <= now_s and counts:
            due_m = known.position_m[at] + gap_s * known.speed_kmh[at] / KMH_PER_MPS
            overdue.append((known.time_s[at], known.position_m[at], known.speed_kmh[at], due_m))
    return overdue
