"""Decides which slow stretches of a new map are which of the queues already known."""

from collections.abc import Sequence
from typing import NamedTuple

from wavegrid.estimator.traffic.queues.history import QueueHistory
from wavegrid.estimator.traffic.queues.slow_stretches import Stretch, joined

# A queue splits only at a gap this many times `join_m`, so that it does not split and join again.
_SPLIT_FACTOR = 2.0


class Matches(NamedTuple):
    moved: list[tuple[QueueHistory, Stretch]]
    merged: dict[str, str]
    """The id of each queue that was swallowed, and the id that goes on."""
    unclaimed: list[Stretch]


def match(
    tracks: Sequence[QueueHistory], slow: Sequence[Stretch], time_s: float, join_m: float
) -> Matches:
    """The oldest queue chooses first, and takes the stretch that it overlaps most."""
    free = _group(tracks, slow, join_m)
    moved: list[tuple[QueueHistory, Stretch]] = []
    merged = {}
    for track in tracks:
        taken = min(moved, key=lambda pair: track.stretch.gap_m(pair[1]), default=None)
        taken_gap_m = track.stretch.gap_m(taken[1]) if taken else float("inf")
        near = [stretch for stretch in free if track.gap_m(stretch, time_s) <= join_m]
        best = min(near, key=track.stretch.gap_m, default=None)
        if best is not None and (taken_gap_m >= 0 or track.stretch.gap_m(best) < 0):
            free.remove(best)
            moved.append((track, best))
        elif taken and taken_gap_m < 0:
            merged[track.id] = taken[0].id
    return Matches(moved, merged, free)


def _group(tracks: Sequence[QueueHistory], slow: Sequence[Stretch], join_m: float) -> list[Stretch]:
    groups: list[list[Stretch]] = []
    for stretch in slow:
        if groups and _belong_together(groups[-1][-1], stretch, tracks, join_m):
            groups[-1].append(stretch)
        else:
            groups.append([stretch])
    return [joined(group) for group in groups]


def _belong_together(
    behind: Stretch, ahead: Stretch, tracks: Sequence[QueueHistory], join_m: float
) -> bool:
    gap_m = behind.gap_m(ahead)
    if gap_m <= join_m:
        return True
    return gap_m <= _SPLIT_FACTOR * join_m and any(
        track.stretch.gap_m(behind) < 0 and track.stretch.gap_m(ahead) < 0 for track in tracks
    )
