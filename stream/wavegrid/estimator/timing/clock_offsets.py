"""Measures how far each source's clock is ahead of the arrivals, so that it can be corrected.

A report's lead is its time less its arrival. No report arrives before it is made, so the largest
lead is the clock's offset, less the shortest delay. It is measured as a tick closes, from the
reports that had arrived by then, so batching cannot matter.
"""

from dataclasses import dataclass, field

import numpy as np

from wavegrid.model.probes import Floats, Probes

MIN_OFFSET_S = 1.0  # Arrivals that are cut to whole seconds explain this much.
# Leads that differ by less than this come from one clock, through delays that vary.
_SAME_CLOCK_S = 5.0
_REMEMBERED_S = 180.0  # The longest interval between a vehicle's reports
# A source with no report ahead for this long has had its clock set right.
_CORRECTED_FOR_S = 30.0
_MAX_SOURCES = 2_000  # Bounds the checkpoint. One that is forgotten is measured again.


@dataclass(slots=True)
class _Source:
    lead_s: float
    """The largest so far."""
    first_s: float
    last_s: float
    """The first and the last arrival of a report that was ahead."""
    offset_s: float = 0.0
    """It changes seldom, since each change distorts one step of the vehicle's movement."""


@dataclass(slots=True)
class ClockOffsets:
    """Each source has its own offset, so a fleet with a fast clock may share a road with others."""

    sources: dict[str, _Source] = field(default_factory=dict)
    _applied: dict[str, float] = field(default_factory=dict, init=False)

    @property
    def offset_s(self) -> float:
        """The median of the sources that were ahead in the last few minutes, or 0."""
        offsets_s = sorted(each.offset_s for each in self.sources.values() if each.offset_s)
        return offsets_s[len(offsets_s) // 2] if offsets_s else 0.0

    def measure(self, pending: Probes, now_s: float) -> None:
        """To measure a report again changes nothing."""
        ahead = pending.time_s - pending.arrival_s > MIN_OFFSET_S
        if not self.sources and not np.count_nonzero(ahead):
            return
        new = pending[ahead & (pending.arrival_s < now_s)]
        columns = new.vehicle_id.tolist(), new.time_s.tolist(), new.arrival_s.tolist()
        for name, time_s, arrival_s in zip(*columns, strict=True):
            source = self.sources.pop(name, None) or _Source(0.0, arrival_s, arrival_s)
            source.lead_s = max(source.lead_s, time_s - arrival_s)
            source.last_s = max(source.last_s, arrival_s)
            self.sources[name] = source
        recent = [each for each in self.sources.items() if each[1].last_s > now_s - _REMEMBERED_S]
        self.sources = dict(recent)
        self._set_offsets()
        self._applied = {
            name: source.offset_s
            for name, source in recent
            if source.offset_s and source.last_s > now_s - _CORRECTED_FOR_S
        }
        self.sources = dict(recent[-_MAX_SOURCES:])

    def of(self, probes: Probes) -> Floats | None:
        """What to take from each report's time. None if no clock is being corrected."""
        if not self._applied:
            return None
        offset_s = np.array([self._applied.get(name, 0.0) for name in probes.vehicle_id.tolist()])
        # Reports with no id may come from several clocks, so each has to be ahead itself.
        ahead = probes.time_s - probes.arrival_s > MIN_OFFSET_S
        return offset_s * (ahead | (probes.vehicle_id != ""))

    def _set_offsets(self) -> None:
        """One report proves nothing. It takes a later one, or another source with such a lead."""
        leads_s = np.sort([source.lead_s for source in self.sources.values()])
        for source in self.sources.values():
            if source.lead_s > source.offset_s + MIN_OFFSET_S:
                near_s = source.lead_s - _SAME_CLOCK_S, source.lead_s + _SAME_CLOCK_S
                first, stop = leads_s.searchsorted(near_s)
                if stop - first > 1 or source.last_s > source.first_s:
                    source.offset_s = leads_s.item(stop - 1)
