"""Finds the fronts of queues in the reports: where slow traffic ends and free road begins.

It uses the reports and not the map, because the map smooths a front over hundreds of metres. Every
rule looks at most 750 m either way from a front, which is the default margin. So two neighbouring
segments find the same fronts near their boundary.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from wavegrid.estimator.traffic.closures import ClosuresState
from wavegrid.estimator.traffic.sightings.passes import BIN_M, NEVER_S
from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask, Table, jit, jit_helper

# Traffic is queued below the first speed, flows from the second, and is free from the third.
SLOW_KMH, _FLOWING_KMH, _FREE_KMH = 40.0, 50.0, 65.0
_SEVERE_KMH = 30.0
_STANDING_KMH = 3.0
_STATION_STANDING_KMH = 15.0  # A station measures only the vehicles that still move.
_SAME_TIME_S = 35.0  # Neighbouring stations report up to one 30 s interval apart.
_RECENT_S = 180.0
# Free traffic must be seen at least this far beyond a front, and no slow traffic up to the second.
_FREE_FROM_M, _CLEAR_TO_M = 300.0, 600.0
_WIDEST_GAP_M = 1_500.0  # Between the two stations that show a front
_EXACT_M = 200.0  # A front is placed midway between two reports that are further apart than this.
_BEHIND_M = 500.0
# In I-24's stop-and-go waves no vehicle stands this long with an empty road ahead of it.
_CLOSED_AFTER_S = 120.0
_SILENT_WITHIN_S = 600.0
_LONGEST_SILENCE_S = 3_600.0  # Any longer is a gap in the feed.
_STOOD_S = 45.0  # Drivers switch off their engines, so only this much of it must be reported.
_DRAINS_S = 45.0  # The last vehicles to get through have left by then.


class RoadProfile(NamedTuple):
    """The newest reports of each kind, by bin of `BIN_M` from `start_m`."""

    slow_s: Floats
    slow_m: Floats
    slow_kmh: Floats
    slow_source: Indices
    """These four are of the last slow report. A station's key is negative. No id is 0."""
    moving_s: Floats
    moving_m: Floats
    """These two are of the last report that was not slow."""
    flowing_s: Floats
    free_s: Floats
    station_m: Floats
    """Of a station that counts vehicles."""
    counted_s: Floats
    """When a station last counted a vehicle."""
    start_m: float

    @classmethod
    def empty(cls, segment: Segment) -> Self:
        """Its bins are those of `ClosuresState`."""
        bins = int((segment.length_m + 2 * segment.margin_m) / BIN_M) + 1
        columns: dict[str, Any] = {name: np.full(bins, NEVER_S) for name in cls._fields}
        columns |= {"slow_source": np.zeros(bins, np.intp), "start_m": -float(segment.margin_m)}
        return cls(**columns)

    def take(self, sightings: Probes, reports: int) -> float:
        """Takes the first `reports` of the sightings, and returns the time of the newest."""
        seen = sightings.time_s, sightings.position_m, sightings.speed_kmh
        return _record(self, *seen, sightings.origin, sightings.detector, reports)

    def take_counts(self, counts: Probes) -> None:
        _record_counts(self, counts.end_s, counts.position_m, counts.flow_vph)

    def newest_s(self, times_s: Floats, from_m: float, to_m: float) -> float:
        """The newest of one of its columns of times, within a stretch."""
        return _newest_between(times_s, from_m - self.start_m, to_m - self.start_m)


class Front(NamedTuple):
    """One observation of a front."""

    time_s: float
    position_m: float
    spread_m: float
    """It may be this far either way from that position."""
    speed_kmh: float
    """Of the traffic behind it."""
    source: int
    closed: bool
    """Nothing has got through since `time_s`. `source` is then one of those that wait."""


def find_fronts(
    profile: RoadProfile, standstills: ClosuresState | None, now_s: float
) -> list[Front]:
    """`now_s` is the time of the newest report, so a feed that stops is no evidence."""
    rows = [(*row, False) for row in _discharging(profile, now_s).tolist()]
    if standstills:
        standing = standstills.stood_from_s, standstills.stood_until_s, standstills.passed_s
        rows += [(*row, True) for row in _closed(profile, *standing, now_s).tolist()]
    return [
        Front(time_s, at_m, spread_m, speed_kmh, profile.slow_source.item(int(at)), closed)
        for time_s, at_m, spread_m, speed_kmh, at, closed in rows
    ]


