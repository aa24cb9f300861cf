"""Corrects the flow between stations so that it agrees with their counts.

What passes a place is what passed a station, less what the road between them has gained. Between
two stations the two answers are weighted by distance, which spreads the ramps' traffic evenly.
One tick's gain is mostly the map's noise, so only the running mean of the shortfall is corrected.
"""

from dataclasses import dataclass, field

import numpy as np

from wavegrid.model.probes import Floats

_MEAN_OVER_S = 60.0
_VALID_INTERVALS = 3
_MAX_BALANCED_STATIONS = 200


@dataclass(slots=True)
class _Station:
    until_s: float = 0.0
    excess_vph: float = 0.0
    """Of its last count over the estimate."""
    summed_vph: float = 0.0
    ticks: int = 0
    """These two are of the estimate there since that count."""


@dataclass(slots=True)
class VehicleBalance:
    shortfall_vph: Floats
    """By stretch."""
    vehicles: Floats | None = None
    """On the road up to the middle of each stretch, at the last tick."""
    stations: dict[float, _Station] = field(default_factory=dict)
    """By position."""

    def count(self, position_m: float, flow_vph: float, now_s: float, interval_s: float) -> None:
        if position_m in self.stations or len(self.stations) < _MAX_BALANCED_STATIONS:
            last = self.stations.get(position_m, _Station())
            excess_vph = flow_vph - last.summed_vph / last.ticks if last.ticks else last.excess_vph
            self.stations[position_m] = _Station(now_s + _VALID_INTERVALS * interval_s, excess_vph)

    def update(
        self, middles_m: Floats, held: Floats, flow_vph: Floats, now_s: float, tick_s: float
    ) -> None:
        """`held` is the number of vehicles in each stretch."""
        vehicles = np.cumsum(held) - held / 2
        before, self.vehicles = self.vehicles, vehicles
        self.stations = {
            at_m: each for at_m, each in sorted(self.stations.items()) if each.until_s >= now_s
        }
        places_m, stations = list(self.stations), self.stations.values()
        estimates_vph = np.interp(places_m, middles_m, flow_vph).tolist()
        for station, estimate_vph in zip(stations, estimates_vph, strict=True):
            station.summed_vph += estimate_vph
            station.ticks += 1
        shortfall_vph = np.zeros(len(vehicles))
        if stations and before is not None:
            # With no ramp, this is the same all along the road.
            entered_vph = flow_vph + (vehicles - before) * 3600 / tick_s
            counted_vph = np.interp(places_m, middles_m, entered_vph)
            counted_vph += [station.excess_vph for station in stations]
            shortfall_vph = np.interp(middles_m, places_m, counted_vph) - entered_vph
        self.shortfall_vph += (shortfall_vph - self.shortfall_vph) * tick_s / _MEAN_OVER_S
