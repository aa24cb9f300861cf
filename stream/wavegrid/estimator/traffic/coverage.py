"""Where and when the road was last seen: a map's status, and the age of each of its cells."""

import math
from typing import Annotated, Any

import numpy as np

from wavegrid.estimator.traffic.closures import Closures
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import SpeedMap, Status
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, jit

# Part of the meaning of `age_s`: a source this close to a cell has seen it.
SEEN_WITHIN_M = 200.0
# About a GPS fix's error. The work then depends on the road's length, not on its cells.
_BIN_M = 10.0
_NEVER_S = -1e18  # JSON has no infinity.


class Coverage:
    def __init__(self, segment: Segment, settings: EstimatorSettings) -> None:
        self._segment, self._settings = segment, settings
        backs_m = np.arange(segment.cells) * segment.cell_m
        fronts_m = np.minimum(backs_m + segment.cell_m, segment.length_m) + 2 * SEEN_WITHIN_M
        self._reaches = np.array([backs_m // _BIN_M, np.ceil(fronts_m / _BIN_M)], np.intp)
        """Each cell's first bin, and the one after its last."""
        self._seen_s = np.full(self._reaches[1, -1] + 1, _NEVER_S)
        """By bin, from `SEEN_WITHIN_M` before the segment's start."""
        self._newest_s = _NEVER_S
        """The newest report from the segment's own stretch."""
        self.due_s = _NEVER_S
        """When the last of its sources should have reported from there again."""
        self._closures = Closures(segment)

    def take(self, recent: Probes, sightings: Probes) -> None:
        """A tick's reports, and what `Sources.follow` made of them."""
        _note(self._seen_s, sightings.position_m, sightings.time_s)
        self._closures.take(sightings)
        timing = recent.time_s, sightings.time_s, sightings.interval_s
        newest_s, due_s = _newest_s(recent.position_m, *timing, self._segment.length_m)
        self._newest_s, self.due_s = max(self._newest_s, newest_s), max(self.due_s, due_s)

    def label(self, speed_map: SpeedMap) -> SpeedMap:
        """The map with its status and ages, and its speeds where a closure explains the silence.

        What only the margins have shown is not published.
        """
        time_s, newest_s = speed_map.time_s, speed_map.newest_probe_s
        if newest_s is not None and self._segment.margin_m:
            newest_s = min(newest_s, self._newest_s)
        if newest_s is not None and time_s - newest_s > self._settings.window_s:
            newest_s = None
        age_s = _age_s(self._seen_s, self._reaches, time_s, self._settings.window_s)
        fields: dict[str, Any] = {"newest_probe_s": newest_s, "age_s": age_s}
        fields["speed_kmh"] = self._closures.speeds_kmh(speed_map)
        if newest_s is None or speed_map.speed_kmh is None:
            fields |= {"status": "no_data", "speed_kmh": None, "sigma_kmh": None, "shed": False}
        else:
            fields["status"] = self._status(time_s, newest_s)
        return speed_map.model_copy(update=fields)

    def assume_seen(self, time_s: float | None) -> None:
        """For a checkpoint that knows when its newest report came, but not from where."""
        if time_s is not None:
            self._seen_s[:] = self._newest_s = self.due_s = time_s

    def state(self) -> dict[str, Any]:
        return {
            "seen_s": self._seen_s.copy(),
            "newest_s": self._newest_s,
            "due_s": self.due_s,
            "closures": self._closures.state(),
        }

    def load(self, state: dict[str, Any]) -> None:
        self._seen_s[:] = state["seen_s"]
        self._newest_s, self.due_s = state["newest_s"], state["due_s"]
        if "closures" in state:  # Format 4 has none.
            self._closures.load(state["closures"])

    def _status(self, time_s: float, newest_s: float) -> Status:
        # The screen may since have found the newest reports to be false.
        withdrawn_s = max(self._newest_s - newest_s, 0.0)
        due_s = max(self.due_s - withdrawn_s, newest_s)
        return "stale" if time_s - due_s > self._settings.stale_after_s else "live"


@jit
def _note(seen_s: Floats, position_m: Floats, time_s: Floats) -> None:
    for row in range(len(time_s)):
        at = math.floor((position_m[row] + SEEN_WITHIN_M) / _BIN_M)
        if 0 <= at < len(seen_s):
            seen_s[at] = max(seen_s[at], time_s[row])


@jit
def _newest_s(
    position_m: Floats, time_s: Floats, seen_s: Floats, wait_s: Floats, length_m: float
) -> tuple[float, float]:
    """The newest report from the segment's own stretch, and when the last of the next is due."""
    newest_s = due_s = _NEVER_S
    for row in range(len(time_s)):
        if 0 <= position_m[row] <= length_m:
            newest_s, due_s = max(newest_s, time_s[row]), max(due_s, seen_s[row] + wait_s[row])
    return newest_s, due_s


@jit
def _age_s(seen_s: Floats, reaches: Annotated[Indices, 2], now_s: float, window_s: float) -> Floats:
    age_s, newest, looked = np.empty(reaches.shape[1]), 0, 0
    for cell in range(len(age_s)):
        if newest < reaches[0, cell]:
            newest = looked = reaches[0, cell]
        for at in range(looked, reaches[1, cell]):
            newest = at if seen_s[at] >= seen_s[newest] else newest
        looked, since_s = reaches[1, cell], max(now_s - seen_s[newest], 0.0)
        age_s[cell] = np.rint(10 * since_s) / 10 if since_s <= window_s else math.nan
    return age_s
