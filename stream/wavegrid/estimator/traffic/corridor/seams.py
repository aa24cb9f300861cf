"""Smooths the step in speed at the boundary between two segments.

With margins, both see the same reports around their boundary. But each fits its own covariance
and correction, from its own stretch, so their estimates of one place differ by a km/h or two.
Neither is the better one there, so each goes half way.
"""

import numpy as np

from wavegrid.model.config.corridor import Corridor
from wavegrid.model.probes import Floats

# The two estimates' difference is smooth over about this distance.
_REACH_M = 300.0
# More than the separate fits explain. The rest of such a step is the traffic's own, and is kept.
_MAX_STEP_KMH = 10.0


def without_seams(row: Floats, corridor: Corridor) -> Floats:
    """Takes the live row. Only boundaries with a margin on both sides are touched."""
    row, reach = row.copy(), max(1, round(_REACH_M / corridor.cell_m))
    segments = corridor.segments
    for edge_m, behind, ahead in zip(corridor.edges_m[1:], segments, segments[1:], strict=False):
        first = int(np.ceil(edge_m / corridor.cell_m - 0.5))
        if not (behind.margin_m and ahead.margin_m and 2 <= first <= len(row) - 2):
            continue
        before, across, after = np.diff(row[first - 2 : first + 2]).tolist()
        # The slopes on either side show how much of the step belongs to the road.
        apart_kmh = across - (before + after) / 2
        if np.isnan(apart_kmh):
            continue
        cells = np.arange(max(first - reach, 0), min(first + reach, len(row)))
        away = (cells - first + 0.5) / reach
        half_kmh = min(max(apart_kmh, -_MAX_STEP_KMH), _MAX_STEP_KMH) / 2
        row[cells] -= half_kmh * np.sign(away) * (1 - np.abs(away))
    return np.maximum(row, 0.0)
