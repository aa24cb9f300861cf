"""Tracks queues from map to map, with an event when one starts, changes, is unknown or ends."""

from collections.abc import Sequence
from typing import Any

from wavegrid.estimator.traffic.queues.evidence import PASSED_WITHIN_M, observe
from wavegrid.estimator.traffic.queues.history import QueueHistory
from wavegrid.estimator.traffic.queues.lanes import Lanes, slowest_lane_kmh
from wavegrid.estimator.traffic.queues.matching import inherit_starts, move_queues, new_queues
from wavegrid.estimator.traffic.queues.slow_stretches import (
    Stretch,
    extended_upstream,
    slow_stretches,
)
from wavegrid.model.config.queues import QueueSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import Queue, QueueChange, QueueEvent, SpeedMap
from wavegrid.model.places import Places
from wavegrid.model.probes import Probes

# An update is sent for a change that a sign would show, and at least once a minute.
_MOVED_M = 50.0
_CHANGED_KMH = 10.0
_REPEAT_S = 60.0
_EXPLAINS_M = 400.0  # A queue this near to where vehicles go missing explains it.
# Bounds the checkpoint. At the default `join_m`, the longest segment cannot hold this many.
MAX_QUEUES = 400


class QueueDetector:
    """One segment's queues.

    A map that has no data for a place drifts to the road's mean speed, so a queue's fading from
    the map does not end it: that takes a vehicle seen to drive through.
    """

    def __init__(self, segment: Segment, settings: QueueSettings | None = None) -> None:
        self._segment = segment
        self._places = Places(segment)
        self._settings = settings or QueueSettings()
        self.tracks: list[QueueHistory] = []
        """Oldest first."""

    def update(
        self,
        speed_map: SpeedMap,
        sightings: Probes,
        due_s: float = 0.0,
        withdrawn_m: Sequence[float] = (),
        lanes: Lanes | None = None,
        suspected: Sequence[Stretch] = (),
    ) -> tuple[list[Queue] | None, list[QueueEvent]]:
        """The map's queues, upstream first, and the events.

        `sightings` are the tick's, from `Sources.follow`. A new queue is observed until `due_s`.
        One that has left the map because its reports at `withdrawn_m` were withdrawn ends at once.
        With `lanes`, a queue is wherever the slowest lane is slow. Where vehicles are missing, the
        `suspected` stretches are listed as unknown queues.
        """
        row, time_s, length_m = speed_map.live_speed_kmh, speed_map.time_s, self._segment.length_m
        if row is None or speed_map.status != "live":
            self.observe(sightings, time_s)
            return None, self._mark_all_unknown(time_s, speed_map.run)
        if lanes:
            row = slowest_lane_kmh(row, speed_map.cell_m, lanes.slow_kmh, lanes.start_m)
        cell_m, clear_kmh = speed_map.cell_m, self._settings.clear_kmh
        slow = slow_stretches(row, cell_m, length_m, clear_kmh)
        if slow and (sigma_kmh := speed_map.live_sigma_kmh) is not None:
            slow = extended_upstream(slow, row - sigma_kmh < clear_kmh, cell_m)
        # Vehicles that go missing near a reported queue are in that queue.
        known = slow + [track.stretch for track in self.tracks if not track.suspected]
        suspected = _on_the_segment(suspected, length_m, known)
        slow = sorted(slow + suspected)
        if not slow and not self.tracks:
            return [], []

        before = [(track.stretch, track.earliest_start_s) for track in self.tracks]
        merged, unmatched = move_queues(self.tracks, slow, time_s, self._settings.join_m)
        fresh = [new for new in unmatched if new.lowest_kmh < self._settings.start_kmh]
        prefix = f"{self._segment.id}:queue:{round(time_s / speed_map.tick_s)}"
        spare = MAX_QUEUES - len(self.tracks)
        self.tracks += new_queues(fresh[:spare], prefix, time_s, max(time_s, due_s))
        if fresh or merged:
            inherit_starts(self.tracks, before)
        self.observe(sightings, time_s)
        queues, events, kept = [], [], []
        for track in self.tracks:
            back_m, front_m = track.stretch[:2]
            if track.shown_s == time_s:
                track.suspected = any(track.stretch.gap_m(each) < 0 for each in suspected)
            if lanes and track.shown_s == time_s:
                track.passing_kmh = lanes.passing(track.stretch)
            track.approach_kmh = lanes and lanes.approach(track.stretch)
            withdrawn = track.shown_s < time_s and any(
                back_m - PASSED_WITHIN_M <= at_m <= front_m + PASSED_WITHIN_M
                for at_m in withdrawn_m
            )
            change = "end" if withdrawn or track.id in merged else self._change(track, time_s)
            track.unknown &= change != "end"
            queue = self._queue(track)
            if change:
                track.announced, track.announced_s = track.stretch, time_s
                track.announced_lanes = track.lanes
                lasts = change not in ("end", "unknown")
                until_s = speed_map.valid_until_s + _REPEAT_S if lasts else None
                more = {"valid_until_s": until_s, "merged_into": merged.get(track.id)}
                events.append(self._event(change, queue, time_s, speed_map.run, **more))
            if change != "end":
                kept.append(track)
                queues.append(queue)
        self.tracks = kept
        return sorted(queues, key=lambda queue: queue.back_m), events

    def observe(self, sightings: Probes, time_s: float) -> None:
        """Updates each queue with the sightings that came at this time."""
        if len(sightings):
            for track in self.tracks:
                observe(track, sightings, time_s, self._settings)

    def close(self, time_s: float, run: int) -> list[QueueEvent]:
        """Drops every queue. None was seen to clear, so they become unknown."""
        events = self._mark_all_unknown(time_s, run)
        self.tracks = []
        return events

    def _change(self, track: QueueHistory, time_s: float) -> QueueChange | None:
        settings = self._settings
        shown = track.shown_s == time_s
        passed = (
            track.passed_s is not None and track.passed_s >= track.shown_s - settings.clear_after_s
        )
        if not shown and passed and time_s - track.shown_s >= settings.clear_after_s:
            return "end"
        if track.suspected:
            changed = not track.unknown
            track.unknown = True
            return "start" if track.announced is None else "unknown" if changed else None
        if time_s - track.observed_until_s > settings.unknown_after_s:
            return "unknown" if _mark_unknown(track) else None
        if track.announced is None:
            return "start"
        if track.unknown:
            track.unknown = not shown
            return "update" if shown else None
        due = time_s - track.announced_s >= _REPEAT_S or track.lanes != track.announced_lanes
        return "update" if due or self._differs(track.stretch, track.announced) else None

    def _differs(self, now: Stretch, before: Stretch) -> bool:
        moved_m = max(abs(now.back_m - before.back_m), abs(now.front_m - before.front_m))
        changed = moved_m >= _MOVED_M or abs(now.mean_kmh - before.mean_kmh) >= _CHANGED_KMH
        return changed or self._open_ends(now) != self._open_ends(before)

    def _open_ends(self, stretch: Stretch) -> tuple[bool, bool]:
        return stretch.back_m <= 0, stretch.front_m >= self._segment.length_m

    def _mark_all_unknown(self, time_s: float, run: int) -> list[QueueEvent]:
        changed = [track for track in self.tracks if _mark_unknown(track)]
        return [self._event("unknown", self._queue(track), time_s, run) for track in changed]

    def _queue(self, track: QueueHistory) -> Queue:
        open_back, open_front = self._open_ends(track.stretch)
        return track.message(
            open_back=open_back,
            open_front=open_front,
            upstream_segment=self._segment.upstream if open_back else None,
            downstream_segment=self._segment.downstream if open_front else None,
            back_place=self._places.named(track.stretch.back_m),
            front_place=self._places.named(track.stretch.front_m),
            lanes=track.lanes,
            passing_kmh=track.passing_kmh,
            approach_kmh=track.approach_kmh,
        )

    def _event(
        self, change: QueueChange, queue: Queue, time_s: float, run: int, **more: Any
    ) -> QueueEvent:
        return QueueEvent(
            segment=self._segment.id,
            id=f"{queue.id}:{change}:{round(time_s)}",
            run=run,
            time_s=time_s,
            event=change,
            queue=queue,
            **more,
        )


def _on_the_segment(
    suspected: Sequence[Stretch], length_m: float, known: list[Stretch]
) -> list[Stretch]:
    """Those that are not near a known queue, cut to the segment."""
    parts = (
        each._replace(back_m=max(each.back_m, 0.0), front_m=min(each.front_m, length_m))
        for each in suspected
        if all(each.gap_m(other) > _EXPLAINS_M for other in known)
    )
    return [each for each in parts if each.back_m < each.front_m]


def _mark_unknown(track: QueueHistory) -> bool:
    """Marks a queue as unknown. True if it was not already."""
    changed, track.unknown = not track.unknown, True
    track.passed_s = None
    return changed
