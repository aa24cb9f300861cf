"""Where and when the road was last seen: a map's status, and the age of each of its cells."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from wavegrid.estimator.traffic.sightings.passes import NEVER_S
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Table, jit

# Part of the meaning of `age_s`: a source this close to a cell has seen it.
SEEN_WITHIN_M = 200.0
# About a GPS fix's error. The work then depends on the road's length, not on its cells.
_AGE_BIN_M = 10.0


@dataclass(slots=True)
class CoverageState:
    seen_s: Floats
    """By bin, from `SEEN_WITHIN_M` before the segment's start. One value stands for all bins."""
    newest_s: float = NEVER_S
    """The newest report from the segment itself, not counting its margins."""
    due_s: float = NEVER_S
    """When the last of its sources should have reported from there again."""


class Coverage:
    def __init__(
        self, segment: Segment, settings: EstimatorSettings, state: CoverageState | None
    ) -> None:
        self._segment, self._settings = segment, settings
        backs_m = np.arange(segment.cells) * segment.cell_m
        fronts_m = np.minimum(backs_m + segment.cell_m, segment.length_m) + 2 * SEEN_WITHIN_M
        self._reaches = np.array([backs_m // _AGE_BIN_M, np.ceil(fronts_m / _AGE_BIN_M)], np.intp)
        """Each cell's first bin, and the one after its last."""
        self.state = state or CoverageState(np.array(NEVER_S))
        self.state.seen_s = np.full(self._reaches[1, -1] + 1, self.state.seen_s)

    def take(self, recent: Probes, sightings: Probes) -> None:
        """Takes a tick's reports, and the sightings that `Sources.follow` made of them."""
        state, seen = self.state, (sightings.position_m, sightings.time_s, sightings.interval_s)
        newest_s, due_s = _record(state.seen_s, *seen, recent.time_s, self._segment.length_m)
        state.newest_s, state.due_s = max(state.newest_s, newest_s), max(state.due_s, due_s)

    def label(self, speed_map: SpeedMap, speed_kmh: Table | None) -> SpeedMap:
        """The map with its status, its ages and these speeds.

        If only the margins have reports, it has no data.
        """
        time_s, newest_s = speed_map.time_s, speed_map.newest_probe_s
        if newest_s is not None and self._segment.margin_m:
            newest_s = min(newest_s, self.state.newest_s)
        if newest_s is not None and time_s - newest_s > self._settings.window_s:
            newest_s = None
        age_s = _age_s(self.state.seen_s, self._reaches, time_s, self._settings.window_s)
        fields: dict[str, Any] = {
            "newest_probe_s": newest_s,
            "age_s": age_s,
            "speed_kmh": speed_kmh,
        }
        if newest_s is None or speed_map.speed_kmh is None:
            fields |= {"status": "no_data", "speed_kmh": None, "sigma_kmh": None, "shed": False}
        else:
            # Screening may since have found the newest reports to be false.
            withdrawn_s = max(self.state.newest_s - newest_s, 0.0)
            overdue_s = time_s - max(self.state.due_s - withdrawn_s, newest_s)
            fields["status"] = "stale" if overdue_s > self._settings.stale_after_s else "live"
        return speed_map.model_copy(update=fields)


@jit
def _record(
    seen_s: Floats,
    position_m: Floats,
    time_s: Floats,
    wait_s: Floats,
    report_s: Floats,
    length_m: float,
) -> tuple[float, float]:
    """Updates `seen_s`, and returns the `newest_s` and `due_s` of these sightings."""
    newest_s = due_s = NEVER_S
    for row in range(len(time_s)):
        at = math.floor((position_m[row] + SEEN_WITHIN_M) / _AGE_BIN_M)
        if 0 <= at < len(seen_s):
            seen_s[at] = max(seen_s[at], time_s[row])
        if row < len(report_s) and 0 <= position_m[row] <= length_m:
            newest_s, due_s = max(newest_s, report_s[row]), max(due_s, time_s[row] + wait_s[row])
    return newest_s, due_s


@jit
def _age_s(seen_s: Floats, reaches: Annotated[Indices, 2], now_s: float, window_s: float) -> Floats:
    age_s, newest, scanned = np.empty(reaches.shape[1]), 0, 0
    for cell in range(len(age_s)):
        if newest < reaches[0, cell]:
            newest = scanned = reaches[0, cell]
        for at in range(scanned, reaches[1, cell]):
            newest = at if seen_s[at] >= seen_s[newest] else newest
        scanned, since_s = reaches[1, cell], max(now_s - seen_s[newest], 0.0)
        age_s[cell] = np.rint(10 * since_s) / 10 if since_s <= window_s else math.nan
    return age_s
