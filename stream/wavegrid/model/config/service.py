"""The `[clock]`, `[service]`, `[http]` and `[log]` sections."""

from typing import Literal, Self

from pydantic import Field, model_validator

from wavegrid.model.config.section import Section


class ClockSettings(Section):
    """Shedding and skipping apply to the live mode alone."""

    mode: Literal["live", "event"] = "live"
    follow: Literal["arrivals", "own_times"] = Field(
        default="arrivals", description="What moves the clock, where arrivals are known."
    )
    max_ahead_s: float = Field(
        default=30.0, gt=0, description="A report further ahead of its arrival is rejected."
    )
    shed_after_s: float = Field(default=2.0, ge=0)
    skip_after_s: float = Field(default=30.0, ge=0)

    @model_validator(mode="after")
    def _sheds_before_it_skips(self) -> Self:
        if self.skip_after_s < self.shed_after_s:
            raise ValueError("skip_after_s must be at least shed_after_s")
        return self


class ServiceSettings(Section):
    checkpoint_every_s: float = Field(default=90.0, gt=0, le=3600)
    publish_live: bool = True
    max_rejected_per_s: float = Field(default=200.0, gt=0)

    @property
    def commit_every_s(self) -> float:
        """For work with little or no state, where saving costs less than repeating it."""
        return min(self.checkpoint_every_s, 30.0)


class HttpSettings(Section):
    enabled: bool = True
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=9464, ge=0, le=65535)


class LogSettings(Section):
    format: Literal["json", "text"] = "json"
    level: Literal["debug", "info", "warning", "error"] = "info"
