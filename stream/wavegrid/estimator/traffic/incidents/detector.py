"""One segment's incidents, with a message when one starts, changes or ends."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from wavegrid.estimator.screening.parked import AT_ITS_PLACE_M, STOOD_S
from wavegrid.estimator.traffic.closures import ClosuresState
from wavegrid.estimator.traffic.history.road_history import RoadHistory
from wavegrid.estimator.traffic.incidents.fronts import SLOW_KMH, RoadProfile, find_fronts
from wavegrid.estimator.traffic.incidents.tracks import Track, follow
from wavegrid.estimator.traffic.sightings.passes import NEVER_S
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.incident import Incident, IncidentChange
from wavegrid.model.messages.outputs import Queue, SpeedMap
from wavegrid.model.places import Places
from wavegrid.model.probes import Probes

_CHECK_EVERY_S = 15.0
_REPEAT_S = 60.0
# With no evidence for the first time, an incident is no longer repeated, and so it expires. It can
# still end until the second.
_REPEATED_FOR_S, _KEPT_FOR_S = 3_600.0, 7 * 86_400.0
_HYSTERESIS_KMH = 5.0  # A usual bottleneck stays usual while its speed fluctuates.
_QUEUE_WITHIN_M = 400.0
_MAX_TRACKS = 200  # Bounds the checkpoint


@dataclass(slots=True)
class IncidentsState:
    profile: RoadProfile
    tracks: list[Track] = field(default_factory=list)
    """Those in the margins too, so that one that moves across a boundary is not new there."""
    newest_s: float = NEVER_S
    """The time of the newest report."""


class IncidentDetector:
    def __init__(
        self, segment: Segment, settings: EstimatorSettings, state: IncidentsState | None = None
    ) -> None:
        self._segment, self._settings, self._places = segment, settings, Places(segment)
        self.state = state or IncidentsState(RoadProfile.empty(segment))

    def take(self, sightings: Probes, reports: int) -> None:
        """The first `reports` of the sightings are reports, and the rest points on their paths."""
        state = self.state
        state.newest_s = max(state.newest_s, state.profile.take(sightings, reports))
        for track in state.tracks:
            if track.kind == "stopped_vehicle":
                own_m = sightings.position_m[sightings.origin == track.sources[0]]
                track.ended |= bool((own_m > track.position_m + 2 * AT_ITS_PLACE_M).any())

    def take_parked(self, time_s: float, parked: Mapping[int, float]) -> None:
        """Takes the positions, by source, of the parked vehicles that have just reported."""
        state = self.state
        stopped = {t.sources[0]: t for t in state.tracks if t.kind == "stopped_vehicle"}
        for source, at_m in parked.items():
            if source in stopped:
                stopped[source].observed_s = time_s
            elif not any(t.confirmed and source in t.sources for t in state.tracks):
                track = Track("stopped_vehicle", time_s - STOOD_S, at_m, time_s, at_m)
                track.sources, track.confirmed = [source], True
                state.tracks.append(track)

    def is_due(self, time_s: float) -> bool:
        return time_s % _CHECK_EVERY_S < self._settings.tick_s

    def check(
        self,
        time_s: float,
        run: int,
        standstills: ClosuresState | None,
        history: RoadHistory,
        speed_map: SpeedMap | None,
    ) -> list[Incident]:
        """Call it whenever it `is_due`. A tick that is skipped has no map."""
        state, messages = self.state, []
        fronts = find_fronts(state.profile, standstills, state.newest_s)
        if not fronts and not state.tracks:
            return []
        follow(state.tracks, fronts, state.profile, state.newest_s)
        for track in state.tracks:
            queued = track.kind != "stopped_vehicle"
            if track.kind == "bottleneck" and (track.confirmed or track.progress >= 0.5):
                # A front that stands only briefly counts as the mildest bottleneck.
                speed_kmh = track.speed_kmh if track.confirmed else SLOW_KMH
                history.add_bottleneck(track.observed_s, track.position_m, speed_kmh)
            if not track.confirmed or not 0 <= track.first_m < self._segment.length_m:
                continue
            speed_kmh = track.speed_kmh + _HYSTERESIS_KMH * bool(track.announced_usual)
            usual = history.is_usual(track.position_m, track.spread_m, speed_kmh) and queued
            if change := _change(track, usual, time_s):
                track.announced_s, track.announced_kind = time_s, track.kind
                track.announced_usual = usual
                messages.append(self._message(track, change, time_s, run, speed_map))
        kept = [t for t in state.tracks if not t.ended and time_s - t.observed_s < _KEPT_FOR_S]
        if len(kept) > _MAX_TRACKS:
            kept = sorted(kept, key=lambda track: track.observed_s)[-_MAX_TRACKS:]
        state.tracks = kept
        return messages

    def _message(
        self,
        track: Track,
        change: IncidentChange,
        time_s: float,
        run: int,
        speed_map: SpeedMap | None,
    ) -> Incident:
        segment, settings = self._segment, self._settings
        name = f"{segment.id}:incident:{track.first_s:.0f}:{track.first_m:.0f}"
        position_m = round(min(max(track.position_m, 0.0), segment.length_m), 1)
        fields: dict[str, Any] = {}
        if change != "end":
            wait_s = _REPEAT_S + _CHECK_EVERY_S + settings.tick_s
            fields["valid_until_s"] = time_s + wait_s + settings.valid_for_s
        if track.kind != "stopped_vehicle" and change != "end":
            fields["speed_kmh"] = round(track.speed_kmh, 1)
            fields["delay_s"] = speed_map and speed_map.delay_s
            if queue := speed_map and _queue_behind(track, speed_map.queues or []):
                length_m = round(max(min(queue.front_m, position_m) - queue.back_m, 0.0), 1)
                fields |= {"queue": queue, "queue_length_m": length_m, "lanes": queue.lanes}
        if track.kind == "closure":
            fields["lanes"] = "all"
        return Incident(
            segment=segment.id,
            id=f"{name}:{change}:{time_s:.0f}",
            run=run,
            time_s=time_s,
            incident=name,
            event=change,
            kind=track.kind,
            position_m=position_m,
            place=self._places.named(position_m),
            usual=track.announced_usual,
            started_s=round(track.first_s, 1),
            observed_s=round(track.observed_s, 1),
            vehicles=track.vehicles,
            stations=track.stations,
            **fields,
        )


def _change(track: Track, usual: bool | None, time_s: float) -> IncidentChange | None:
    if track.announced_s is None:
        return None if track.ended else "start"
    if track.ended:
        return "end"
    due = time_s - track.announced_s >= _REPEAT_S and time_s - track.observed_s < _REPEATED_FOR_S
    changed = (track.kind, usual) != (track.announced_kind, track.announced_usual)
    return "update" if due or changed else None


def _queue_behind(track: Track, queues: list[Queue]) -> Queue | None:
    """The longest that reaches the front."""
    from_m = track.position_m - track.spread_m - _QUEUE_WITHIN_M
    near = [each for each in queues if each.back_m < track.position_m and each.front_m > from_m]
    return min(near, key=lambda queue: queue.back_m, default=None)
