"""Follows each source from report to report: how often it is heard, and the road in between."""

import math
from collections import deque
from statistics import median_low
from typing import Any

import numpy as np

from wavegrid.estimator.traffic.paths import LONGEST_WAIT_S, fixes_of, paths
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask, Table, compiled

# Reports that come in every tick have no rhythm that ticks could measure.
_SHORTEST_WAIT_TICKS = 1.5
# A new source is expected to behave like the median of the last few, once they can outvote one.
_USUAL_OF, _USUAL_AT_LEAST = 15, 3
# Bounds the checkpoint. A road with more is seen everywhere without their paths.
_MAX_SOURCES = 2_000

_Fix = list[float]
"""The time, position and speed of a report."""
_Last = tuple[_Fix, float, float | None, float | None]
"""A source's newest report, when it came, and how far each of two deliveries moved that on."""
_NO_FIX = [math.nan] * 3
_UNKNOWN: _Last = _NO_FIX, 0.0, None, None


class _Rhythms:
    """The sources of one kind. A gap is a rhythm only once it has been repeated."""

    def __init__(self, longest_s: float) -> None:
        self._longest_s = longest_s
        self._last: dict[str, _Last] = {}
        """In order of arrival."""
        self._recent_gaps_s: deque[float] = deque(maxlen=_USUAL_OF)

    def forget(self, now_s: float) -> None:
        while self._last:
            name, (_, arrived_s, _, _) = next(iter(self._last.items()))
            if now_s - arrived_s <= self._longest_s and len(self._last) <= _MAX_SOURCES:
                return
            del self._last[name]

    def take(self, name: str, newest: _Fix, now_s: float) -> tuple[_Fix, float]:
        """Notes the newest report of a delivery. Returns the one before, and the interval."""
        fix, _, before_s, gap_s = last = self._last.pop(name, _UNKNOWN)
        if last is _UNKNOWN:
            self._last[name] = newest, now_s, None, None
        elif newest[0] > fix[0]:
            before_s, gap_s = gap_s, newest[0] - fix[0]
            self._recent_gaps_s.append(gap_s if before_s is None else min(gap_s, before_s))
            self._last[name] = newest, now_s, before_s, gap_s
        else:
            self._last[name] = fix, now_s, before_s, gap_s
        if before_s is None:
            known = len(self._recent_gaps_s) >= _USUAL_AT_LEAST
            before_s = median_low(self._recent_gaps_s) if known else 0.0
        return fix, before_s if gap_s is None else min(before_s, gap_s)

    def state(self) -> dict[str, Any]:
        rows = [[name, *fix, *rest] for name, (fix, *rest) in self._last.items()]
        return {"last": rows, "usual_s": list(self._recent_gaps_s)}

    def load(self, state: dict[str, Any]) -> None:
        self._last = {row[0]: (row[1:4], row[4], row[5], row[6]) for row in state["last"]}
        self._recent_gaps_s.extend(state["usual_s"])


class Sources:
    def __init__(self, tick_s: float, window_s: float) -> None:
        self._tick_s, self._window_s = tick_s, window_s
        self._vehicles, self._detectors = _Rhythms(LONGEST_WAIT_S), _Rhythms(window_s)
        self._delivered_s = 0.0
        self._batch_s = 0.0
        """How much time the last delivery of the whole feed made up for."""

    def follow(self, now_s: float, recent: Probes) -> Probes:
        """A tick's sightings: its reports in their order, then points on the paths that they end.

        In a sighting, `time_s` is the last moment at which the source was there, and `interval_s`
        is how long after that its next report is due.
        """
        self._vehicles.forget(now_s)
        self._detectors.forget(now_s)
        if not len(recent):
            return recent
        names, source = _named(recent)
        report = recent.time_s, recent.position_m, recent.speed_kmh
        fixes, newest, span_s = fixes_of(
            *report, recent.interval_s, recent.detector, source, len(names)
        )
        upload_s, told = self._upload_s(now_s, span_s), list[float]()
        for name, fix in zip(names, newest.tolist(), strict=True):
            vehicle = isinstance(name, str)
            rhythms, name = (self._vehicles, name) if vehicle else (self._detectors, name[0])
            before, rhythm_s = rhythms.take(name, fix, now_s) if name else (_NO_FIX, 0.0)
            told += *before, vehicle and name != "", max(upload_s, rhythm_s)

        history, own = np.array(told).reshape(len(names), -1), (recent.interval_s, recent.detector)
        seen, rows = _sightings(fixes, source, history, *own, now_s, self._tick_s, self._window_s)
        ids, detector, origin = recent.vehicle_id[rows], recent.detector[rows], recent.origin[rows]
        return Probes(seen[0], seen[1], seen[2], ids, detector, origin, seen[4], seen[3], seen[4])

    def state(self) -> dict[str, Any]:
        return {
            "vehicles": self._vehicles.state(),
            "detectors": self._detectors.state(),
            "delivery_s": [self._delivered_s, self._batch_s],
        }

    def load(self, state: dict[str, Any]) -> None:
        self._vehicles.load(state["vehicles"])
        self._detectors.load(state["detectors"])
        self._delivered_s, self._batch_s = state["delivery_s"]

    def _upload_s(self, now_s: float, span_s: float) -> float:
        """The rhythm of a feed that comes in batches as a whole, each vehicle perhaps only once."""
        before_s, self._batch_s = self._batch_s, min(span_s, now_s - self._delivered_s)
        self._delivered_s = now_s
        return min(before_s, self._batch_s)


def _named(recent: Probes) -> tuple[list[Any], Indices]:
    """The sources in order of appearance, and each report's. A detector's name is in a tuple.

    A detector with no id is known by its place. A vehicle with none cannot be followed.
    """
    names = recent.vehicle_id.tolist()
    for row in recent.detector.nonzero()[0].tolist():
        names[row] = (names[row] or f"{recent.position_m[row]:.0f} m",)
    index = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return list(index), np.fromiter(map(index.__getitem__, names), np.intp, len(names))


@compiled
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
