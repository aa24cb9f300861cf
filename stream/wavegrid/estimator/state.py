"""What a segment's checkpoint holds, how it is made to fit, and which segments may restore it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from wavegrid.estimator import checkpoint
from wavegrid.estimator.serializer import from_plain, to_plain
from wavegrid.estimator.speeds.wave_method import WaveMethodState
from wavegrid.estimator.timing.clock import EventClock
from wavegrid.estimator.timing.clock_offsets import ClockOffsets
from wavegrid.estimator.timing.deduplicator import FingerprintsByTick
from wavegrid.estimator.traffic.conditions import TrafficState
from wavegrid.estimator.traffic.history.histories import HistoriesState
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import CheckpointError
from wavegrid.model.probes import Probes

# In a checkpoint that is too large, pending reports are cut to this many before the window is cut.
_PENDING_BEFORE_WINDOW = 4_000


@dataclass(frozen=True, slots=True)
class EstimatorState:
    settings: dict[str, Any]
    run: int
    tick: int | None
    idle_s: float
    newest_probe_s: float | None
    silent: bool
    clock: EventClock
    clock_offsets: ClockOffsets
    pending: Probes
    left_out: dict[str, int]
    """What did not fit, to be added to the restored estimator's `counts`."""
    deduplicator: FingerprintsByTick
    method: WaveMethodState | Probes
    traffic: TrafficState
    histories: HistoriesState | None = None


def grid_settings(segment: Segment, settings: EstimatorSettings) -> dict[str, Any]:
    """The settings that must be unchanged for a checkpoint to be restored."""
    of_segment = segment.model_dump(include={"id", "length_m", "cell_m", "margin_m"})
    return of_segment | settings.model_dump(include={"method", "tick_s", "window_s"})


def pack_state(snapshot: Callable[[int, int], EstimatorState], pending: int) -> bytes:
    """Downsamples the state until it fits in one Kafka record.

    `snapshot(rows, stride)` keeps `rows` of the `pending` reports, and one in `stride` of the rest.
    """
    rows, stride = pending, 1
    while True:
        data = checkpoint.pack(to_plain(snapshot(rows, stride)))
        if len(data) <= checkpoint.MAX_BYTES or stride > 1_000:
            return data
        if rows > _PENDING_BEFORE_WINDOW // math.isqrt(stride):
            rows //= 2
        else:
            stride *= 2


def unpack_state(data: bytes, segment: Segment, settings: EstimatorSettings) -> EstimatorState:
    """Raises `CheckpointError` for another grid, and also the serializer's `ERRORS` for damage."""
    state = from_plain(EstimatorState, checkpoint.unpack(data))
    for name, value in grid_settings(segment, settings).items():
        if (saved := state.settings[name]) != value:
            raise CheckpointError(f"the checkpoint has {name} = {saved}, not {value}")
    return state
