"""The road from a place onwards, as its segments' newest maps, and what lies along it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wavegrid.consumers.client.answers import NoAnswer, QueueAhead, TravelTime
from wavegrid.estimator.traffic.corridor.grid import Part
from wavegrid.estimator.traffic.queues.slow_stretches import Stretch, joined, slow_stretches
from wavegrid.estimator.traffic.travel_time.delay import delay_fields, free_time_s
from wavegrid.estimator.traffic.travel_time.estimate import DRIVER_SPREAD, MIN_SPEED_KMH, Z_90
from wavegrid.model.config.queues import QueueSettings
from wavegrid.model.messages.outputs import Queue, SpeedMap
from wavegrid.model.probes import Floats


class _Piece(NamedTuple):
    stretch: Stretch
    """In metres from the place that was asked about."""
    part: Part
    queue: Queue | None
    """None for slow traffic at a boundary, which is a queue only as part of a neighbour's."""


def next_queue(
    parts: Sequence[Part], within_m: float, settings: QueueSettings
) -> QueueAhead | None:
    """Each part's `start_m` counts from the place that was asked about."""
    for pieces in _queues(parts, settings):
        whole = joined([piece.stretch for piece in pieces])
        front_m = max(piece.stretch.front_m for piece in pieces)
        listed = [(piece.queue, piece) for piece in pieces if piece.queue]
        if not listed or front_m <= 0:
            continue
        if whole.back_m >= within_m:
            return None
        queue, piece = listed[0]
        if all(each.unknown for each, _ in listed):
            raise NoAnswer(piece.part.speed_map.segment, "queue_unknown")
        start_m, speed_map = pieces[0].part
        distance_m = max(whole.back_m, 0.0)
        back_kmh = queue.back_speed_kmh if piece is pieces[0] else None
        return QueueAhead(
            segment=speed_map.segment,
            position_m=round(whole.back_m - start_m, 1),
            time_s=speed_map.time_s,
            distance_m=round(distance_m, 1),
            length_m=round(front_m - distance_m, 1),
            speed_kmh=round(whole.mean_kmh, 1),
            growth_kmh=None if back_kmh is None else 0.0 - back_kmh,
            oldest_age_s=oldest_age_s(parts, distance_m),
            replay=any(part.speed_map.replay for part in parts if part.start_m < front_m),
        )
    return None


def _queues(parts: Sequence[Part], settings: QueueSettings) -> Iterator[list[_Piece]]:
    """Pieces that touch across a boundary are one. Within a segment, it has already decided."""
    group: list[_Piece] = []
    for piece in (piece for part in parts for piece in _pieces(part, settings)):
        if group and (
            piece.stretch.gap_m(group[-1].stretch) > settings.join_m
            or (piece.part is group[-1].part and piece.queue and group[-1].queue)
        ):
            yield group
            group = []
        group.append(piece)
    if group:
        yield group


def _pieces(part: Part, settings: QueueSettings) -> list[_Piece]:
    start_m, speed_map = part
    found: list[tuple[Stretch, Queue | None]] = [
        (Stretch(queue.back_m, queue.front_m, queue.speed_kmh, queue.speed_kmh), queue)
        for queue in speed_map.queues or ()
        if queue.front_m > queue.back_m
    ]
    length_m = speed_map.length_m
    found += [
        (slow, None)
        for slow in slow_stretches(live(speed_map), speed_map.cell_m, length_m, settings.clear_kmh)
        if min(slow.back_m, length_m - slow.front_m) <= settings.join_m
        and all(slow.gap_m(listed) >= 0 for listed, _ in found)
    ]
    return [
        _Piece(Stretch(start_m + own.back_m, start_m + own.front_m, *own[2:]), part, queue)
        for own, queue in sorted(found, key=lambda pair: pair[0])
    ]


def trip(parts: Sequence[Part], distance_m: float) -> TravelTime:
    """Each segment's own travel time, or the share of it that the live row puts on the way."""
    legs_s, free_s, is_lower_bound = [np.zeros(3)], 0.0, False
    for start_m, speed_map in parts:
        edges_m = np.arange(len(live(speed_map)) + 1) * speed_map.cell_m
        edges_m = np.minimum(edges_m, speed_map.length_m)
        on_the_way_m = np.diff(np.clip(edges_m + start_m, 0, distance_m))
        if not on_the_way_m.any():
            continue
        if speed_map.travel_time_s is None or speed_map.travel_time_interval_s is None:
            raise NoAnswer(speed_map.segment, "no_data")
        pace = 1 / np.maximum(live(speed_map), MIN_SPEED_KMH)
        share = (pace @ on_the_way_m) / (pace @ np.diff(edges_m))
        legs_s.append(
            share * np.array([speed_map.travel_time_s, *speed_map.travel_time_interval_s])
        )
        is_lower_bound |= speed_map.travel_time_is_lower_bound
        free_kmh, way = speed_map.free_flow_kmh, on_the_way_m > 0
        free_s += math.nan if free_kmh is None else free_time_s(free_kmh[way], on_the_way_m[way])
    time_s, low_s, high_s = _total(np.array(legs_s)).round(1).tolist()
    delay = delay_fields(time_s, free_s)
    return TravelTime(
        time_s=min(part.speed_map.time_s for part in parts),
        distance_m=round(distance_m, 1),
        travel_time_s=time_s,
        interval_s=(low_s, high_s),
        is_lower_bound=is_lower_bound,
        delay_s=delay.get("delay_s"),
        travel_time_index=delay.get("travel_time_index"),
        oldest_age_s=oldest_age_s(parts, distance_m),
        replay=any(part.speed_map.replay for part in parts),
    )


def _total(legs_s: Floats) -> Floats:
    """Sums the legs' time, low and high. Maps' errors partly cancel; a driver's bias does not."""
    time_s, off_s = legs_s[:, 0].sum(), np.abs(legs_s - legs_s[:, :1])
    driver_spread_s = np.minimum(off_s.sum(axis=0), Z_90 * DRIVER_SPREAD * time_s)
    return time_s + np.maximum(np.linalg.norm(off_s, axis=0), driver_spread_s) * [0, -1, 1]


def oldest_age_s(parts: Sequence[Part], distance_m: float) -> float | None:
    """Infinite if part of the way is unseen. None if no map has ages."""
    ages_s = [
        float(part.speed_map.age_s[cells_within(part, distance_m)].max())
        for part in parts
        if part.speed_map.age_s is not None and part.start_m <= max(distance_m - 1e-6, 0)
    ]
    return max((math.inf if math.isnan(age_s) else age_s for age_s in ages_s), default=None)


def cells_within(part: Part, distance_m: float) -> slice:
    """The cells of a part within the distance: at least one."""
    start_m, speed_map = part
    first = cell_at(speed_map, max(0.0, -start_m))
    return slice(
        first, max(first + 1, math.ceil(min(1e9, distance_m - start_m) / speed_map.cell_m))
    )


def cell_at(speed_map: SpeedMap, position_m: float) -> int:
    return min(int(position_m // speed_map.cell_m), len(live(speed_map)) - 1)


def live(speed_map: SpeedMap) -> Floats:
    if (row := speed_map.live_speed_kmh) is None:
        raise NoAnswer(speed_map.segment, "no_data")
    return row
