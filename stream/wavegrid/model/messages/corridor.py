"""The message of a corridor: its segments' maps of one tick, joined."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from wavegrid.model.config.posts import Posts
from wavegrid.model.config.segment import MAX_CELLS
from wavegrid.model.messages.outputs import (
    MAX_TIME_S,
    REPLAY,
    SCHEMA_VERSION,
    SLOW_AHEAD,
    USUAL_TRAVEL_TIME,
    Cells,
    Dispute,
    Published,
    Queue,
)

HoleReason = Literal["late", "stale", "no_data", "mismatch"]


class Hole(BaseModel):
    """A segment of which nothing is known at this tick. That never means free flow."""

    model_config = ConfigDict(frozen=True)

    segment: str
    from_m: float
    to_m: float
    reason: HoleReason


class CorridorMap(Published):
    """One corridor at one tick. Positions are metres from its start: cell `j` at `j * cell_m`."""

    schema_version: int = SCHEMA_VERSION
    corridor: str
    id: str = Field(description="The same whenever the same input is processed again.")
    run: int = Field(default=0, description="Grows whenever the corridor's time starts again.")
    time_s: float
    valid_until_s: float
    tick_s: float
    length_m: float
    cell_m: float
    segments: list[str] = Field(description="Their ids, upstream first.")
    starts_m: list[float] = Field(description="Where each segment starts.")
    posts: list[Posts | None] = Field(description="Each segment's mileposts or kilometre posts.")
    status: Literal["live", "partial", "no_data"] = Field(description="`partial` has holes.")
    holes: list[Hole]
    speed_kmh: Cells = Field(description="The live row. Null in a hole.")
    sigma_kmh: Cells
    age_s: Cells
    free_flow_kmh: Cells
    queues: list[Queue] | None = Field(
        default=None, description="Empty only if there is no queue and no hole."
    )
    slow_ahead: Cells | None = Field(default=None, description=SLOW_AHEAD)
    disputed: list[Dispute] = Field(default_factory=list, description="Where lanes differ widely.")
    travel_time_s: float | None = Field(default=None, description="Null if a hole hides it.")
    travel_time_interval_s: tuple[float, float] | None = None
    travel_time_is_lower_bound: bool = False
    free_flow_time_s: float | None = None
    delay_s: float | None = None
    travel_time_index: float | None = None
    usual_travel_time_s: float | None = Field(default=None, description=USUAL_TRAVEL_TIME)
    replay: bool = Field(default=False, description=REPLAY)

    def _check(self) -> None:
        super()._check()
        sizes = (self.tick_s, self.cell_m, self.length_m, self.valid_until_s - self.time_s)
        if not all(1e-6 < size < MAX_TIME_S for size in sizes):
            raise ValueError("tick_s, cell_m, length_m and the validity must be positive")
        if not 0 < len(self.segments) == len(self.starts_m) == len(self.posts):
            raise ValueError("segments, starts_m and posts must be equally long")
        cells = len(self.speed_kmh)
        if not 0 < cells <= MAX_CELLS or abs(cells - self.length_m / self.cell_m) > 1.001:
            raise ValueError("speed_kmh does not cover the corridor")
        for row in (self.speed_kmh, self.sigma_kmh, self.age_s, self.free_flow_kmh):
            if len(row) != cells or ((row < 0) | np.isinf(row)).any():
                raise ValueError("its rows must be equally long, finite and not negative")
        if (chance := self.slow_ahead) is not None and (
            len(chance) != cells or ((chance < 0) | (chance > 1)).any()
        ):
            raise ValueError("slow_ahead must have the speeds' cells, and be from 0 to 1")
