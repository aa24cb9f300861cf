"""The intervals that a file's detectors average over, and when each report reaches us."""

from dataclasses import replace

import numpy as np

from wavegrid.intake.files.read_log import ReadLog
from wavegrid.model.plausibility import MAX_INTERVAL_S
from wavegrid.model.probes import Floats, Probes, number_ids

# Of a beat. Passing vehicles, logged one by one, hit a beat this closely one time in five.
_JITTER = 0.1
_ON_THE_BEAT = 0.8


def with_intervals(probes: Probes, report: ReadLog) -> Probes:
    """Fills each interval that is NaN: from its detector's rhythm, or else with 0."""
    interval_s = np.nan_to_num(probes.interval_s)
    rows = np.flatnonzero(np.isnan(probes.interval_s) & probes.detector)
    if len(rows):
        ids = probes.vehicle_id[rows]
        station = number_ids(np.where(ids == "", probes.position_m[rows], ids))
        ends = np.cumsum(np.bincount(station))[:-1]
        times = np.split(probes.time_s[rows[np.argsort(station, kind="stable")]], ends)
        rhythm_s = np.array([_rhythm_s(each) for each in times])
        if len(told := np.sort(rhythm_s[~np.isnan(rhythm_s)])):
            usual_s = told[len(told) // 2]
            interval_s[rows] = np.nan_to_num(rhythm_s, nan=usual_s)[station]
            if usual_s:
                report.note(f"detectors' intervals from their rhythm, usually {usual_s:g} s")
    return replace(probes, interval_s=interval_s)


def _rhythm_s(time_s: Floats) -> float:
    """0 where there is none, and NaN where one report cannot tell."""
    gaps_s = np.sort(np.diff(np.unique(time_s)))
    if not len(gaps_s):
        return np.nan
    # A missing report makes a gap of several beats, so the beat is among the short gaps.
    short_s = gaps_s[len(gaps_s) // 4]
    beat_s = float(np.median(gaps_s[np.abs(gaps_s / short_s - 1) < 0.5]))
    beats = gaps_s / beat_s
    steady = np.mean(np.abs(beats - np.round(beats)) <= _JITTER) >= _ON_THE_BEAT
    return round(beat_s, 3) if steady and beat_s <= MAX_INTERVAL_S else 0.0


def as_received(probes: Probes, stamped_at_start: bool) -> Probes:
    """In order of arrival, each with its interval's middle as its time."""
    if np.isnan(probes.arrival_s).all() and not probes.interval_s.any():
        return probes
    if stamped_at_start:
        probes = replace(probes, time_s=probes.time_s + probes.interval_s / 2)
    return probes.by_arrival()
