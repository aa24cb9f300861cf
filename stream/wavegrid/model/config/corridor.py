"""A road of several segments: a `[[corridors]]` table, and the corridor that is made of it."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from pydantic import Field

from wavegrid.model.config.posts import Posts
from wavegrid.model.config.queues import RoadQueueSettings
from wavegrid.model.config.section import Section
from wavegrid.model.config.segment import MAX_FREE_FLOW_KMH, MIN_FREE_FLOW_KMH, Segment

# With these, a corridor's message stays under the least that kafka.max_message_bytes may be.
MAX_CORRIDOR_CELLS = 8_000
MAX_CORRIDOR_SEGMENTS = 300


class CorridorSettings(Section):
    id: str = Field(min_length=1, max_length=200)
    segments: list[str] = Field(
        min_length=1, max_length=MAX_CORRIDOR_SEGMENTS, description="Their ids, upstream first."
    )
    posts: Posts | None = Field(default=None, description="For segments with none of their own.")
    free_flow_kmh: float | None = Field(
        default=None,
        ge=MIN_FREE_FLOW_KMH,
        le=MAX_FREE_FLOW_KMH,
        description="For segments with none of their own.",
    )
    queues: RoadQueueSettings | None = Field(default=None, description="Its own queue thresholds.")


@dataclass(frozen=True)
class Corridor:
    id: str
    segments: tuple[Segment, ...]
    """Upstream first."""
    queues: RoadQueueSettings | None = None

    @cached_property
    def edges_m(self) -> list[float]:
        """Where each segment starts, and then where the last one ends."""
        lengths_m = (segment.length_m for segment in self.segments)
        return [round(edge_m, 6) for edge_m in accumulate(lengths_m, initial=0.0)]

    @property
    def length_m(self) -> float:
        return self.edges_m[-1]

    @cached_property
    def cell_m(self) -> float:
        """That of its finest segment, or a multiple of it on a very long road."""
        finest_m = min(segment.cell_m for segment in self.segments)
        return finest_m * math.ceil(self.length_m / finest_m / MAX_CORRIDOR_CELLS)

    def as_segment(self) -> Segment:
        """Its whole extent, to judge and draw probes by. It may be too long for an estimator."""
        margin_m = max(self.segments[0].margin_m, self.segments[-1].margin_m)
        return Segment.model_construct(
            id=self.id, length_m=self.length_m, cell_m=self.cell_m, margin_m=margin_m
        )
