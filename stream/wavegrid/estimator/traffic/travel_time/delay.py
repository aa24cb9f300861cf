"""The delay of a trip, compared with free flow."""

import math

import numpy as np

from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH_PER_MPS


def cell_lengths_m(cells: int, cell_m: float, length_m: float) -> Floats:
    """The last cell may reach past the end."""
    return np.clip(length_m - cell_m * np.arange(cells), 0, cell_m)


def free_time_s(free_flow_kmh: Floats, lengths_m: Floats) -> float:
    """NaN while the free-flow speed of some cell is unknown."""
    return KMH_PER_MPS * float((lengths_m / free_flow_kmh).sum())


def delay_fields(travel_time_s: float | None, free_s: float) -> dict[str, float]:
    """Those of a message's fields that are known."""
    if not 0 < free_s < math.inf:
        return {}
    fields = {"free_flow_time_s": round(free_s, 1)}
    if travel_time_s is not None:
        fields["delay_s"] = round(max(travel_time_s - free_s, 0.0), 1)
        fields["travel_time_index"] = round(max(travel_time_s / free_s, 1.0), 2)
    return fields
