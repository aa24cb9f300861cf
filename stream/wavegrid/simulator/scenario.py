"""What to simulate."""

from dataclasses import astuple, dataclass

from wavegrid.config.segment import MAX_CELLS, MAX_LENGTH_M, Segment
from wavegrid.errors import WavegridError

MIN_LENGTH_M = 100.0
_RANGES = {
    "length_m": (MIN_LENGTH_M, MAX_LENGTH_M),
    "cell_m": (1, 1000),
    "duration_s": (10, 86_400),
    "wave_speed_kmh": (-26, -10),
    "share": (0.001, 1),
    "interval_s": (0.05, 60),
    "noise_kmh": (0, 20),
    "noise_m": (0, 50),
    "seed": (0, 2**32 - 1),
}
_MAX_KM_HOURS = 100
"""Every trip is held in memory, at about 20 MB for each km and hour."""


@dataclass(frozen=True, slots=True)
class Faults:
    """How many of each fault to inject. A run with too few probe vehicles gets fewer."""

    spikes: int = 0
    """Half lose 50 km/h at speed, half gain 80 km/h at a standstill."""
    stuck: int = 0
    """Vehicles that report 0 km/h for their whole trip."""
    scaled: int = 0
    """Vehicles that report mph as km/h."""
    flooding: int = 0
    """Vehicles that report truthfully, 50 times a second."""
    parked: int = 0
    """Cars that stand on the shoulder, and are no part of the truth."""


SOME_FAULTS = Faults(spikes=8, stuck=1, scaled=1, flooding=1, parked=1)


@dataclass(frozen=True, slots=True)
class Scenario:
    length_m: float = 2000.0
    cell_m: float = 10.0
    duration_s: float = 1800.0
    wave_speed_kmh: float = -18.0
    free_flow: bool = False
    """No congestion at all: drivers keep their own speeds and pass one another."""
    share: float = 0.05
    """Of vehicles that report."""
    interval_s: float = 1.0
    noise_kmh: float = 1.0
    noise_m: float = 0.5
    seed: int = 0
    faults: Faults = Faults()

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if not low <= (value := getattr(self, name)) <= high:
                raise WavegridError(f"{name} is {value}: it must be from {low:,} to {high:,}")
        if self.length_m / self.cell_m > MAX_CELLS:
            raise WavegridError(f"length_m / cell_m is over {MAX_CELLS} cells: raise cell_m")
        if self.length_m / 1000 * self.duration_s / 3600 > _MAX_KM_HOURS:
            raise WavegridError(
                f"length times duration is over {_MAX_KM_HOURS} km-hours: lower one of them"
            )
        if min(astuple(self.faults)) < 0:
            raise WavegridError("a number of faults cannot be negative")

    def segment(self, id: str = "simulated") -> Segment:
        return Segment(id=id, length_m=self.length_m, cell_m=self.cell_m)
