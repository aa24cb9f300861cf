"""Limits on the network's correction, which apply whatever it was trained on."""

import numpy as np

from wavegrid_solver.compiled import Float32Array, Float32Matrix, jit, jit_helper, jit_unchecked
from wavegrid_solver.grid import Observations

NEARBY_ROWS, NEARBY_COLUMNS = 40, 64
_CRAWL_KMH, _RAISE = 5.0, 4.0
RANGE_MARGIN = 0.2  # Of the range of the speeds nearby
STANDSTILL_KMH, SUDDEN_KMH = 25.0, 50.0
STANDSTILL_COLUMNS = 8  # A report of a standstill counts for this long.
_MARGIN_KMH = 5.0
_LOWEST_CAP_KMH = 15.0  # This is a queue by any measure, and other lanes may still move.
MAX_CAUTION_KMH, _SURE_KMH, _QUEUE_KMH = 3.3, 5.5, 40.0
EVEN_KMH = 3.0  # Real traffic, and so nearly every example, varies by twice this or more.
_BINS, _BIN_KMH = 512, 0.05  # A histogram of departures. Larger ones go in the last bin.


@jit
def familiarity(departure_kmh: Float32Array) -> float:
    """Near 1 if speeds vary as much as in the training data, and 0 if most reports agree."""
    sample = departure_kmh[:: len(departure_kmh) // 256 + 1]
    counts, below = np.zeros(_BINS, np.intp), 0
    for each_kmh in sample:
        counts[int(min(abs(each_kmh) / _BIN_KMH, _BINS - 1))] += 1
    for size in range(_BINS):
        below += counts[size]
        if below > len(sample) // 2:
            power = (size * _BIN_KMH) ** 4  # Of the median
            return power / (power + EVEN_KMH**4)
    return 0.0


@jit_helper
def most_raise_kmh(speed_kmh: float) -> float:
    """How much may be added to a speed: nothing at a standstill."""
    return _RAISE * max(speed_kmh - _CRAWL_KMH, 0)


@jit_unchecked
def keep_within_evidence(
    change_kmh: Float32Matrix,
    low_rank: Float32Matrix,
    background_kmh: Float32Array,
    stop: int,
    scale: float,
) -> None:
    """Keeps a change near the speeds that L has nearby, so it adds no queue to uniform traffic.

    Where L stands still, it is not raised. What is left is multiplied by `scale`. The change is for
    the columns before `stop`.
    """
    rows, ends = len(background_kmh), np.empty((2, len(background_kmh)), np.float32)
    for row in range(rows):
        lowest = highest = np.float32(0)
        for value in low_rank[row, max(stop - NEARBY_COLUMNS, 0) : stop]:
            lowest, highest = min(lowest, value), max(highest, value)
        ends[0, row], ends[1, row] = lowest + background_kmh[row], highest + background_kmh[row]
    for row in range(rows):
        lowest, highest = ends[0, row], ends[1, row]
        for near in range(max(row - NEARBY_ROWS, 0), min(row + NEARBY_ROWS + 1, rows)):
            lowest = min(lowest, ends[0, np.uintp(near)])
            highest = max(highest, ends[1, np.uintp(near)])
        margin = RANGE_MARGIN * (highest - lowest)
        solved = low_rank[row, stop - change_kmh.shape[1] : stop]
        for column in range(len(solved)):
            plain_kmh = solved[column] + background_kmh[row]
            speed_kmh = plain_kmh + min(change_kmh[row, column], most_raise_kmh(plain_kmh))
            speed_kmh = min(max(speed_kmh, lowest - margin), highest + margin)
            change_kmh[row, column] = (speed_kmh - plain_kmh) * scale


@jit_helper
def caution_kmh(speed_kmh: float, sigma_kmh: float) -> float:
    """How much to lower an uncertain speed near the queue threshold. A missed queue costs most.

    Such errors are also skewed, so this moves a mean towards the median.
    """
    unsure = min(max(sigma_kmh - _SURE_KMH, 0.0) * (1 / 3), 1.0)
    return MAX_CAUTION_KMH * unsure * max(1 - abs(speed_kmh - _QUEUE_KMH) * (1 / 30), 0.0)


@jit
def keep_standstills(
    speed_kmh: Float32Matrix,
    at: int,
    low_rank: Float32Matrix,
    seen: Observations,
    background_kmh: Float32Array,
    live: int,
) -> None:
    """Lowers the columns around `at`, the live one, if the newest report is a sudden standstill.

    There they are no faster than L, and hardly faster than a report that is new and confirmed.
    """
    rows, columns, departure_kmh, _, confirmed, _ = seen
    newest = 0
    for column in columns:
        newest = max(newest, min(column, live))
    for cell, row in enumerate(rows):
        if departure_kmh[cell] >= -SUDDEN_KMH or (cell + 1 < len(rows) and rows[cell + 1] == row):
            continue
        reported_kmh = departure_kmh[cell] + background_kmh[row]
        if reported_kmh < STANDSTILL_KMH and columns[cell] > newest - STANDSTILL_COLUMNS:
            fresh = confirmed[cell] > 0.5 and columns[cell] >= live - 1
            most_kmh = max(reported_kmh + _MARGIN_KMH, _LOWEST_CAP_KMH) if fresh else np.inf
            for near in range(max(row - 1, 0), min(row + 2, len(speed_kmh))):
                for lead in range(-1, 2):
                    plain_kmh = low_rank[near, live + lead] + background_kmh[near]
                    speed_kmh[near, at + lead] = min(
                        speed_kmh[near, at + lead], plain_kmh, most_kmh
                    )
