"""Matches the slow stretches of a new map to the known queues, and starts new queues."""

from collections.abc import Sequence

from wavegrid.estimator.traffic.queues.history import QueueHistory
from wavegrid.estimator.traffic.queues.slow_stretches import Stretch, joined

# A queue splits only at a gap this many times `join_m`, so that it does not split and join again.
_SPLIT_FACTOR = 2.0


def move_queues(
    tracks: Sequence[QueueHistory], slow: Sequence[Stretch], time_s: float, join_m: float
) -> tuple[dict[str, str], list[Stretch]]:
    """Moves each queue, oldest first, to the free stretch that it overlaps most.

    Returns the id that continues for each queue that has merged, and the stretches left over.
    """
    free = _group(tracks, slow, join_m)
    moved: list[QueueHistory] = []
    merged = {}
    for track in tracks:
        taken = min(moved, key=lambda other: track.stretch.gap_m(other.stretch), default=None)
        taken_gap_m = track.stretch.gap_m(taken.stretch) if taken else float("inf")
        near = [stretch for stretch in free if track.gap_m(stretch, time_s) <= join_m]
        best = min(near, key=track.stretch.gap_m, default=None)
        if best is not None and (taken_gap_m >= 0 or track.stretch.gap_m(best) < 0):
            free.remove(best)
            track.move_to(best, time_s)
            moved.append(track)
        elif taken and taken_gap_m < 0:
            merged[track.id] = taken.id
    return merged, free


def new_queues(
    stretches: Sequence[Stretch], prefix: str, time_s: float, observed_until_s: float
) -> list[QueueHistory]:
    tracks = []
    for number, stretch in enumerate(stretches):
        tracks.append(QueueHistory(f"{prefix}:{number}", stretch, time_s, time_s, observed_until_s))
        tracks[-1].move_to(stretch, time_s)
    return tracks


def inherit_starts(tracks: Sequence[QueueHistory], before: Sequence[tuple[Stretch, float]]) -> None:
    """After a split or a merge, a queue keeps the earliest start of the queues that it overlaps.

    `before` has each queue's stretch and start time in the previous map.
    """
    for track in tracks:
        for stretch, started_s in before:
            if track.stretch.gap_m(stretch) < 0:
                track.inherit_start(started_s)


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
