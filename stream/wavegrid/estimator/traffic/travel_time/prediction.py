"""Predicts the travel time of a vehicle that enters now, from one map."""

import math

import numpy as np

from wavegrid.estimator.traffic.travel_time.estimate import (
    DRIVER_SPREAD,
    MIN_SPEED_KMH,
    STANDING_FOR_S,
    TripEstimate,
)
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Floats, Table, jit, jit_helper

# Errors along the road cancel beyond about this distance.
_ERROR_CORRELATION_M = 2000.0
# The forecast's end is too smooth to stand for the pattern alone: rows this far apart are read
# from the whole map, whose history is more detailed thanks to later probes.
_PATTERN_EVERY_S = 20.0
# A queue's delay is the time lost below this speed, about the lowest of uncongested traffic.
_UNCONGESTED_KMH = 70.0
# A queue in some lanes lowers the map's mean speed for about this far beyond its ends.
_SMOOTHED_M = 300.0
# The next five are fitted to simulated incidents, for the share of trips inside the interval.
# Free flow is this share of the highest speed on the road.
_FREE_SHARE = 0.96
# A new queue's delay may grow by this factor, until the trip takes this many times that of free
# flow. Few vehicles have reported from it, so the map is behind.
_NEW_DELAY_FACTOR, _NEW_TRIP_FACTOR = 4.0, 2.6
# A delay that has been growing does so for this share of the trip.
_GROWS_FOR = 0.2
# A queue that clears also speeds up, and so saves this many times what moving upstream would.
_CLEARING_FACTOR = 4.0


def travel_time(speed_map: SpeedMap, wave_speed_kmh: float = -18.0) -> TripEstimate | None:
    """Drives through the forecast, then through the map's extrapolated pattern. None with no data.

    The vehicle keeps to the lanes that move, as the map's `queues` and `disputed` give them.
    """
    speed, sigma, live = speed_map.speed_kmh, speed_map.sigma_kmh, speed_map.live_row
    if speed is None or sigma is None:
        return None
    if (passing_kmh := _passing_kmh(speed_map, speed.shape[1])) is not None:
        speed = np.maximum(speed, passing_kmh)
    grid = speed_map.tick_s, speed_map.cell_m, speed_map.length_m
    time_s, spread, blocked, as_waves_s, growth = _trip(
        speed, sigma[-1], live, *grid, abs(float(wave_speed_kmh))
    )
    free_kmh = max(_FREE_SHARE * float(speed.max()), _UNCONGESTED_KMH)
    free_s = min(KMH_PER_MPS * speed_map.length_m / free_kmh, time_s)
    delay_s = time_s - free_s
    less_s = delay_s if blocked else min(_CLEARING_FACTOR * (time_s - as_waves_s), delay_s)
    if_new_s = min(free_s + _NEW_DELAY_FACTOR * delay_s, _NEW_TRIP_FACTOR * free_s)
    more_s = max(if_new_s - time_s, _GROWS_FOR * time_s * min(growth, 1.0), 0.0)
    return TripEstimate(time_s, spread, blocked, less_s, more_s)


def _passing_kmh(speed_map: SpeedMap, cells: int) -> Floats | None:
    """By cell: the speed of the traffic that passes slow lanes, or 0. None if there is none."""
    queues = speed_map.queues or ()
    passed = [(each.back_m, each.front_m, each.fast_kmh) for each in speed_map.disputed]
    passed += [(each.back_m, each.front_m, each.passing_kmh) for each in queues if each.passing_kmh]
    if not passed:
        return None
    row_kmh, middles_m = np.zeros(cells), (np.arange(cells) + 0.5) * speed_map.cell_m
    for back_m, front_m, speed_kmh in passed:
        near = (middles_m > back_m - _SMOOTHED_M) & (middles_m < front_m + _SMOOTHED_M)
        row_kmh[near] = np.maximum(row_kmh[near], speed_kmh)
    for queue in queues:
        if queue.lanes == "all":
            row_kmh[(middles_m > queue.back_m) & (middles_m < queue.front_m)] = 0.0
    return row_kmh


