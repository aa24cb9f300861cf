"""Options for reading a file, where its content is ambiguous."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from wavegrid.model.errors import WavegridError
from wavegrid.model.units import PositionUnit, SpeedUnit, TimeUnit

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """Each field is the command-line flag of the same name. See docs/reference/files.md."""

    road: Path | None = None
    road_name: str | None = None
    max_offset_m: float | None = None
    reverse: bool = False
    origin_m: float | None = None
    site: str | None = None
    period: int | None = None
    lane: str | None = None
    direction: str | None = None
    share: float = 1.0
    seed: int = 0
    detectors: bool = False
    column: Sequence[str] | None = None
    speed_unit: SpeedUnit | None = None
    position_unit: PositionUnit | None = None
    time_unit: TimeUnit | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    member: str | None = None
    sheet: str | None = None
    stations: Path | None = None
    format: str | None = None
    road_crs: str | None = None

    @property
    def files(self) -> tuple[Path | None, ...]:
        """The other input files that the options name."""
        return self.road, self.stations

    def __post_init__(self) -> None:
        if not 0 < self.share <= 1:
            raise WavegridError("--share must be over 0 and at most 1: 0.05 is 5% of vehicles")
        if self.seed < 0:
            raise WavegridError("--seed cannot be negative")
        if self.max_offset_m is not None and not 0 < self.max_offset_m <= 100:
            raise WavegridError("--max-offset-m must be over 0 and at most 100")
        if self.origin_m is not None and not abs(self.origin_m) < 1e8:
            raise WavegridError("--origin-m must be a position in metres")
