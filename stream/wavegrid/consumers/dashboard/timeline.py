"""A road's whole span in a few hundred columns, each showing the worst map of its interval."""

import math
from typing import Any

import numpy as np
import orjson

from wavegrid.consumers.dashboard.history import History
from wavegrid.consumers.dashboard.summary import strip_of
from wavegrid.model.probes import Floats

Json = dict[str, Any]

COLUMN_FIELDS = ("time_s", "travel_time_s", "travel_time_is_lower_bound", "usual_travel_time_s")
_MAX_COLUMNS = 288  # Five minutes each in a day


def worst_maps(times_s: Floats, travel_s: Floats, tick_s: float) -> tuple[Json, list[int]]:
    """The span, and the index of the longest travel time in each interval. NaN is unknown."""
    first_s, last_s = float(times_s.min()), float(times_s.max())
    step_s = tick_s * math.ceil((last_s - first_s + tick_s) / tick_s / _MAX_COLUMNS - 1e-6)
    intervals = np.floor(times_s / step_s + 1e-6)
    order = np.lexsort((times_s, -np.nan_to_num(travel_s, nan=-1.0), intervals))
    chosen = order[np.unique(intervals[order], return_index=True)[1]]
    return {"first_s": first_s, "last_s": last_s, "step_s": step_s}, chosen.tolist()


def timeline_of(history: History) -> Json:
    frames = history.frames
    times_s = history.tick_s * np.array([frame.tick for frame in frames], np.float64)
    travel_s = np.array([frame.travel_time_s for frame in frames], np.float64)
    span, chosen = worst_maps(times_s, travel_s, history.tick_s)
    columns = []
    for index in chosen:
        facts = orjson.loads(frames[index].facts)
        strip = {"strip_kmh": strip_of(*history.live_row(frames[index]))}
        columns.append({name: facts[name] for name in COLUMN_FIELDS} | strip)
    return span | {"columns": columns, "queues_only": False}
