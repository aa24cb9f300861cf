"""Tracks a corridor's queues along its joined live row, across boundaries and holes."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from wavegrid.estimator.traffic.queues.history import QueueHistory
from wavegrid.estimator.traffic.queues.matching import inherit_starts, move_queues, new_queues
from wavegrid.estimator.traffic.queues.slow_stretches import Stretch, slow_stretches
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.queues import QueueSettings
from wavegrid.model.messages.outputs import Place, Queue
from wavegrid.model.places import Places
from wavegrid.model.probes import Floats

# Bounds the message and the checkpoint.
_MAX_CORRIDOR_QUEUES = 200


class CorridorQueues:
    """A queue is where the row is slow or a segment lists one, so it covers all that they list.

    Only the segments see vehicles, so they decide which lanes it is in and when it is over. In a
    hole, a queue is taken to stand where it was last seen.
    """

    def __init__(self, corridor: Corridor, settings: QueueSettings) -> None:
        self._corridor, self._settings = corridor, settings.overridden_by(corridor.queues)
        own = [self._settings.overridden_by(segment.queues) for segment in corridor.segments]
        self._thresholds_kmh = np.array([(each.start_kmh, each.clear_kmh) for each in own])
        self._places = [Places(segment) for segment in corridor.segments]
        self.tracks: list[QueueHistory] = []
        """Oldest first."""

    def update(
        self, time_s: float, tick: int, row: Floats, sigma_kmh: Floats, listed: Sequence[Queue]
    ) -> list[Queue]:
        """`row` is NaN in a hole. `listed` and the result are upstream first."""
        corridor, settings = self._corridor, self._settings
        start_kmh, clear_kmh = self._thresholds_of(len(row))
        hidden, row, max_kmh = np.isnan(row), row.copy(), clear_kmh - 0.1
        for track in self.tracks if hidden.any() else ():
            cells = self._cells(track.stretch)
            row[cells][hidden[cells]] = np.minimum(track.stretch.mean_kmh, max_kmh[cells])[
                hidden[cells]
            ]
        shown = row < clear_kmh
        for own in listed:
            cells = self._cells(own)
            lowered = ~shown[cells] | (own.lanes == "some")
            row[cells][lowered] = np.minimum(own.speed_kmh, max_kmh[cells])[lowered]
            # An open end lies beyond the boundary, unless that is over one sigma too fast.
            for is_open, at in (own.open_back, cells.start - 1), (own.open_front, cells.stop):
                if is_open and 0 <= at < len(row) and row[at] - sigma_kmh[at] < clear_kmh[at]:
                    row[at] = min(row[at], max_kmh[at])
        slow = slow_stretches(row, corridor.cell_m, corridor.length_m, clear_kmh)
        before = [(track.stretch, track.earliest_start_s) for track in self.tracks]
        merged, unmatched = move_queues(self.tracks, slow, time_s, settings.join_m)
        self.tracks = [track for track in self.tracks if track.id not in merged]
        for track in self.tracks:
            if track.shown_s == time_s and shown[self._cells(track.stretch)].any():
                track.observed_until_s = time_s
        starts = row < start_kmh
        fresh = [new for new in unmatched if starts[self._cells(new)].any() or _within(new, listed)]
        fresh = fresh[: _MAX_CORRIDOR_QUEUES - len(self.tracks)]
        self.tracks += new_queues(fresh, f"{corridor.id}:corridor-queue:{tick}", time_s, time_s)
        if fresh or merged:
            inherit_starts(self.tracks, before)
        self.tracks = [track for track in self.tracks if self._lasts(track, time_s, listed)]
        queues = [self._queue(each, _within(each.stretch, listed), hidden) for each in self.tracks]
        return sorted(queues, key=lambda queue: queue.back_m)

    def _thresholds_of(self, cells: int) -> Floats:
        """Two rows: each cell's `start_kmh` and `clear_kmh`, which are those of its segment."""
        middles_m = (np.arange(cells) + 0.5) * self._corridor.cell_m
        return self._thresholds_kmh[np.searchsorted(self._corridor.edges_m[1:-1], middles_m)].T

    def _lasts(self, track: QueueHistory, time_s: float, listed: Sequence[Queue]) -> bool:
        """`observed_until_s` is when the row was last slow. A segment applies its own delay."""
        age_s = time_s - track.observed_until_s
        recent = age_s == 0 or age_s < self._settings.clear_after_s
        return recent or bool(_within(track.stretch, listed))

    def _cells(self, stretch: Stretch | Queue) -> slice:
        first = int(stretch.back_m / self._corridor.cell_m + 0.001)
        return slice(first, max(first + 1, int(stretch.front_m / self._corridor.cell_m + 0.999)))

    def _queue(self, track: QueueHistory, own: list[Queue], hidden: np.ndarray) -> Queue:
        """`own` is the segments' parts of it."""
        corridor, cells = self._corridor, self._cells(track.stretch)
        back_m, front_m = track.stretch[:2]
        at_start, at_end = back_m <= 0, front_m >= corridor.length_m
        open_back = at_start or bool(hidden[max(cells.start - 1, 0) : cells.start + 1].any())
        if open_back:
            track.backs.clear()
        for each in own:
            track.inherit_start(each.started_s)
        track.unknown = all(each.unknown for each in own) if own else bool(hidden[cells].any())
        # Traffic passes the whole only if it passes every part, and nothing is known of a hole.
        passed = bool(own) and all(each.lanes == "some" for each in own) and not hidden[cells].any()
        passing_kmh = [each.passing_kmh for each in own if passed and each.passing_kmh is not None]
        same_back = own and not open_back and own[0].back_m - back_m <= self._settings.join_m
        return track.message(
            open_back=open_back,
            open_front=at_end or bool(hidden[cells.stop - 1 : cells.stop + 1].any()),
            upstream_segment=corridor.segments[0].upstream if at_start else None,
            downstream_segment=corridor.segments[-1].downstream if at_end else None,
            back_place=self._place(bisect_right(corridor.edges_m, back_m + 1e-3) - 1, back_m),
            front_place=self._place(bisect_left(corridor.edges_m, front_m - 1e-3) - 1, front_m),
            lanes="some" if passed else "all",
            passing_kmh=min(passing_kmh, default=None),
            approach_kmh=own[0].approach_kmh if same_back else None,
        )

    def _place(self, index: int, position_m: float) -> Place:
        index = min(max(index, 0), len(self._places) - 1)
        return self._places[index].at(max(position_m - self._corridor.edges_m[index], 0.0))


def _within(stretch: Stretch, listed: Sequence[Queue]) -> list[Queue]:
    return [own for own in listed if own.back_m < stretch.front_m and own.front_m > stretch.back_m]
