"""Turns the recent reports that the screen believes into what it hands on."""

import math

import numpy as np

from wavegrid.estimator.screening.recent_reports import RecentReports, last_in_every
from wavegrid.estimator.screening.results import MAX_PASSES, Reports
from wavegrid.estimator.sorting import marked, sort_by
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask, compiled

FULL_WEIGHT_S = 1.5  # A vehicle's reports over this long count as one pass through a cell.


@compiled
def weighed(recent: RecentReports, chosen: Mask, confirmed: Mask, covers_s: Floats) -> Reports:
    time_s, position_m, speed_kmh, source = recent[:4]
    rows, tracked, detector = marked(chosen), recent.tracked, recent.detector
    interval_s, table = recent.interval_s, np.empty((8, len(rows)))
    for index, row in enumerate(rows):
        # A report with no vehicle behind it gets its weight in the window, by what shares its cell.
        weight = min(covers_s[row] / FULL_WEIGHT_S, 1.0) if tracked[row] else math.nan
        if detector[row]:
            weight = MAX_PASSES  # Its speed is the mean of many vehicles.
        table[0, index], table[1, index] = time_s[row], position_m[row]
        table[2, index], table[3, index], table[4, index] = speed_kmh[row], weight, confirmed[row]
        table[5, index], table[6, index], table[7, index] = (
            source[row],
            detector[row],
            interval_s[row],
        )
    return Reports(table[0], table[1], table[2], table[3], table[4], table[5], table[6], table[7])


def just_arrived(recent: RecentReports, believed: Mask) -> Probes:
    """By time, with about one report a second from each vehicle."""
    rows = _thinned(recent, believed)
    keys = recent.source[rows].astype(int).tolist()
    names = np.fromiter(map(recent.names.__getitem__, keys), object, len(keys))
    columns = recent.time_s[rows], recent.position_m[rows], recent.speed_kmh[rows]
    unknown = np.full(len(rows), np.nan)
    origin, interval_s = rows.astype(np.int64), recent.interval_s[rows]
    return Probes(*columns, names, recent.detector[rows], origin, unknown, interval_s, unknown)


@compiled
def _thinned(recent: RecentReports, believed: Mask) -> Indices:
    new, source = recent.new, recent.source
    kept, named = np.empty_like(new), np.empty_like(new)
    for row in range(len(new)):
        kept[row] = believed[row] & new[row] & (source[row] == 0)
        named[row] = believed[row] & new[row] & (source[row] != 0)
    for row in last_in_every(recent, 1.0, named):
        kept[row] = True
    rows = marked(kept)
    sort_by(recent.time_s, rows)
    return rows
