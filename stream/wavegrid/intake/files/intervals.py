"""Infers detectors' reporting intervals, and orders a file's reports by arrival."""

from dataclasses import replace

import numpy as np

from wavegrid.intake.files.read_log import ReadLog
from wavegrid.model.plausibility import MAX_INTERVAL_S
from wavegrid.model.probes import Floats, Probes, number_ids

# As a share of the interval. Randomly passing vehicles fall this close one time in five.
_JITTER = 0.1
_REGULAR_SHARE = 0.8


def with_intervals(probes: Probes, report: ReadLog) -> Probes:
    """Fills each interval that is NaN with its detector's reporting interval, or else with 0."""
    interval_s = np.nan_to_num(probes.interval_s)
    rows = np.flatnonzero(np.isnan(probes.interval_s) & probes.detector)
    if len(rows):
        ids = probes.vehicle_id[rows]
        station = number_ids(np.where(ids == "", probes.position_m[rows], ids))
        ends = np.cumsum(np.bincount(station))[:-1]
        times = np.split(probes.time_s[rows[np.argsort(station, kind="stable")]], ends)
        period_s = np.array([_reporting_interval_s(each) for each in times])
        if len(known := np.sort(period_s[~np.isnan(period_s)])):
            usual_s = known[len(known) // 2]
            interval_s[rows] = np.nan_to_num(period_s, nan=usual_s)[station]
            if usual_s:
                report.note(f"detectors' intervals from their timestamps, usually {usual_s:g} s")
    return replace(probes, interval_s=interval_s)


def _reporting_interval_s(time_s: Floats) -> float:
    """The regular interval between reports: 0 if they are irregular, NaN for a single report."""
    gaps_s = np.sort(np.diff(np.unique(time_s)))
    if not len(gaps_s):
        return np.nan
    # A missing report makes a gap of several intervals, so only the short gaps are used.
    short_s = gaps_s[len(gaps_s) // 4]
    period_s = float(np.median(gaps_s[np.abs(gaps_s / short_s - 1) < 0.5]))
    periods = gaps_s / period_s
    steady = np.mean(np.abs(periods - np.round(periods)) <= _JITTER) >= _REGULAR_SHARE
    return round(period_s, 3) if steady and period_s <= MAX_INTERVAL_S else 0.0


def as_received(probes: Probes, stamped_at_start: bool) -> Probes:
    """In order of arrival, each with its interval's middle as its time."""
    if np.isnan(probes.arrival_s).all() and not probes.interval_s.any():
        return probes
    if stamped_at_start:
        probes = replace(probes, time_s=probes.time_s + probes.interval_s / 2)
    return probes.by_arrival()
