"""Follows each source from report to report: how often it is heard, and the road in between."""

import math
from collections import deque
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from wavegrid.estimator.traffic.paths import LONGEST_WAIT_S, newest_fixes, paths
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask, compiled

# Reports that come in every tick have no rhythm that ticks could measure.
_SHORTEST_WAIT_TICKS = 1.5
# A new source is expected to behave like the median of the last few, once they can outvote one.
_USUAL_OF, _USUAL_AT_LEAST = 15, 3
# Bounds the checkpoint. A road with more is seen everywhere without their paths.
_MAX_SOURCES = 2_000

_Fix = tuple[float, float, float]
"""The time, position and speed of a report."""
_NO_FIX = math.nan, math.nan, math.nan


class _Last(NamedTuple):
    fix: _Fix
    arrived_s: float
    gaps_s: tuple[float | None, float | None]
    """How far each of its last two deliveries moved its newest report on."""


class _Rhythms:
    """The sources of one kind. A gap is a rhythm only once it has been repeated."""

    def __init__(self, longest_s: float) -> None:
        self._longest_s = longest_s
        self._last: dict[str, _Last] = {}
        """In order of arrival."""
        self._recent_gaps_s: deque[float] = deque(maxlen=_USUAL_OF)

    def forget(self, now_s: float) -> None:
        while self._last:
            name, last = next(iter(self._last.items()))
            if now_s - last.arrived_s <= self._longest_s and len(self._last) <= _MAX_SOURCES:
                return
            del self._last[name]

    def take(self, name: str, newest: _Fix, now_s: float) -> _Fix | None:
        """Notes the newest report of a delivery, and returns the source's newest before it."""
        last = self._last.pop(name, None)
        if last is None:
            self._last[name] = _Last(newest, now_s, (None, None))
            return None
        if (gap_s := newest[0] - last.fix[0]) > 0:
            before_s = last.gaps_s[1]
            self._recent_gaps_s.append(gap_s if before_s is None else min(gap_s, before_s))
            self._last[name] = _Last(newest, now_s, (before_s, gap_s))
        else:
            self._last[name] = last._replace(arrived_s=now_s)
        return last.fix

    def interval_s(self, name: str) -> float:
        before_s, gap_s = self._last[name].gaps_s
        if before_s is None:
            known = len(self._recent_gaps_s) >= _USUAL_AT_LEAST
            before_s = median_low(self._recent_gaps_s) if known else 0.0
        return before_s if gap_s is None else min(before_s, gap_s)

    def state(self) -> dict[str, Any]:
        rows = [[name, *one.fix, one.arrived_s, *one.gaps_s] for name, one in self._last.items()]
        return {"last": rows, "usual_s": list(self._recent_gaps_s)}

    def load(self, state: dict[str, Any]) -> None:
        self._last = {
            row[0]: _Last(tuple(row[1:4]), row[4], tuple(row[5:])) for row in state["last"]
        }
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
        time_s = recent.time_s + recent.detector * recent.interval_s / 2
        fixes, (names, source) = (
            np.array([time_s, recent.position_m, recent.speed_kmh]),
            _named(recent),
        )
        upload_s = self._upload_s(now_s, float(time_s.max() - time_s.min()))
        before, rhythm_s, followed = [], [], []
        for name, newest in zip(
            names, newest_fixes(fixes, source, len(names)).tolist(), strict=True
        ):
            vehicle = isinstance(name, str)
            rhythms, name = (self._vehicles, name) if vehicle else (self._detectors, name[0])
            before.append((name and rhythms.take(name, tuple(newest), now_s)) or _NO_FIX)
            rhythm_s.append(max(upload_s, rhythms.interval_s(name)) if name else upload_s)
            followed.append(vehicle and bool(name))

        own = time_s, recent.interval_s, recent.detector
        wait_s = _waits_s(np.array(rhythm_s)[source], *own, now_s, self._tick_s, self._window_s)
        seen, rows = paths(fixes, source, np.array(before), np.array(followed))
        columns = (column[rows] for column in (recent.vehicle_id, recent.detector, recent.origin))
        unknown = np.full(len(rows), np.nan)
        return Probes(*seen, *columns, unknown, wait_s[rows], unknown)  # type: ignore[call-arg]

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
def _waits_s(
    rhythm_s: Floats,
    time_s: Floats,
    interval_s: Floats,
    detector: Mask,
    now_s: float,
    tick_s: float,
    window_s: float,
) -> Floats:
    """From each report until its source's next is due."""
    wait_s = np.zeros(len(time_s))
    for row in range(len(time_s)):
        if now_s - time_s[row] <= LONGEST_WAIT_S:
            own_s = max(
                rhythm_s[row] * (rhythm_s[row] > _SHORTEST_WAIT_TICKS * tick_s), interval_s[row]
            )
            wait_s[row] = min(own_s, window_s if detector[row] else LONGEST_WAIT_S)
    return wait_s
