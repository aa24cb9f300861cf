"""The segments' queues and disputed stretches, with positions along the corridor."""

from collections.abc import Sequence

from wavegrid.estimator.traffic.corridor.grid import Part
from wavegrid.model.messages.outputs import Dispute, Queue


def listed_queues(parts: Sequence[Part]) -> list[Queue]:
    """Upstream first. A queue that crosses a boundary is there once for each segment."""
    return [
        own.model_copy(update=_ends(own, start_m))
        for start_m, speed_map in parts
        for own in speed_map.queues or ()
    ]


def disputed(parts: Sequence[Part]) -> list[Dispute]:
    """Stretches that meet at a boundary become one, with the lower of their speeds."""
    found: list[Dispute] = []
    for start_m, speed_map in parts:
        for own in speed_map.disputed:
            each = own.model_copy(update=_ends(own, start_m))
            if found and each.back_m <= found[-1].front_m:
                behind = found.pop()
                each = Dispute(
                    back_m=behind.back_m,
                    front_m=max(behind.front_m, each.front_m),
                    slow_kmh=min(behind.slow_kmh, each.slow_kmh),
                    fast_kmh=min(behind.fast_kmh, each.fast_kmh),
                )
            found.append(each)
    return found


def _ends(own: Queue | Dispute, start_m: float) -> dict[str, float]:
    return {"back_m": round(start_m + own.back_m, 1), "front_m": round(start_m + own.front_m, 1)}
