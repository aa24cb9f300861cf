"""The `[estimator]` section. The defaults are meant for every road."""

from typing import Literal, Self

from pydantic import Field, model_validator

from wavegrid.model.config.queues import QueueSettings
from wavegrid.model.config.section import Section
from wavegrid.model.config.security import ConfigPath
from wavegrid.model.config.time_zone import TimeZone

Method = Literal["wavegrid", "paper", "asm", "sd-asm", "psm"]


class EstimatorSettings(Section):
    method: Method = "wavegrid"
    tick_s: float = Field(default=5.0, ge=1, le=30)
    window_s: float = Field(default=600.0, ge=60, le=3600)
    history_rows: int = Field(default=24, ge=0, le=720)
    forecast_rows: int = Field(default=12, ge=0, le=36)
    lateness_s: float = Field(
        default=1.0, ge=0, le=60, description="A tick waits this long for its last probes."
    )
    stale_after_s: float = Field(
        default=60.0, gt=0, description="A map is stale when its reports are this long overdue."
    )
    valid_for_s: float = Field(default=15.0, gt=0, description="valid_until_s - time_s.")
    wave_speed_kmh: float = Field(
        default=-18.0, ge=-30, le=-8, description="Where learning starts. Upstream is negative."
    )
    correction: bool = Field(default=True, description="Correct the estimate with the network.")
    correction_model: ConfigPath | None = Field(
        default=None, description="A model from `wavegrid train`, in place of the shipped one."
    )
    asm_space_m: float = Field(default=50.0, gt=0, description="Smoothing width of `asm`.")
    asm_time_s: float = Field(default=4.0, gt=0, description="Smoothing time of `asm`.")
    time_zone: TimeZone = Field(default="UTC", description="Of segments with none of their own.")
    queues: QueueSettings = QueueSettings()

    @property
    def rows(self) -> int:
        """Rows in a map: the history, the live row and the forecast."""
        return self.history_rows + 1 + self.forecast_rows

    @model_validator(mode="after")
    def _history_fits_the_window(self) -> Self:
        if (self.history_rows + 1) * self.tick_s > self.window_s:
            raise ValueError("history_rows reaches back past window_s: lower it or raise window_s")
        return self
