"""Where and since when a map is covered by reports. The rest of it is not drawn."""

import numpy as np
from scipy.ndimage import minimum_filter1d

from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.model.probes import Floats

# Beyond the 200 m that a cell's age counts, so that the road between detectors 1.4 km apart shows.
_REACH_M = 500.0


def reported_by_s(speed_map: SpeedMap) -> Floats | None:
    """By cell, a time by which a source had been within reach, or infinity. None with no data."""
    if (row := speed_map.live_speed_kmh) is None:
        return None
    if speed_map.age_s is None:
        newest_s = np.inf if speed_map.newest_probe_s is None else speed_map.newest_probe_s
        near_s = np.full(len(row), min(newest_s, speed_map.time_s))
    else:
        seen_s = np.where(np.isnan(speed_map.age_s), np.inf, speed_map.time_s - speed_map.age_s)
        reach = min(len(row), round(_REACH_M / speed_map.cell_m))
        near_s = minimum_filter1d(seen_s, 2 * reach + 1, mode="nearest")
    return np.where(np.isnan(row), np.inf, near_s)
