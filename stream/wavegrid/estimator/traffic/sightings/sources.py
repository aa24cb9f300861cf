"""Tracks each source from report to report: its reporting interval, and its path in between."""

from dataclasses import dataclass, field

import numpy as np

from wavegrid.estimator.sorting import largest, least, numbered
from wavegrid.estimator.timing.deduplicator import source_key, source_keys
from wavegrid.estimator.traffic.sightings.paths import LONGEST_WAIT_S, Fixes, fix_at, with_paths
from wavegrid.estimator.traffic.sightings.reporting_intervals import (
    KnownSources,
    newly_overdue,
    no_sources,
    record_delivery,
    reordered,
)
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, jit

# Ticks cannot measure the interval of a source that reports in every tick.
_SHORTEST_WAIT_TICKS = 1.5


@dataclass(slots=True)
class SourcesState:
    known: KnownSources = field(default_factory=no_sources)
    delivered_s: float = 0.0
    batch_s: float = 0.0
    """The time that the last delivery of the whole feed covered."""


class Sources:
    def __init__(self, tick_s: float, window_s: float, state: SourcesState | None = None) -> None:
        self._tick_s, self._window_s = float(tick_s), float(window_s)
        self.state = state or SourcesState()

    def follow(self, now_s: float, recent: Probes) -> Probes:
        """A tick's sightings: its reports in their order, then points on the paths that they end.

        In a sighting, `time_s` is the last moment at which the source was there, and `interval_s`
        is how long after that its next report is due. `origin` is the source's key, or 0.
        """
        if not len(recent):
            return recent
        state, keys = self.state, _keys(recent)
        end_s = recent.time_s + recent.detector * recent.interval_s / 2
        # A feed may come in batches as a whole, with each vehicle perhaps in only one of them.
        batch_s = min(largest(end_s) - least(end_s), now_s - state.delivered_s)
        timing = now_s, self._tick_s, self._window_s, min(state.batch_s, batch_s)
        fixes = Fixes(end_s, recent.position_m, recent.speed_kmh)
        known, seen, wait_s, rows = _sightings(state.known, fixes, recent.interval_s, keys, *timing)
        self.state = SourcesState(known, now_s, batch_s)
        source = recent.vehicle_id[rows], recent.detector[rows], np.abs(keys)[rows]
        return Probes(*seen, *source, interval_s=wait_s)

    def overdue(self, now_s: float) -> list[tuple[float, float, float, float]]:
        """The vehicles that have become overdue in the tick that ends now. Call `follow` first.

        Each has its last report's time, position and speed, and where the next was due.
        """
        return newly_overdue(self.state.known, now_s, self._tick_s, self.state.delivered_s)


def _keys(recent: Probes) -> Indices:
    """A detector's is negative. With no id, a detector is keyed by its place and a vehicle is 0."""
    keys = source_keys(recent.vehicle_id)
    for row in recent.detector.nonzero()[0].tolist():
        keys[row] = -(keys[row] or source_key(f"{recent.position_m[row]:.0f} m"))
    return keys


@jit
def _sightings(
    known: KnownSources,
    fixes: Fixes,
    stated_interval_s: Floats,
    keys: Indices,
    now_s: float,
    tick_s: float,
    window_s: float,
    batch_s: float,
) -> tuple[KnownSources, Fixes, Floats, Indices]:
    """The updated sources, and each sighting with its wait for the next report and its row."""
    source, newest = numbered(keys)
    distinct = keys[newest]
    for row, own in enumerate(source):
        if fix_at(fixes, row) > fix_at(fixes, newest[own]):
            newest[own] = row
    known, previous = reordered(known, distinct, now_s, window_s)
    interval_s, at = (
        np.full(len(newest), batch_s),
        len(known.key) - int(np.count_nonzero(distinct)),
    )
    for own, row in enumerate(newest):
        if keys[row]:
            own_s = record_delivery(known, at, fix_at(fixes, row), now_s, tick_s)
            interval_s[own], at = max(batch_s, own_s), at + 1
    seen, rows = with_paths(fixes, source, previous, distinct)
    wait_s = np.zeros(len(rows))
    for index, row in enumerate(rows):
        if now_s - fixes.time_s[row] <= LONGEST_WAIT_S:
            own_s = interval_s[source[row]]
            own_s = max(own_s * (own_s > _SHORTEST_WAIT_TICKS * tick_s), stated_interval_s[row])
            wait_s[index] = min(own_s, window_s if keys[row] < 0 else LONGEST_WAIT_S)
    return known, seen, wait_s, rows
