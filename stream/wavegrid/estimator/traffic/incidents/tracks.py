"""Follows fronts from one observation to the next. One that stays in its place is an incident.

A stop-and-go wave's front moves upstream at about 5 m/s, so it does not release two vehicles at
the same place.
"""

from dataclasses import dataclass, field

from wavegrid.estimator.traffic.incidents.fronts import Front, RoadProfile
from wavegrid.model.messages.incident import IncidentKind

_SAME_PLACE_M = 150.0  # Vehicles in different lanes leave one queue this far apart.
_SAME_INCIDENT_M = 500.0
# A wave moves 400 m in the first time, which is enough where vehicles show a queue on a road that
# was free. Stations are too far apart to show that, and in stop-and-go traffic successive waves can
# release vehicles at one place by chance. They need the second, in which a wave passes a place.
_SHORT_STAND_S, _LONG_STAND_S = 80.0, 240.0
_FREE_FOR_S = 900.0
# Traffic must flow through a front for this long to end it, as one fast lane does not.
_VEHICLES_CLEAR_S, _STATIONS_CLEAR_S = 120.0, 300.0
_REOPENED_CLEAR_S = 45.0
_INTERRUPTED_S = 45.0
_FORGOTTEN_S = 330.0  # A little over the longest interval of stations
_SPEED_WEIGHT = 0.25
MAX_SOURCES = 50


