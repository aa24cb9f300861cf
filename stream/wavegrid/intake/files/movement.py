"""Calculates the speeds that a file omits from its vehicles' movement."""

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from wavegrid.intake.files.checks import by_trip
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.model.probes import Floats, Probes
from wavegrid.model.units import KMH

_Rows = TypeVar("_Rows", bound=Probes | Fixes)

_LONGEST_STEP_S = 60.0
_STANDING_KMH = 10.0  # The GPS position of a stopped vehicle drifts by a few metres a second


def with_speeds_from_movement(rows: _Rows, report: ReadLog) -> _Rows:
    """Fills vehicles' missing speeds where that is safe, and rejects the other such rows.

    A vehicle with no speeds at all gets each from the step before it. A vehicle that never
    reports 0 gets those of its standstills. `rows` must be sorted by time.
    """
    if not (np.isnan(rows.speed_kmh) & ~rows.detector).any():
        return rows
    trips, vehicle = by_trip(replace(rows, origin=np.arange(len(rows))))
    if len(trips):
        step_kmh, given = _step_speeds_kmh(trips, vehicle), ~np.isnan(trips.speed_kmh)
        no_speeds = np.bincount(vehicle, given)[vehicle] == 0
        no_zeros = np.bincount(vehicle, trips.speed_kmh == 0)[vehicle] == 0
        # Ids that all stay in one place are more likely to be detectors than stopped vehicles.
        moving = no_speeds & np.isfinite(step_kmh) & (step_kmh > 0).any()
        standing = ~given & ~no_speeds & no_zeros & (step_kmh < _STANDING_KMH)
        if moving.any():
            report.note("a vehicle with no speeds gets them from its movement")
        if standing.any():
            report.note("a missing speed is a standstill where the vehicle's positions show that")
        filled = np.flatnonzero(moving | standing)
        row, speed_kmh, arrival_s = (
            trips.origin[filled],
            rows.speed_kmh.copy(),
            rows.arrival_s.copy(),
        )
        speed_kmh[row] = step_kmh[filled].round(6)
        # The speed is known only when the previous report has arrived too.
        previous_s = trips.arrival_s[filled - 1]
        later = previous_s > np.where(np.isnan(arrival_s[row]), rows.time_s[row], arrival_s[row])
        arrival_s[row[later]] = previous_s[later]
        rows = replace(rows, speed_kmh=speed_kmh, arrival_s=arrival_s)
    missing = np.isnan(rows.speed_kmh) & ~rows.detector
    report.reject("no_speed", np.sort(rows.origin[missing]))
    return cast(_Rows, rows[~missing])


def _step_speeds_kmh(trips: Probes | Fixes, vehicle: np.ndarray) -> Floats:
    """The mean speed since each report's predecessor, so that no later report is used."""
    with np.errstate(all="ignore"):
        if isinstance(trips, Probes):
            step_m = np.abs(np.diff(trips.position_m))
        else:
            from wavegrid.model.centre_line import WGS84

            east, north = trips.longitude, trips.latitude
            step_m = WGS84.inv(east[:-1], north[:-1], east[1:], north[1:])[2]
        step_s = np.diff(trips.time_s)
        step_s[np.diff(vehicle) != 0] = np.nan
        # Two places at one time show that times are rounded, so the next step's length is unknown.
        rounded = np.append(False, (step_s == 0) & (step_m > 0))[:-1]
        step_s[rounded | (step_s <= 0) | (step_s > _LONGEST_STEP_S)] = np.nan
        return np.append(np.nan, step_m / step_s * KMH["mps"])
