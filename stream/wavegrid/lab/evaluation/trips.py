"""The trips that vehicles really made through a segment."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.model.probes import Floats, Probes, number_ids
from wavegrid.model.units import KMH_PER_MPS

_NEW_TRIP_AFTER_S = 120.0  # Ids come back, on other vehicles or other trips
_REACH_S = 5.0  # A trip is extended to an end of the segment if that is this near


class Trips(NamedTuple):
    entry_s: Floats
    duration_s: Floats


def split_trips(probes: Probes) -> list[NDArray[np.intp]]:
    """The rows of each trip, by time. All the reports of a fixed detector count as one trip."""
    named = np.flatnonzero(probes.vehicle_id != "")
    if not len(named):
        return []
    vehicle = number_ids(probes.vehicle_id[named])
    order = np.lexsort((probes.time_s[named], vehicle))
    rows = named[order]
    silence = (np.diff(probes.time_s[rows]) > _NEW_TRIP_AFTER_S) & ~probes.detector[rows[1:]]
    return np.split(rows, np.flatnonzero(silence | (np.diff(vehicle[order]) != 0)) + 1)


def find_trips(probes: Probes, length_m: float) -> Trips:
    """The trips that run from the segment's start to its end."""
    ends = []
    for rows in split_trips(probes):
        first, last = rows[[0, -1]]
        before_s = KMH_PER_MPS * probes.position_m[first] / max(probes.speed_kmh[first], 1)
        after_s = (
            KMH_PER_MPS * (length_m - probes.position_m[last]) / max(probes.speed_kmh[last], 1)
        )
        if first != last and max(before_s, after_s) <= _REACH_S:
            ends.append((probes.time_s[first] - before_s, probes.time_s[last] + after_s))
    entry_s, exit_s = np.reshape(ends, (-1, 2)).T
    return Trips(entry_s, exit_s - entry_s)
