"""What to simulate."""

import math
from dataclasses import astuple, dataclass, fields
from typing import Literal

from wavegrid.lab.simulator.lanes import MAX_VALUES, TICK_S
from wavegrid.lab.simulator.reporting import Feed
from wavegrid.model.config.segment import MAX_CELLS, MAX_LENGTH_M, Segment
from wavegrid.model.errors import WavegridError

Bottleneck = Literal["waves", "lane-drop", "blockage", "exit-lane"]
StagedIncident = Literal["bottleneck", "closure"]

EPISODE_S = 600.0
"""How much of an endless feed is simulated at a time. A scenario's faults recur this often."""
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
    "lanes": (1, 8),
    "free_speed_kmh": (40, 160),
    "flow_vph": (1, 2400),
    "lag_s": (0, 10),
    "gps_m": (0, 50),
    "upload_s": (0, 600),
    "delay_s": (0, 3600),
    "detector_spacing_m": (50, MAX_LENGTH_M),
    "detector_interval_s": (TICK_S, EPISODE_S),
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
    crawling: int = 0
    """Spoofed vehicles that crawl along one stretch, whatever the traffic does."""
    racing: int = 0
    """Spoofed vehicles that keep the road's free speed, through any queue."""
    replayed: int = 0
    """Playings of one trip, recorded on a day when the road was otherwise."""
    cloned: int = 0
    """Ids, six to a spoofed vehicle. It crawls on a free road, and races on any other."""
    mid_road: bool = False
    """Spoofed vehicles appear and vanish in mid-road, and do not drive the whole of it."""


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

    lanes: int | None = None
    """Any of these five selects a `MultiLaneRoad` instead of a `SingleLaneRoad`."""
    free_speed_kmh: float | None = None
    flow_vph: float | None = None
    """The demand on each lane."""
    bottleneck: Bottleneck | None = None
    incident: StagedIncident | None = None
    """From the second minute to the twelfth of each half hour, at 70% of the road's length."""

    lag_s: float = 0.0
    """From here on, as in a `Feed`."""
    gps_m: float = 0.0
    upload_s: float = 0.0
    delay_s: float = 0.0
    detector_spacing_m: float | None = None
    detector_interval_s: float = 30.0

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            detectors_alone = name == "share" and value == 0 and self.detector_spacing_m
            if value is not None and not low <= value <= high and not detectors_alone:
                raise WavegridError(f"{name} is {value}: it must be from {low:,} to {high:,}")
        if self.length_m / self.cell_m > MAX_CELLS:
            raise WavegridError(f"length_m / cell_m is over {MAX_CELLS} cells: raise cell_m")
        kept_lanes = max(1, (self.lanes or 1) * self.share)
        if kept_lanes * self.length_m / 1000 * self.duration_s / 3600 > _MAX_KM_HOURS:
            most = _MAX_KM_HOURS / kept_lanes
            raise WavegridError(f"length times duration is over {most:.0f} km-hours: lower one")
        if min(astuple(self.faults)) < 0:
            raise WavegridError("a number of faults cannot be negative")
        values = (self.lanes or 1) * self.length_m / self.cell_m * self.duration_s / TICK_S
        if self.has_lanes and values > MAX_VALUES:
            raise WavegridError(f"lanes by cells by ticks is over {MAX_VALUES:,}: raise cell_m")
        if self.detector_interval_s % TICK_S or EPISODE_S % self.detector_interval_s:
            raise WavegridError(
                f"detector_interval_s must be a multiple of {TICK_S:g} that divides "
                f"{EPISODE_S:g}, such as 20, 30, 60 or 300"
            )
        if self.bottleneck and self.free_flow:
            raise WavegridError("free flow has no bottleneck: ask for one or the other")
        if self.incident and self.bottleneck:
            raise WavegridError("an incident is the road's only bottleneck: ask for one of them")
        if self.bottleneck == "lane-drop" and (self.lanes or 1) < 2:
            raise WavegridError("a lane drop needs a lane that goes on: give 2 lanes or more")
        if self.bottleneck == "exit-lane" and (self.lanes or 1) < 2:
            raise WavegridError("an exit lane needs a lane beside it: give 2 lanes or more")

    @property
    def has_lanes(self) -> bool:
        return any((self.lanes, self.free_speed_kmh, self.flow_vph, self.bottleneck, self.incident))

    @property
    def road_speed_kmh(self) -> float:
        return self.free_speed_kmh or 105.0

    @property
    def lane_flow_vph(self) -> float:
        """By default, more than a bottleneck lets through, or else well within capacity."""
        light = self.free_flow or self.incident or self.bottleneck in ("blockage", "exit-lane")
        return self.flow_vph or (1200.0 if light else 1900.0)

    def feed(self, lanes: int = 1) -> Feed:
        reporting_vph = self.share * self.lane_flow_vph * lanes
        shared = {each.name: getattr(self, each.name, None) or 0.0 for each in fields(Feed)}
        return Feed(**shared | {"headway_s": 3600 / reporting_vph if reporting_vph else math.inf})

    def segment(self, id: str = "simulated") -> Segment:
        return Segment(id=id, length_m=self.length_m, cell_m=self.cell_m)
