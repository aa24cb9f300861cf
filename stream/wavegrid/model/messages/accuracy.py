"""The accuracy that a segment measures for itself, which is a field of its maps."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

AccuracyStatus = Literal["good", "poor", "too_few"]
AccuracyProblem = Literal["error", "sigma", "scatter", "missed", "false"]


class Accuracy(BaseModel):
    """From the vehicles of about the last half hour. A figure is null if they are too few."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    status: str = Field(default="too_few", description="good, poor or too_few. More may come.")
    problems: list[str] = Field(
        default_factory=list, description="Why it is poor: error, sigma, scatter, missed, false."
    )
    vehicles: int = Field(default=0, description="The vehicles that the next three figures use.")
    error_kmh: float | None = Field(default=None, description="The RMSE of the live row.")
    baseline_error_kmh: float | None = Field(
        default=None, description="The same, for a map of the last speed reported at each place."
    )
    inside_90: float | None = Field(
        default=None, description="The share of errors that are within 1.645 sigma."
    )
    scatter_kmh: float | None = Field(
        default=None, description="How far one vehicle's speed is from the mean around it."
    )
    hazards: int = Field(default=0, description="Drives at speed that then met slow traffic.")
    missed_share: float | None = Field(default=None, description="Of those, with no warning.")
    clear_drives: int = Field(default=0, description="Drives on a clear road.")
    false_share: float | None = Field(default=None, description="Of those, with a warning.")