@jit_helper
def _bin(profile: RoadProfile, position_m: float) -> int:
    return min(max(int((position_m - profile.start_m) / BIN_M), 0), len(profile.slow_s) - 1)


@jit
def _record(
    profile: RoadProfile,
    time_s: Floats,
    position_m: Floats,
    speed_kmh: Floats,
    source: Indices,
    detector: Mask,
    reports: int,
) -> float:
    newest_s = NEVER_S
    for row in range(reports):
        at, at_s, kmh = _bin(profile, position_m[row]), time_s[row], speed_kmh[row]
        newest_s = max(newest_s, at_s)
        if kmh < SLOW_KMH and at_s >= profile.slow_s[at]:
            profile.slow_s[at], profile.slow_m[at] = at_s, position_m[row]
            profile.slow_kmh[at] = kmh
            profile.slow_source[at] = -source[row] if detector[row] else source[row]
        if kmh >= SLOW_KMH and at_s >= profile.moving_s[at]:
            profile.moving_s[at], profile.moving_m[at] = at_s, position_m[row]
        if kmh >= _FLOWING_KMH:
            profile.flowing_s[at] = max(profile.flowing_s[at], at_s)
        if kmh >= _FREE_KMH:
            profile.free_s[at] = max(profile.free_s[at], at_s)
    return newest_s


@jit
def _record_counts(
    profile: RoadProfile, time_s: Floats, position_m: Floats, flow_vph: Floats
) -> None:
    for row in range(len(time_s)):
        at = _bin(profile, position_m[row])
        if flow_vph[row] > 0:  # Many feeds leave out a count of 0, so that is not needed.
            profile.station_m[at] = position_m[row]
            profile.counted_s[at] = max(profile.counted_s[at], time_s[row])


@jit_helper
def _newest(times_s: Floats, first: int, last: int) -> float:
    newest_s = NEVER_S
    for at in range(max(first, 0), min(last + 1, len(times_s))):
        newest_s = max(newest_s, times_s[at])
    return newest_s


@jit
def _newest_between(times_s: Floats, from_m: float, to_m: float) -> float:
    return _newest(times_s, math.floor(from_m / BIN_M), math.floor(to_m / BIN_M))


@jit_helper
def _speed_behind(profile: RoadProfile, front: int) -> float:
    total_kmh, count = 0.0, 0
    for at in range(max(front - int(_BEHIND_M / BIN_M), 0), front + 1):
        if profile.slow_s[at] > profile.slow_s[front] - _RECENT_S:
            total_kmh, count = total_kmh + profile.slow_kmh[at], count + 1
    return total_kmh / count


@jit_helper
def _write(
    found: Table, row: int, time_s: float, at_m: float, gap_m: float, kmh: float, at: int
) -> int:
    """`gap_m` is the distance from the report at `at_m` to the next one beyond the front."""
    spread_m = gap_m / 2 if gap_m > _EXACT_M else 0.0
    found[row, 0], found[row, 1], found[row, 2] = time_s, at_m + spread_m, spread_m
    found[row, 3], found[row, 4] = kmh, at
    return row + 1


@jit
def _discharging(profile: RoadProfile, now_s: float) -> Table:
    """Slow reports with free traffic beyond them, and no slow traffic. Rows are for `Front`."""
    bins, count = len(profile.slow_s), 0
    found = np.empty((bins, 5))
    for at in range(bins):
        at_s, at_m = profile.slow_s[at], profile.slow_m[at]
        if now_s - at_s > _RECENT_S or profile.slow_kmh[at] <= _STANDING_KMH:
            continue
        since_s, gap_m, free = at_s - _SAME_TIME_S, math.inf, False
        # The next station may be where traffic still accelerates, and there is no report after it.
        severe = profile.slow_source[at] < 0 and profile.slow_kmh[at] < _SEVERE_KMH
        for ahead in range(at + 1, min(at + int(_WIDEST_GAP_M / BIN_M) + 1, bins)):
            if free and (ahead - at) * BIN_M > _CLEAR_TO_M:
                break
            if profile.slow_s[ahead] >= since_s:
                free = False
                break
            if profile.moving_s[ahead] >= since_s:
                distance_m = profile.moving_m[ahead] - at_m
                gap_m = min(gap_m, distance_m)
                released_s = profile.flowing_s[ahead] if severe else profile.free_s[ahead]
                free |= released_s >= since_s and distance_m >= _FREE_FROM_M
                if not free and distance_m > _CLEAR_TO_M:
                    break
        if free:
            count = _write(found, count, at_s, at_m, gap_m, _speed_behind(profile, at), at)
    return found[:count]