@dataclass(slots=True)
class Track:
    """A front or a stopped vehicle."""

    kind: IncidentKind
    first_s: float
    first_m: float
    """These two are of the first observation. They give the id, and the segment that publishes."""
    observed_s: float
    position_m: float
    spread_m: float = 0.0
    speed_kmh: float = 0.0
    sources: list[int] = field(default_factory=list)
    """A station's key is negative."""
    among_waves: bool = False
    """The road beyond it was slow shortly before."""
    observations: int = 0
    confirmed: bool = False
    reopened: bool = False
    """It was a closure."""
    ended: bool = False
    announced_s: float | None = None
    announced_kind: IncidentKind | None = None
    announced_usual: bool | None = None

    @property
    def vehicles(self) -> int:
        return sum(source >= 0 for source in self.sources)

    @property
    def stations(self) -> int:
        return len(self.sources) - self.vehicles

    @property
    def progress(self) -> float:
        """How long its front has stood, as a share of what makes it an incident."""
        stood_s = self.observed_s - self.first_s
        if self.vehicles >= 2 and not self.among_waves:
            return stood_s / _SHORT_STAND_S
        return stood_s / _LONG_STAND_S if self.stations or self.vehicles >= 4 else 0.0

    def distance_m(self, other: "Front | Track") -> float:
        """Beyond the uncertainty of the two positions."""
        return abs(other.position_m - self.position_m) - max(other.spread_m, self.spread_m)

    def add(self, front: Front) -> None:
        # Reports with no id count as one vehicle for each half minute.
        source = front.source or int(front.time_s // 30)
        if source not in self.sources and len(self.sources) < MAX_SOURCES:
            self.sources.append(source)
        self.observations += 1
        weight = max(1 / self.observations, _SPEED_WEIGHT)
        self.speed_kmh += weight * (front.speed_kmh - self.speed_kmh)
        # An inexact position is not averaged, so that it stays tied to the station behind it.
        if not front.spread_m:
            self.position_m += (1 if self.spread_m else weight) * (
                front.position_m - self.position_m
            )
            self.spread_m = 0.0
        self.observed_s = max(front.time_s, self.observed_s)


def follow(tracks: list[Track], fronts: list[Front], profile: RoadProfile, now_s: float) -> None:
    """Updates the list in place. A confirmed track stays in it, even when it has `ended`."""
    closures: dict[float, list[Front]] = {}
    for front in sorted(fronts):
        if front.closed:
            closures.setdefault(front.position_m, []).append(front)
        else:
            _add_front(tracks, front)
    for waiting in closures.values():
        _add_closure(tracks, waiting, now_s)
    for track in list(tracks):
        if track.kind == "stopped_vehicle":
            continue
        if track.confirmed:
            _review(track, profile)
            continue
        queued_s = _queued_beyond_s(track, profile)
        track.among_waves = queued_s > track.first_s - _FREE_FOR_S
        if queued_s > track.first_s or _interrupted(track, profile, now_s):
            tracks.remove(track)
        elif track.progress >= 1:
            _confirm(tracks, track)


def _nearest(tracks: list[Track], to: Front | Track, within_m: float) -> Track | None:
    near = [track for track in tracks if track.distance_m(to) <= within_m]
    return min(near, key=lambda track: track.distance_m(to), default=None)


def _add_front(tracks: list[Track], front: Front) -> None:
    queues = [track for track in tracks if track.kind != "stopped_vehicle"]
    track = _nearest([each for each in queues if each.confirmed], front, 2 * _SAME_PLACE_M)
    if (track := track or _nearest(queues, front, _SAME_PLACE_M)) is None:
        track = _new_track(front)
        tracks.append(track)
    if front.time_s > track.observed_s or not track.observations:
        track.add(front)


def _add_closure(tracks: list[Track], waiting: list[Front], now_s: float) -> None:
    """One vehicle that stands alone may be parked."""
    front, sources = waiting[0], [each.source for each in waiting]
    if min(sources) >= 0 and len(set(sources)) < 2 and sources.count(0) < 3:
        return
    track = _nearest([each for each in tracks if each.confirmed], front, _SAME_INCIDENT_M)
    if track is None:
        track = _new_track(front)
        tracks.append(track)
    if track.kind != "closure":
        track.sources = []
    track.kind, track.confirmed, track.speed_kmh, track.observed_s = "closure", True, 0.0, now_s
    track.sources = list(dict.fromkeys(track.sources + sources))[:MAX_SOURCES]


def _new_track(front: Front) -> Track:
    time_s, position_m = front.time_s, front.position_m
    return Track("bottleneck", time_s, position_m, time_s, position_m, front.spread_m)


def _confirm(tracks: list[Track], track: Track) -> None:
    """Near an incident that is already open, the front becomes part of that one."""
    known = _nearest([each for each in tracks if each.confirmed], track, _SAME_INCIDENT_M)
    if known is None:
        track.confirmed = True
        return
    tracks.remove(track)
    if known.kind != "closure":
        known.kind, known.observed_s = "bottleneck", track.observed_s
        known.position_m, known.spread_m = track.position_m, track.spread_m
        known.speed_kmh, known.sources = track.speed_kmh, track.sources


def _behind_m(track: Track) -> tuple[float, float]:
    """Where traffic is slow for as long as the front stands."""
    last_slow_m = track.position_m - track.spread_m
    return last_slow_m - _SAME_PLACE_M, last_slow_m + (50.0 if track.spread_m else -50.0)


def _queued_beyond_s(track: Track, profile: RoadProfile) -> float:
    beyond_m = track.position_m + (track.spread_m or 2 * _SAME_PLACE_M)
    return profile.newest_s(profile.slow_s, beyond_m, beyond_m + 2 * _SAME_PLACE_M)


def _interrupted(track: Track, profile: RoadProfile, now_s: float) -> bool:
    """Whether traffic has since been seen moving behind the front, or the front is long unseen."""
    return (
        now_s - track.observed_s > _FORGOTTEN_S
        or profile.newest_s(profile.moving_s, *_behind_m(track)) > track.observed_s + _INTERRUPTED_S
    )


def _review(track: Track, profile: RoadProfile) -> None:
    """Only traffic that is seen to move ends an incident, or makes a closure a bottleneck."""
    from_m, to_m = _behind_m(track)
    front_m = track.position_m + track.spread_m
    beyond_s = profile.newest_s(profile.moving_s, front_m, front_m + _SAME_INCIDENT_M)
    slow_s = profile.newest_s(profile.slow_s, from_m, front_m + _SAME_PLACE_M)
    if track.kind == "closure" and beyond_s > track.observed_s:
        track.kind, track.reopened = "bottleneck", True
    clear_s = _VEHICLES_CLEAR_S if track.vehicles else _STATIONS_CLEAR_S
    clear_s = _REOPENED_CLEAR_S if track.reopened else clear_s
    flowing_s = profile.newest_s(profile.flowing_s, from_m, to_m)
    track.ended = flowing_s > max(track.observed_s, slow_s) + clear_s
