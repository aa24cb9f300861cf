"""One test of a method: the probes it may see, and the truth it is scored against."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wavegrid.lab.evaluation.drivers import of_vehicles, through_mean_speeds
from wavegrid.lab.evaluation.trips import Trips, find_trips, split_trips
from wavegrid.lab.evaluation.warnings import Drives
from wavegrid.lab.simulator.faults import Fault, add_spikes
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver.raster import Raster

WARM_UP_S = 120.0


@dataclass(frozen=True)
class Case:
    segment: Segment
    raster: Raster
    probes: Probes
    """By time."""
    truth: Floats
    """`[cell, tick]` on the raster, NaN where it is not known."""
    trips: Trips
    """What travel times are scored against."""
    faults: Sequence[Fault] = ()
    own_drives: Drives | None = None
    """From each lane's speeds, or from held-out vehicles."""
    share: float | None = None
    """Of all vehicles, those that report. None if that is not known."""
    held_out_vehicles: int | None = None
    """The trips whose speeds stand in for the truth. None for a real truth."""

    @cached_property
    def drives(self) -> Drives:
        """What warnings are scored against."""
        return self.own_drives or through_mean_speeds(self.truth, self.raster)

    @cached_property
    def unobserved(self) -> NDArray[np.bool_]:
        """The cells with a truth that no probe fell in."""
        return ~np.isnan(self.truth) & np.isnan(cell_means(self.probes, self.raster))

    @cached_property
    def map_ticks(self) -> range:
        """The ticks from the first probe to the last arrival."""
        span_s = np.array([self.probes.time_s[0], self.probes.usable_s.max()])
        first, last = (span_s - self.raster.start_s) // self.raster.tick_s
        return range(max(int(first), 0), min(int(last) + 1, self.raster.ticks))

    @cached_property
    def tested(self) -> NDArray[np.bool_]:
        """The unobserved cells after the warm-up, on which live maps are scored."""
        warm_s = self.probes.time_s[0] + WARM_UP_S
        ends_s = self.raster.centres_s + self.raster.tick_s / 2
        return self.unobserved & (ends_s > warm_s)

    def corrupted(self, each: int, seed: int) -> "Case":
        """With so many spikes of each of the paper's two types."""
        random = np.random.default_rng([seed, 1])
        probes, spikes = add_spikes(self.probes, each, each, self.raster.cell_m, random)
        return replace(self, probes=probes, faults=[*self.faults, *spikes])

    def downsampled(self, share: float, seed: int) -> "Case":
        """With a share of its reporting vehicles, and all of its detectors."""
        kept = self.probes.detector.copy()
        kept[~kept] = _some_vehicles(self.probes[~kept], share, seed)
        return replace(self, probes=self.probes[kept])

    @cached_property
    def vehicles_per_hour(self) -> float:
        """The reporting vehicles that pass an average point. Those with no id are not counted."""
        vehicles = self.probes[~self.probes.detector]
        position_m = vehicles.position_m.clip(0, self.segment.length_m)
        driven_m = sum(float(np.ptp(position_m[trip])) for trip in split_trips(vehicles))
        return driven_m / self.segment.length_m * 3600 / (self.raster.ticks * self.raster.tick_s)


def cell_means(probes: Probes, raster: Raster) -> Floats:
    """The mean reported speed as `[cell, tick]`, NaN where there is no report."""
    cell = (probes.position_m // raster.cell_m).astype(np.intp)
    tick = ((probes.time_s - raster.start_s) // raster.tick_s).astype(np.intp)
    inside = (cell >= 0) & (cell < raster.cells) & (tick >= 0) & (tick < raster.ticks)
    index, size = (cell * raster.ticks + tick)[inside], raster.cells * raster.ticks
    counts = np.bincount(index, minlength=size)
    sums = np.bincount(index, probes.speed_kmh[inside], size)
    return (sums / np.where(counts, counts, np.nan)).reshape(raster.cells, raster.ticks)


def drawn(
    segment: Segment, raster: Raster, everyone: Probes, truth: Floats, share: float, seed: int
) -> Case:
    """A share of all vehicles are the probes. One seed's larger draws contain its smaller ones."""
    probes = everyone[_some_vehicles(everyone, share, seed)]
    return Case(segment, raster, probes, truth, find_trips(everyone, segment.length_m), share=share)


def held_out(segment: Segment, raster: Raster, probes: Probes, share: float, seed: int) -> Case:
    """A share of the vehicles are hidden from the method, and their speeds stand in for a truth."""
    hidden = _some_vehicles(probes, share, seed)
    if hidden.all():
        raise WavegridError("no vehicle is left to estimate from: lower --hold-out or give --truth")
    truth = cell_means(probes[hidden], raster)
    trips = find_trips(probes[hidden], segment.length_m)
    drives = of_vehicles(probes[hidden], raster)
    count = len(split_trips(probes[hidden]))
    return Case(
        segment, raster, probes[~hidden], truth, trips, own_drives=drives, held_out_vehicles=count
    )


def _some_vehicles(probes: Probes, share: float, seed: int) -> NDArray[np.bool_]:
    """The rows of a random share of the trips, and of one trip at least."""
    trips = split_trips(probes)
    if not trips:
        raise WavegridError("the probes have no vehicle_id to choose vehicles by: give --truth")
    chosen = np.zeros(len(probes), bool)
    for trip in np.random.default_rng(seed).permutation(len(trips))[
        : round(share * len(trips)) or 1
    ]:
        chosen[trips[trip]] = True
    return chosen
