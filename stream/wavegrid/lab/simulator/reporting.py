"""A feed's properties: which vehicles report, their errors, and when the reports arrive."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from wavegrid.lab.simulator.lanes import TICK_S, LaneSpeeds, density_per_m
from wavegrid.model.probes import Floats, Probes
from wavegrid.model.units import KMH_PER_MPS

_DRIFT_PERIODS_S = np.array([47.0, 113.0, 290.0])  # A GPS error lasts for tens of seconds.
_DETECTOR_BIAS = 0.02  # A station that is well calibrated


@dataclass(frozen=True, slots=True)
class Feed:
    headway_s: float = 20.0
    """Mean time between reporting vehicles, over all lanes. Infinite for none."""
    interval_s: float = 3.0
    noise_kmh: float = 1.0
    noise_m: float = 0.5
    lag_s: float = 0.0
    """Each vehicle's speed trails its true one by a time of its own, up to this."""
    gps_m: float = 0.0
    """Standard deviation of an error in position that drifts slowly."""
    upload_s: float = 0.0
    """Each vehicle saves its reports up, and sends them this often."""
    delay_s: float = 0.0
    """From sending, or from the end of a detector's interval, to arrival."""
    detector_spacing_m: float = 0.0
    """0 for no detectors."""
    detector_interval_s: float = 30.0
    """A whole number of ticks."""


def drift(time_s: Floats, offset_s: Floats | float) -> Floats:
    """A smooth error with a standard deviation of 1. Each vehicle has an offset of its own."""
    waves = np.sin(2 * np.pi * (time_s + offset_s)[:, None] / _DRIFT_PERIODS_S)
    return np.asarray(waves.sum(axis=1) * np.sqrt(2 / len(_DRIFT_PERIODS_S)))


def detector_reports(lanes: LaneSpeeds, feed: Feed, seed: int) -> Probes:
    """The mean over the vehicles that pass, so a fast lane counts for more than in the truth."""
    if not feed.detector_spacing_m:
        return Probes.empty()
    raster, ticks = lanes.raster, round(feed.detector_interval_s / TICK_S)
    length_m, intervals = raster.cells * raster.cell_m, raster.ticks // ticks
    position_m = np.arange(
        min(feed.detector_spacing_m, length_m) / 2, length_m, feed.detector_spacing_m
    )
    cell = (position_m // raster.cell_m).astype(int)
    speed_kmh = lanes.speed_kmh[:, cell, : intervals * ticks]
    speed_kmh = speed_kmh.reshape(len(speed_kmh), len(position_m), intervals, ticks)
    passing = density_per_m(speed_kmh) * speed_kmh / KMH_PER_MPS * TICK_S
    count = passing.sum(axis=(0, 3))
    # A station that nobody crossed has no speed to report.
    interval, station = np.nonzero(count.T >= 1)
    mean_kmh = (passing * speed_kmh).sum(axis=(0, 3))[station, interval] / count[station, interval]
    bias = np.random.default_rng([seed, 7]).normal(1, _DETECTOR_BIAS, len(position_m))
    random = np.random.default_rng([seed, 8, int(raster.start_s)])
    flow_vph = None
    if lanes.counted:
        flows = lanes.counted.flow_vph[cell, : intervals * ticks].reshape(*count.shape, ticks)
        one_vph = 3600 / (ticks * TICK_S)
        flow_vph = (flows.mean(axis=2)[station, interval] / one_vph).round() * one_vph
    return Probes.of(
        raster.start_s + (interval + 0.5) * ticks * TICK_S,
        position_m[station].round(2),
        random.normal(mean_kmh * bias[station], feed.noise_kmh).clip(0).round(2),
        np.array([f"station-{number}" for number in range(len(position_m))], object)[station],
        detector=True,
        interval_s=ticks * TICK_S,
        flow_vph=flow_vph,
    )


def delivered(probes: Probes, feed: Feed) -> Probes:
    """In order of arrival. Reports that come at once have no `arrival_s`."""
    probes = probes.by_time()
    if feed.upload_s or feed.delay_s:
        sent_s = probes.end_s
        if feed.upload_s:
            ids = probes.vehicle_id.tolist()
            phases = {name: zlib.crc32(name.encode()) / 2**32 for name in set(ids)}
            phase = np.array([phases[name] for name in ids])
            upload_s = (np.ceil(sent_s / feed.upload_s - phase) + phase) * feed.upload_s
            sent_s = np.where(probes.detector, sent_s, upload_s)
        probes = replace(probes, arrival_s=(sent_s + feed.delay_s).round(2))
    return replace(probes.by_arrival(), origin=np.arange(len(probes)))
