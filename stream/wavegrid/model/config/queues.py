"""What counts as a queue: the `[estimator.queues]` section, and a road's own `queues`."""

from typing import Self

from pydantic import Field, model_validator

from wavegrid.model.config.section import Section
from wavegrid.model.errors import WavegridError


class RoadQueueSettings(Section):
    """A segment's or a corridor's own values. The others come from `[estimator.queues]`."""

    start_kmh: float | None = Field(default=None, gt=0, le=150)
    clear_kmh: float | None = Field(default=None, gt=0, le=150)
    clear_after_s: float | None = Field(default=None, ge=0, le=600)
    unknown_after_s: float | None = Field(default=None, gt=0)
    join_m: float | None = Field(default=None, ge=0, le=5_000)

    def overridden_by(self, own: "RoadQueueSettings | None") -> Self:
        return self.model_copy(update=own.model_dump(exclude_none=True)) if own else self


class QueueSettings(Section):
    start_kmh: float = Field(
        default=35.0, gt=0, le=150, description="A queue starts where the speed falls below this."
    )
    clear_kmh: float = Field(
        default=50.0, gt=0, le=150, description="It reaches, and lasts, while it is below this."
    )
    clear_after_s: float = Field(
        default=15.0, ge=0, le=600, description="It ends once the map has been clear this long."
    )
    unknown_after_s: float = Field(
        default=120.0, gt=0, description="It is unknown after this long with no report near it."
    )
    join_m: float = Field(
        default=150.0, ge=0, le=5_000, description="Slow stretches this close are one queue."
    )

    def overridden_by(self, own: RoadQueueSettings | None) -> Self:
        if own is None:
            return self
        merged = self.model_copy(update=own.model_dump(exclude_none=True))
        if merged.clear_kmh < merged.start_kmh:
            raise WavegridError(
                f"queues.clear_kmh ({merged.clear_kmh:g}) is below queues.start_kmh "
                f"({merged.start_kmh:g}): set both"
            )
        return merged

    @model_validator(mode="after")
    def _clears_above_the_start(self) -> Self:
        if self.clear_kmh < self.start_kmh:
            raise ValueError("clear_kmh is below start_kmh: raise it")
        return self
