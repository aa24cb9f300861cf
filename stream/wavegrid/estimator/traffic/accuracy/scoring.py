"""Keeps a few past maps, and scores them against the reports that came afterwards.

Speeds are compared with the forecast, and not with the live row, which already contains the same
vehicle's previous report. Warnings are compared with what a vehicle met in the next kilometre.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.model.messages.outputs import SLOW_AHEAD_KMH, SLOW_AHEAD_M
from wavegrid_solver.compiled import Float32Matrix, Floats, Indices, Mask, Table, jit, jit_helper

WARN_FROM, FAST_KMH, CLEAR_KMH = 0.5, 70.0, 60.0
"""A warning is a `slow_ahead` of this much. A hazard starts fast, and a clear drive stays clear."""
Z_90 = 1.645
KEPT_MAPS = 6
_TESTS_PER_MAP, _OPEN_DRIVES, _KNOWN_VEHICLES, _REPORTS_PER_TICK = 32, 24, 64, 256
_OWN_REPORTS_M = 75.0  # A forecast this near to a vehicle's earlier report is no test of it.
_PAIR_M = 100.0  # Two vehicles this close, in one tick, are in the same traffic.
_LONGEST_DRIVE_S = 180.0
_NEW_TRIP_S = 900.0  # A vehicle that returns after this long is counted again.
_SIGMA_STEPS = 4.0  # Per km/h, so that sigma fits in a byte
_BYTE = 255

Bytes = Annotated[NDArray[np.uint8], 2]
ByteStack = Annotated[NDArray[np.uint8], 3]

# The layers of a kept map. The first two are also kept up to date in `Evidence.latest`.
_LAST_KMH, _LAST_SOURCE, _FORECAST_KMH, _SIGMA, _WARNS = range(5)
_SOURCE, _POSITION_M, _ERROR_KMH = range(3)  # The columns of a test
_TESTED_S = 1  # The second column of a vehicle
_START_S, _START_KMH, _LOWEST_KMH, _WARNED = range(2, 6)  # Those of a drive, after the first two


class Sum(IntEnum):
    """The columns of the running totals. Errors and sigmas are summed as squares."""

    TESTS = 0
    VEHICLES = 1
    ERROR = 2
    BASELINE_ERROR = 3
    FORECAST_SIGMA = 4
    INSIDE = 5
    PAIRS = 6
    SCATTER = 7
    MAPS = 8
    LIVE_SIGMA = 9
    HAZARDS = 10
    MISSED = 11
    CLEAR = 12
    FALSE = 13


class Layout(NamedTuple):
    """Maps are kept at every `stride`th cell, which is called a point."""

    stride: int
    point_m: float
    length_m: float
    tick_s: float
    every_ticks: int
    lead_ticks: int


class Evidence(NamedTuple):
    """Of a fixed size, however many vehicles report. A source of 0 marks an unused entry."""

    latest: Bytes
    """`[layer, point]`: the last speed reported there, and a hash of its source."""
    maps: ByteStack
    """`[slot, layer, point]`"""
    map_ticks: Indices
    tests: Float32Matrix
    """`[slot * test, column]`: the reports that each kept map has been scored against."""
    drives: Table
    vehicles: Table
    """Those most recently tested, so that each is counted once."""

    @classmethod
    def empty(cls, points: int) -> "Evidence":
        return cls(
            np.zeros((2, points), np.uint8),
            np.zeros((KEPT_MAPS, 5, points), np.uint8),
            np.full(KEPT_MAPS, -1, np.intp),
            np.zeros((KEPT_MAPS * _TESTS_PER_MAP, 3), np.float32),
            np.zeros((_OPEN_DRIVES, 6)),
            np.zeros((_KNOWN_VEHICLES, 2)),
        )


@jit_helper
def _byte(value: float) -> int:
    return int(min(max(value + 0.5, 0.0), _BYTE))


@jit_helper
def _slot(evidence: Evidence, layout: Layout, tick: int) -> int:
    """Where the map of this tick is kept, or -1."""
    slot = tick // layout.every_ticks % KEPT_MAPS
    return slot if tick >= 0 and evidence.map_ticks[slot] == tick else -1


@jit_helper
def _is_new_vehicle(known: Table, source: int, time_s: float) -> bool:
    """Also records it, in place of the one that was tested longest ago."""
    at = 0
    for index in range(len(known)):
        if known[index, _SOURCE] == source:
            at = index
            break
        if known[index, _TESTED_S] < known[at, _TESTED_S]:
            at = index
    is_new = known[at, _SOURCE] != source or time_s > known[at, _TESTED_S] + _NEW_TRIP_S
    known[at, _SOURCE], known[at, _TESTED_S] = source, time_s
    return is_new


@jit_helper
def _test_speed(
    evidence: Evidence,
    layout: Layout,
    slot: int,
    report: tuple[int, float, float],
    scatter: float,
    sums: Floats,
) -> bool:
    """Whether the report was a fair test of the kept map, and so was added to `sums`."""
    source, position_m, speed_kmh = report
    kept, tests = evidence.maps[slot], evidence.tests
    point, reach = int(position_m / layout.point_m), int(_OWN_REPORTS_M / layout.point_m) + 1
    if not kept[_LAST_SOURCE, point]:
        return False  # The baseline has no speed here.
    for near in range(max(point - reach, 0), min(point + reach + 1, kept.shape[1])):
        if kept[_LAST_SOURCE, near] == source % _BYTE + 1:
            return False
    row, end = slot * _TESTS_PER_MAP, (slot + 1) * _TESTS_PER_MAP
    nearest, nearest_m = -1, _PAIR_M
    while row < end and tests[row, _SOURCE]:
        if tests[row, _SOURCE] == source:
            return False
        if abs(tests[row, _POSITION_M] - position_m) < nearest_m:
            nearest, nearest_m = row, abs(tests[row, _POSITION_M] - position_m)
        row += 1
    if row == end:
        return False
    error_kmh = speed_kmh - kept[_FORECAST_KMH, point]
    variance = (kept[_SIGMA, point] / _SIGMA_STEPS) ** 2
    tests[row, _SOURCE], tests[row, _POSITION_M] = source, position_m
    tests[row, _ERROR_KMH] = error_kmh
    sums[Sum.TESTS.value] += 1
    sums[Sum.ERROR.value] += error_kmh**2
    sums[Sum.BASELINE_ERROR.value] += (speed_kmh - kept[_LAST_KMH, point]) ** 2
    sums[Sum.FORECAST_SIGMA.value] += variance
    sums[Sum.INSIDE.value] += error_kmh**2 <= Z_90**2 * (variance + scatter)
    if nearest >= 0:  # The map's error is the same for both, so it cancels.
        sums[Sum.PAIRS.value] += 1
        sums[Sum.SCATTER.value] += (error_kmh - tests[nearest, _ERROR_KMH]) ** 2 / 2
    return True


@jit_helper
def _follow_drive(drive: Floats, position_m: float, speed_kmh: float, sums: Floats) -> None:
    ended = position_m >= drive[_POSITION_M] + SLOW_AHEAD_M
    if not ended:
        drive[_LOWEST_KMH] = min(drive[_LOWEST_KMH], speed_kmh)
    if drive[_LOWEST_KMH] < SLOW_AHEAD_KMH:
        if drive[_START_KMH] >= FAST_KMH:
            sums[Sum.HAZARDS.value] += 1
            sums[Sum.MISSED.value] += 1 - drive[_WARNED]
        drive[_SOURCE] = 0
    elif ended:
        if drive[_LOWEST_KMH] >= CLEAR_KMH:
            sums[Sum.CLEAR.value] += 1
            sums[Sum.FALSE.value] += drive[_WARNED]
        drive[_SOURCE] = 0


@jit_helper
def _note_other_vehicle(drive: Floats, position_m: float) -> None:
    """A slow vehicle on the same stretch, perhaps in another lane, means that it is not clear."""
    if 0 <= position_m - drive[_POSITION_M] < SLOW_AHEAD_M:
        drive[_LOWEST_KMH] = SLOW_AHEAD_KMH


@jit
def score(
    evidence: Evidence,
    layout: Layout,
    time_s: Floats,
    position_m: Floats,
    speed_kmh: Floats,
    keys: Indices,
    detector: Mask,
    reports: int,
    scatter: float,
    sums: Floats,
) -> None:
    """Adds a tick's sightings to `sums`. The first `reports` were measured, not interpolated.

    `scatter` is the variance of one vehicle's speed about the mean of all vehicles.
    """
    drives = evidence.drives
    for row in range(0, len(keys), len(keys) // _REPORTS_PER_TICK + 1):
        at_s, at_m, kmh = time_s[row], position_m[row], speed_kmh[row]
        source = keys[row] % (2**24 - 1) + 1  # Exact in float32
        point, tick = int(at_m / layout.point_m), int(at_s // layout.tick_s)
        inside = at_m >= 0 and at_m < layout.length_m and point < evidence.latest.shape[1]
        if inside:
            evidence.latest[_LAST_KMH, point] = _byte(kmh)
            evidence.latest[_LAST_SOURCE, point] = source % _BYTE + 1
        if row >= reports or detector[row] or not keys[row]:
            continue
        slot = _slot(evidence, layout, tick - layout.lead_ticks) if inside else -1
        if slot >= 0 and _test_speed(evidence, layout, slot, (source, at_m, kmh), scatter, sums):
            sums[Sum.VEHICLES.value] += _is_new_vehicle(evidence.vehicles, source, at_s)

        free, driving = -1, False
        for index in range(len(drives)):
            if not drives[index, _SOURCE] or at_s > drives[index, _START_S] + _LONGEST_DRIVE_S:
                free = index
            elif drives[index, _SOURCE] == source:
                driving = True
                if at_s > drives[index, _START_S]:
                    _follow_drive(drives[index], at_m, kmh, sums)
            elif kmh < CLEAR_KMH and at_s > drives[index, _START_S]:
                _note_other_vehicle(drives[index], at_m)
        starts = inside and kmh >= CLEAR_KMH and at_m + SLOW_AHEAD_M < layout.length_m
        slot = _slot(evidence, layout, tick - 1)
        if starts and not driving and free >= 0 and slot >= 0:
            drive = drives[free]
            drive[_SOURCE], drive[_POSITION_M], drive[_START_S] = source, at_m, at_s
            drive[_START_KMH] = drive[_LOWEST_KMH] = kmh
            drive[_WARNED] = evidence.maps[slot, _WARNS, point]


@jit
def keep(
    evidence: Evidence,
    layout: Layout,
    tick: int,
    speed_kmh: Table,
    sigma_kmh: Table,
    live_row: int,
    slow_ahead: Floats,
    sums: Floats,
) -> None:
    """Keeps this tick's map in place of the oldest."""
    slot, row = tick // layout.every_ticks % KEPT_MAPS, live_row + layout.lead_ticks
    kept, points = evidence.maps[slot], evidence.latest.shape[1]
    evidence.map_ticks[slot] = tick
    for test in range(slot * _TESTS_PER_MAP, (slot + 1) * _TESTS_PER_MAP):
        evidence.tests[test, _SOURCE] = 0
    for point in range(points):
        cell = min(point * layout.stride + layout.stride // 2, len(slow_ahead) - 1)
        kept[_LAST_KMH, point] = evidence.latest[_LAST_KMH, point]
        kept[_LAST_SOURCE, point] = evidence.latest[_LAST_SOURCE, point]
        kept[_FORECAST_KMH, point] = _byte(speed_kmh[row, cell])
        kept[_SIGMA, point] = _byte(_SIGMA_STEPS * sigma_kmh[row, cell])
        kept[_WARNS, point] = slow_ahead[cell] >= WARN_FROM
        sums[Sum.LIVE_SIGMA.value] += sigma_kmh[live_row, cell] ** 2 / points
    sums[Sum.MAPS.value] += 1