@jit_helper
def _empty_beyond(profile: RoadProfile, at: int) -> tuple[float, float]:
    """When traffic was last seen beyond a station, and the distance to the next that counts.

    The distance is infinite if there is none, or if the traffic beyond was slow too.
    """
    since_s, gap_m = NEVER_S, math.inf
    for ahead in range(at + 1, min(at + int(_WIDEST_GAP_M / BIN_M) + 1, len(profile.slow_s))):
        if profile.counted_s[ahead] == NEVER_S:
            since_s = max(since_s, profile.slow_s[ahead], profile.moving_s[ahead])
        elif profile.slow_s[ahead] > profile.moving_s[ahead]:
            return since_s, math.inf
        else:
            since_s = max(since_s, profile.counted_s[ahead], profile.moving_s[ahead])
            gap_m = min(gap_m, profile.station_m[ahead] - profile.slow_m[at])
    return since_s, gap_m


@jit
def _closed(
    profile: RoadProfile,
    stood_from_s: Floats,
    stood_until_s: Floats,
    passed_s: Floats,
    now_s: float,
) -> Table:
    """Standstills with an empty road beyond. There is a row for each bin where traffic waits."""
    bins, count, clear = len(profile.slow_s), 0, int(_CLEAR_TO_M / BIN_M)
    found, at = np.empty((bins, 5)), bins - int(_FREE_FROM_M / BIN_M)
    while (at := at - 1) >= 0:
        since_s, at_m, gap_m = stood_from_s[at], profile.slow_m[at], 0.0
        if profile.slow_source[at] < 0:
            stands = profile.slow_kmh[at] <= _STATION_STANDING_KMH
            stands |= NEVER_S < profile.counted_s[at] < now_s - _CLOSED_AFTER_S
            if stands and profile.slow_s[at] > profile.moving_s[at]:
                since_s, gap_m = _empty_beyond(profile, at)
                # A station that has been silent for longer was not silenced by this queue.
                together = abs(since_s - profile.slow_s[at]) < _SILENT_WITHIN_S
                lasted = _CLOSED_AFTER_S < now_s - since_s < _LONGEST_SILENCE_S
                if together and lasted and gap_m <= _WIDEST_GAP_M:
                    count = _write(found, count, since_s, at_m, gap_m, 0.0, at)
            continue
        if since_s <= passed_s[at] or stood_until_s[at] - since_s < _STOOD_S:
            continue
        further = False  # A standstill further on has the front.
        for ahead in range(at + clear // 3, min(at + clear + 3, bins)):
            further |= stood_from_s[ahead] > passed_s[ahead]
        beyond_s = _newest(profile.moving_s, at + 1, at + clear)
        queued_s = _newest(profile.slow_s, at + clear // 2 + 2, at + clear + 2)
        if (
            further
            or now_s - since_s < _CLOSED_AFTER_S
            or now_s - _newest(profile.slow_s, at - clear, at) > _LONGEST_SILENCE_S
            or beyond_s > since_s + _DRAINS_S
            or queued_s > since_s - _RECENT_S
        ):
            continue
        first = max(at - int(_BEHIND_M / BIN_M), 0)
        for behind in range(at, first - 1, -1):
            if profile.slow_s[behind] >= since_s and profile.slow_kmh[behind] <= _STANDING_KMH:
                count = _write(found, count, since_s, at_m, 0.0, 0.0, behind)
        at = first
    return found[:count]
