"""The time that a vehicle entering now will take, from one map."""

import math

from wavegrid.estimator.traffic.drive import CRAWL_KMH, DRIVER_SPREAD, STANDING_FOR_S, Drive
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Table, compiled, inner

# Errors along the road cancel beyond about this distance.
_ERRORS_ALIKE_M = 2000.0
# Sigma is a cell's error a minute ahead, and a trip lasts longer. This weight puts about 90% of
# trips inside the interval on I-24, US-101 and simulated roads, before any calibration.
_SIGMA_WEIGHT = 1.2
# The forecast's end is too smooth to stand for the pattern alone: rows this far apart are read
# from the whole map, whose past later probes have sharpened.
_PATTERN_EVERY_S = 20.0


def travel_time(speed_map: SpeedMap, wave_speed_kmh: float = -18.0) -> Drive | None:
    """Drives through the forecast, then through the map's pattern carried on. None with no data."""
    speed, sigma, live = speed_map.speed_kmh, speed_map.sigma_kmh, speed_map.live_row
    if speed is None or sigma is None:
        return None
    grid = speed_map.tick_s, speed_map.cell_m, speed_map.length_m
    return Drive(*_trip(speed, sigma[-1], live, *grid, abs(float(wave_speed_kmh))))


@inner
def _drive(forecast: Table, tick_s: float, cell_m: float, length_m: float) -> tuple[float, float]:
    """The time and place at which a vehicle leaves the forecast, by either of its edges."""
    step_s, last_cell, position_m = tick_s / 2, forecast.shape[1] - 1, 0.0
    for step in range(2 * len(forecast)):
        kmh = forecast[step // 2, min(int(position_m / cell_m), last_cell)]
        step_m = max(kmh, CRAWL_KMH) / KMH_PER_MPS * step_s
        if position_m + step_m >= length_m - 1e-3:
            return (step + (length_m - position_m) / step_m) * step_s, length_m
        position_m += step_m
    return len(forecast) * tick_s, position_m


@inner
def _mean_kmh(speed_kmh: Table, stride: int, first_cell: int, wave_kmh: float) -> float:
    """A vehicle's mean speed through every so many rows, whether they move upstream or stand.

    Against waves that move upstream at w, a vehicle at speed v makes v + w, so its mean speed is
    the harmonic mean of v + w, less w. Holding them still would keep it in each jam for too long.
    A bottleneck's queue does stand still, and there the times through the cells add up. The share
    of the pattern's variance that lasts from row to row says which of the two this is.
    """
    rows, cells = range(len(speed_kmh) - 1, -1, -stride), speed_kmh.shape[1] - first_cell
    mean = squares = local_squares = standing_pace = 0.0
    for cell in range(first_cell, speed_kmh.shape[1]):
        local = 0.0
        for row in rows:
            pace = 1 / (speed_kmh[row, cell] + wave_kmh)
            local, squares = local + pace, squares + pace * pace
        local /= len(rows)
        mean, local_squares = mean + local, local_squares + local * local
        standing_pace += 1 / max(1 / local - wave_kmh, CRAWL_KMH)
    mean /= cells
    moving_kmh, variance = 1 / mean - wave_kmh, squares / (cells * len(rows)) - mean**2
    if variance <= 1e-9 * mean**2 or moving_kmh < CRAWL_KMH:
        return moving_kmh
    lasting = (local_squares / cells - mean**2) / variance
    return 1 / (lasting**2 * standing_pace / cells + (1 - lasting**2) / moving_kmh)


@inner
def _is_blocked(speed_kmh: Table, first: int, live: int) -> bool:
    for cell in range(speed_kmh.shape[1]):
        if speed_kmh[live, cell] < CRAWL_KMH and max(speed_kmh[first : live + 1, cell]) < CRAWL_KMH:
            return True
    return False


@compiled
def _trip(
    speed_kmh: Table,
    sigma_kmh: Floats,
    live: int,
    tick_s: float,
    cell_m: float,
    length_m: float,
    wave_kmh: float,
) -> tuple[float, float, bool]:
    """The fields of a `Drive`. `sigma_kmh` is the forecast's last row."""
    time_s, position_m = _drive(speed_kmh[live + 1 :], tick_s, cell_m, length_m)
    crawled = False
    if position_m < length_m:
        stride = math.ceil(_PATTERN_EVERY_S / tick_s)
        mean_kmh = _mean_kmh(speed_kmh, stride, int(position_m / cell_m), wave_kmh)
        crawled = mean_kmh < CRAWL_KMH
        time_s += KMH_PER_MPS * (length_m - position_m) / max(mean_kmh, CRAWL_KMH)

    error = sum(sigma_kmh) / (sum(speed_kmh[live]) + wave_kmh * len(sigma_kmh))
    error *= _SIGMA_WEIGHT / math.sqrt(1 + length_m / _ERRORS_ALIKE_M)
    blocked = _is_blocked(speed_kmh, max(0, live - round(STANDING_FOR_S / tick_s)), live)
    return time_s, math.hypot(DRIVER_SPREAD, error), crawled or blocked
