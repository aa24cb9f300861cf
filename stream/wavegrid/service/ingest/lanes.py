"""Combines a station's lanes where each lane has its own record. It does no I/O."""

import math
from dataclasses import dataclass, field

from wavegrid.intake.records.detectors import Measurement, Reading, combined
from wavegrid.intake.roads.bounded_cache import BoundedCache
from wavegrid.intake.roads.stations import Placement
from wavegrid.service.ingest.merge import Stamped

WAIT_FOR_LANES_S = 2.0
"""From the arrival of a station's first lane."""
_LANE_KNOWN_FOR_S = 3600.0
_MAX_LANES, _MAX_STATIONS = 32, 50_000


@dataclass(slots=True)
class _Interval:
    first: Stamped[Reading]
    until_s: float
    arrival_s: float = -math.inf
    lanes: dict[str | None, Measurement] = field(default_factory=dict)


class LaneCombiner:
    """Its times are those by which the partitions are merged."""

    def __init__(self, *, by_own_times: bool) -> None:
        self._by_own_times = by_own_times
        self._open: dict[tuple[str, Placement, float], _Interval] = {}
        self._seen_s: BoundedCache[dict[str | None, float]] = BoundedCache(_MAX_STATIONS)

    @property
    def oldest_s(self) -> float:
        """When the lane that has waited longest was written."""
        return min((each.first.reached_s for each in self._open.values()), default=math.inf)

    def add(self, stamped: Stamped[Reading]) -> None:
        reading = stamped.report
        key = reading.station, reading.placement, reading.time_s
        if (interval := self._open.get(key)) is None:
            # In a merge by the reports' own times, all of a station's lanes have the same time.
            together = self._by_own_times and stamped.reached_s == reading.end_s
            wait_s = 0.0 if together else WAIT_FOR_LANES_S
            interval = self._open[key] = _Interval(stamped, stamped.reached_s + wait_s)
        if len(interval.lanes) < _MAX_LANES:
            interval.lanes[reading.lane] = reading.measured
            interval.arrival_s = max(interval.arrival_s, stamped.arrival_s)

    def take(self, now_s: float, written_by_s: float = -math.inf) -> list[Stamped[Reading]]:
        """The stations whose wait is over, and those with a lane that was written by then."""
        due = [
            key
            for key, each in self._open.items()
            if each.until_s < now_s or each.first.reached_s <= written_by_s
        ]
        return [self._station(self._open.pop(key)) for key in sorted(due, key=lambda key: key[2])]

    def _station(self, interval: _Interval) -> Stamped[Reading]:
        """A total that lacks a lane would look like a blockage, so it is left out."""
        reading = interval.first.report
        key, time_s = (reading.station, reading.placement), reading.time_s
        before = list((self._seen_s.get(key) or {}).items())[-_MAX_LANES:]
        seen_s = {lane: at_s for lane, at_s in before if abs(time_s - at_s) < _LANE_KNOWN_FOR_S}
        seen_s |= dict.fromkeys(interval.lanes, time_s)
        self._seen_s.put(key, seen_s)
        missing = Measurement(math.nan, math.nan)
        measured = combined([interval.lanes.get(lane, missing) for lane in seen_s])
        whole = reading._replace(lane=None, measured=measured)
        return Stamped(interval.first.reached_s, interval.arrival_s, whole)