@jit_helper
def _drive(forecast: Table, tick_s: float, cell_m: float, length_m: float) -> tuple[float, float]:
    """The time and place at which a vehicle leaves the forecast, by either of its edges."""
    step_s, last_cell, position_m = tick_s / 2, forecast.shape[1] - 1, 0.0
    for step in range(2 * len(forecast)):
        kmh = forecast[step // 2, min(int(position_m / cell_m), last_cell)]
        step_m = max(kmh, MIN_SPEED_KMH) / KMH_PER_MPS * step_s
        if position_m + step_m >= length_m - 1e-3:
            return (step + (length_m - position_m) / step_m) * step_s, length_m
        position_m += step_m
    return len(forecast) * tick_s, position_m


@jit_helper
def _mean_kmh(
    speed_kmh: Table, stride: int, first_cell: int, wave_kmh: float
) -> tuple[float, float]:
    """A vehicle's mean speed through every so many rows, and that if they all move upstream.

    Against waves that move upstream at w, a vehicle at speed v makes v + w, so its mean speed is
    the harmonic mean of v + w, less w. Holding them still would keep it in each jam for too long.
    A bottleneck's queue does stand still, and there the times through the cells add up. The share
    of the pattern's variance that lasts from row to row decides between the two.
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
        standing_pace += 1 / max(1 / local - wave_kmh, MIN_SPEED_KMH)
    mean /= cells
    moving_kmh, variance = 1 / mean - wave_kmh, squares / (cells * len(rows)) - mean**2
    if variance <= 1e-9 * mean**2 or moving_kmh < MIN_SPEED_KMH:
        return moving_kmh, moving_kmh
    lasting = (local_squares / cells - mean**2) / variance
    return 1 / (lasting**2 * standing_pace / cells + (1 - lasting**2) / moving_kmh), moving_kmh


@jit_helper
def _delay_s(row_kmh: Floats, cell_m: float) -> float:
    pace = 0.0
    for kmh in row_kmh:
        pace += max(1 / max(kmh, MIN_SPEED_KMH) - 1 / _UNCONGESTED_KMH, 0.0)
    return KMH_PER_MPS * cell_m * pace


@jit
def _trip(
    speed_kmh: Table,
    sigma_kmh: Floats,
    live: int,
    tick_s: float,
    cell_m: float,
    length_m: float,
    wave_kmh: float,
) -> tuple[float, float, bool, float, float]:
    """A `TripEstimate`'s first three fields. `sigma_kmh` is the forecast's last row.

    Then the time if every queue moves upstream as a wave, as it does once its bottleneck has
    gone, and the seconds of delay that the road has gained in each second of the map's history.
    """
    time_s, position_m = _drive(speed_kmh[live + 1 :], tick_s, cell_m, length_m)
    blocked, as_waves_s = False, time_s
    if position_m < length_m:
        stride = math.ceil(_PATTERN_EVERY_S / tick_s)
        mean_kmh, moving_kmh = _mean_kmh(speed_kmh, stride, int(position_m / cell_m), wave_kmh)
        blocked = mean_kmh < MIN_SPEED_KMH
        time_s += KMH_PER_MPS * (length_m - position_m) / max(mean_kmh, MIN_SPEED_KMH)
        as_waves_s += (
            KMH_PER_MPS * (length_m - position_m) / max(moving_kmh, mean_kmh, MIN_SPEED_KMH)
        )

    gained_s = _delay_s(speed_kmh[live], cell_m) - _delay_s(speed_kmh[0], cell_m)
    error = sum(sigma_kmh) / (sum(speed_kmh[live]) + wave_kmh * len(sigma_kmh))
    # Sigma is a cell's error a minute ahead, and a trip lasts longer. With the queues' changes,
    # this puts 90 to 95% of trips on I-24 inside the interval, before any calibration.
    error /= math.sqrt(1 + length_m / _ERROR_CORRELATION_M)
    first = max(0, live - round(STANDING_FOR_S / tick_s))
    for cell, live_kmh in enumerate(speed_kmh[live]):
        if live_kmh < MIN_SPEED_KMH and max(speed_kmh[first : live + 1, cell]) < MIN_SPEED_KMH:
            blocked = True
    growth = gained_s / (max(live, 1) * tick_s)
    return time_s, math.hypot(DRIVER_SPREAD, error), blocked, as_waves_s, growth
