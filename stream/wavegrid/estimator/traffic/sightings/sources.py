"""Follows each source from report to report: how often it is heard, and the road in between."""

import math
from typing import Any

import numpy as np

from wavegrid.estimator.timing.deduplicator import source_key
from wavegrid.estimator.traffic.sightings.paths import LONGEST_WAIT_S, fixes_of, paths
from wavegrid.estimator.traffic.sightings.reporting_intervals import (
    FIELDS,
    USUAL_OF,
    heard,
    newly_overdue,
)
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask, Table, jit

# Reports that come in every tick have no rhythm that ticks could measure.
_SHORTEST_WAIT_TICKS = 1.5
_KINDS = "vehicles", "detectors"  # An earlier checkpoint has them apart, and by name.


class Sources:
    def __init__(self, tick_s: float, window_s: float) -> None:
        self._tick_s, self._window_s = tick_s, window_s
        self._known, self._usual_s = np.empty((0, FIELDS)), np.full((2, USUAL_OF), math.inf)
        """As `heard` keeps them."""
        self._delivered_s = 0.0
        self._batch_s = 0.0
        """How much time the last delivery of the whole feed made up for."""

    def follow(self, now_s: float, recent: Probes) -> Probes:
        """A tick's sightings: its reports in their order, then points on the paths that they end.

        In a sighting, `time_s` is the last moment at which the source was there, and `interval_s`
        is how long after that its next report is due. `origin` is the source's key, or 0.
        """
        if not len(recent):
            return recent
        own = recent.interval_s, recent.detector
        report = recent.time_s, recent.position_m, recent.speed_kmh
        fixes, source, keys, newest, span_s = fixes_of(*report, *own, _keys(recent))
        timing = now_s, self._tick_s, self._window_s, self._upload_s(now_s, span_s)
        self._known, history = heard(self._known, self._usual_s, keys, newest, *timing)
        seen, rows = _sightings(fixes, source, history, *own, now_s, self._tick_s, self._window_s)
        ids, detector = recent.vehicle_id[rows], recent.detector[rows]
        origin = np.abs(keys).astype(np.int64)[source[rows]]
        return Probes(seen[0], seen[1], seen[2], ids, detector, origin, seen[4], seen[3], seen[4])

    def overdue(self, now_s: float) -> Table:
        """The vehicles that have become overdue in the tick that ends now. It follows `follow`.

        Each row has the last report's time, position and speed, and where the next was due.
        """
        return newly_overdue(self._known, self._usual_s[0], now_s, self._tick_s, self._delivered_s)

    def state(self) -> dict[str, Any]:
        delivery_s = [self._delivered_s, self._batch_s]
        return {"known": self._known, "usual_s": self._usual_s.copy(), "delivery_s": delivery_s}

    def load(self, state: dict[str, Any]) -> None:
        self._delivered_s, self._batch_s = state["delivery_s"]
        if "known" in state:
            self._known, self._usual_s[:] = state["known"], state["usual_s"]
            return
        rows = []
        for usual_s, kind, sign in zip(self._usual_s, _KINDS, (1, -1), strict=True):
            rows += [[sign * source_key(name), *rest] for name, *rest in state[kind]["last"]]
            usual_s[USUAL_OF - len(state[kind]["usual_s"]) :] = state[kind]["usual_s"]
        self._known = np.array(rows, float).reshape(-1, FIELDS)

    def _upload_s(self, now_s: float, span_s: float) -> float:
        """The rhythm of a feed that comes in batches as a whole, each vehicle perhaps only once."""
        before_s, self._batch_s = self._batch_s, min(span_s, now_s - self._delivered_s)
        self._delivered_s = now_s
        return min(before_s, self._batch_s)


def _keys(recent: Probes) -> Floats:
    """A detector's is negative. One with no id is known by its place, and a vehicle by nothing."""
    keys = np.fromiter(map(source_key, recent.vehicle_id.tolist()), float, len(recent))
    for row in recent.detector.nonzero()[0].tolist():
        keys[row] = -(keys[row] or source_key(f"{recent.position_m[row]:.0f} m"))
    return keys


@jit
def _sightings(
    fixes: Table,
    source: Indices,
    history: Table,
    interval_s: Floats,
    detector: Mask,
    now_s: float,
    tick_s: float,
    window_s: float,
) -> tuple[Table, Indices]:
    """As `paths`, with the wait for the source's next report, and then NaN.

    `history` is as its `before`, and then has the source's rhythm.
    """
    seen, rows = paths(fixes, source, history, 5)
    for index, row in enumerate(rows):
        rhythm_s = history[source[row], -1]
        own_s = max(rhythm_s * (rhythm_s > _SHORTEST_WAIT_TICKS * tick_s), interval_s[row])
        wait_s = min(own_s, window_s if detector[row] else LONGEST_WAIT_S)
        seen[3, index] = wait_s * (now_s - fixes[0, row] <= LONGEST_WAIT_S)
        seen[4, index] = math.nan
    return seen, rows
