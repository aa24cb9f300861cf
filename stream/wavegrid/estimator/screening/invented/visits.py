"""What the tracks say of the vehicles that came to a contested place."""

from wavegrid.estimator.screening.invented.overtakings import CRAWL_KMH
from wavegrid.estimator.screening.slow_lanes import HINDERED_KMH
from wavegrid.estimator.screening.tracks import FREE_KMH, Points
from wavegrid_solver.compiled import Floats, compiled, inner

# A vehicle has appeared if it is first heard this far into a road that was already being heard.
_ENTRY_M, _WATCHED_S, _PROMPT_S = 150.0, 15.0, 10.0
# One id ends and the next begins within this: the same vehicle, whose id has rotated.
_HANDOVER_S, _HANDOVER_M = 10.0, 40.0
_STAYED_S, _GONE_S = 15.0, 20.0


@inner
def _starts(points: Points, row: int) -> bool:
    return bool(row == 0 or points.source[row - 1] != points.source[row])


@inner
def _ends(points: Points, row: int) -> bool:
    return bool(row + 1 == len(points.source) or points.source[row + 1] != points.source[row])


@compiled
def hindered(
    points: Points,
    back_m: float,
    front_m: float,
    since_s: float,
    now_s: float,
    closed_s: float,
    voters: Floats,
) -> list[tuple[int, int, float, bool, bool]]:
    """For each vehicle that was slow here since then: its first and last such point,
    its lowest speed, whether it appeared, and whether it is silent for long enough to be gone.

    It appeared if that is its first point, though it reports so often that it should have been
    heard before. One that came by `closed_s` is left out, unless it is among the `voters`.
    """
    source, time_s, position_m, speed_kmh, arrived_s = points
    entry_m, watched_s = min(position_m) + _ENTRY_M, min(time_s) + _WATCHED_S
    heard_s, first, last = min(arrived_s) + _WATCHED_S, -1, -1
    visits = []
    for row in range(len(source)):
        if back_m <= position_m[row] <= front_m and speed_kmh[row] <= HINDERED_KMH:
            first, last = row if first < 0 else first, row
        if first < 0 or (row + 1 < len(source) and source[row + 1] == source[row]):
            continue
        if time_s[last] >= since_s and (time_s[first] > closed_s or source[first] in voters):
            appeared = _starts(points, first) and not _ends(points, first)
            appeared = appeared and time_s[first + 1] - time_s[first] <= _PROMPT_S
            appeared &= position_m[first] > entry_m and time_s[first] > watched_s
            appeared &= arrived_s[first] > heard_s
            lowest_kmh, gone = min(speed_kmh[first : last + 1]), now_s - arrived_s[last] >= _GONE_S
            visits.append((first, last, lowest_kmh, appeared, gone))
        first = -1
    return visits


@compiled
def leaving(points: Points, exit_m: float, since_s: float) -> list[tuple[float, int, float]]:
    """Who has left in free flow since then: the source, its point, and its first place."""
    source, time_s, position_m, speed_kmh, _ = points
    left, start = [], 0
    for row in range(1, len(source)):
        if source[row] != source[row - 1]:
            start = row
        elif position_m[row - 1] < exit_m <= position_m[row]:
            if speed_kmh[row] < FREE_KMH or time_s[row] < since_s:
                continue
            left.append((source[row], row, position_m[start]))
    return left


@compiled
def vanished(points: Points, first: int, last: int) -> bool:
    """It only ever crawled, and no other id led up to it or went on from it."""
    _, time_s, position_m, speed_kmh, _ = points
    if (
        not (_starts(points, first) and _ends(points, last))
        or time_s[last] - time_s[first] < _STAYED_S
    ):
        return False
    for row in range(first, last + 1):
        if speed_kmh[row] > CRAWL_KMH or time_s[row] - time_s[max(row - 1, first)] > _PROMPT_S:
            return False
    for other in range(len(time_s)):
        for row in (first, last):
            near = abs(time_s[other] - time_s[row]) <= _HANDOVER_S
            near = near and abs(position_m[other] - position_m[row]) <= _HANDOVER_M
            if near and (_ends(points, other) if row == first else _starts(points, other)):
                return False
    return bool(position_m[last] < max(position_m) - _ENTRY_M)
