"""One stretch of one carriageway: a `[[segments]]` table."""

import math
from typing import Self

from pydantic import Field, model_validator

from wavegrid.model.config.posts import Posts
from wavegrid.model.config.queues import RoadQueueSettings
from wavegrid.model.config.section import Section
from wavegrid.model.config.time_zone import TimeZone

MAX_LENGTH_M = 50_000.0
MAX_CELLS = 20_000
MIN_FREE_FLOW_KMH, MAX_FREE_FLOW_KMH = 10.0, 200.0
DEFAULT_MARGIN_M = 750.0
"""What `wavegrid segments` writes. docs/how-to/roads.md has the measurement behind it."""


class Segment(Section):
    id: str = Field(min_length=1, max_length=200)
    length_m: float = Field(gt=0, le=MAX_LENGTH_M)
    cell_m: float = Field(gt=0, description="Length of a published cell.")
    margin_m: float = Field(
        default=0.0, ge=0, le=5_000, description="Input is taken this far beyond each end."
    )
    upstream: str | None = Field(default=None, description="The segment that ends at its start.")
    downstream: str | None = Field(default=None, description="The segment that starts at its end.")
    centre_line: list[tuple[float, float]] | None = Field(
        default=None, description="[longitude, latitude] from the segment's start to its end."
    )
    posts: Posts | None = Field(default=None, description="Its mileposts or kilometre posts.")
    free_flow_kmh: float | None = Field(
        default=None, ge=MIN_FREE_FLOW_KMH, le=MAX_FREE_FLOW_KMH, description="Estimated if unset."
    )
    time_zone: TimeZone | None = Field(default=None, description="Else `estimator.time_zone`.")
    queues: RoadQueueSettings | None = Field(default=None, description="Its own queue thresholds.")

    @property
    def cells(self) -> int:
        """The last cell may reach past the end. A length such as 200 * 32.2 is not exact."""
        return max(1, math.ceil(self.length_m / self.cell_m - 1e-6))

    @model_validator(mode="after")
    def _not_too_many_cells(self) -> Self:
        if self.length_m / self.cell_m > MAX_CELLS:
            raise ValueError(f"length_m / cell_m is over {MAX_CELLS} cells: raise cell_m")
        return self

    @model_validator(mode="after")
    def _posts_span_it(self) -> Self:
        if self.posts:
            self.posts.check_spans(self.length_m)
        return self
