"""Keeps the flow between stations in step with what they count.

What passes a place is what passed a station, less what the road between them has gained. Between
two stations the two answers are weighted by distance, which spreads the ramps' traffic evenly.
One tick's gain is mostly the map's noise, so only the running mean of the shortfall is made up.
"""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from wavegrid.model.probes import Floats

_MEAN_OVER_S = 60.0
_HELD_INTERVALS = 3
MAX_STATIONS = 200


@dataclass(slots=True)
class _Station:
    until_s: float = 0.0
    excess_vph: float = 0.0
    """Of its last count over the estimate."""
    summed_vph: float = 0.0
    ticks: int = 0
    """These two are of the estimate there since that count."""


class VehicleBalance:
    def __init__(self, middles_m: Floats, stretch_m: float) -> None:
        self._middles_m, self._stretch_m = middles_m, stretch_m
        self._stations: dict[float, _Station] = {}
        self._vehicles: Floats | None = None
        self.shortfall_vph = np.zeros(len(middles_m))

    def count(self, position_m: float, flow_vph: float, now_s: float, interval_s: float) -> None:
        if position_m in self._stations or len(self._stations) < MAX_STATIONS:
            last = self._stations.get(position_m, _Station())
            excess_vph = flow_vph - last.summed_vph / last.ticks if last.ticks else last.excess_vph
            self._stations[position_m] = _Station(now_s + _HELD_INTERVALS * interval_s, excess_vph)

    def update(self, density_vpkm: Floats, flow_vph: Floats, now_s: float, tick_s: float) -> None:
        vehicles = (np.cumsum(density_vpkm) - density_vpkm / 2) * self._stretch_m / 1000
        before, self._vehicles = self._vehicles, vehicles
        self._stations = {
            at_m: each for at_m, each in sorted(self._stations.items()) if each.until_s >= now_s
        }
        places_m, stations = list(self._stations), self._stations.values()
        for station, estimate_vph in zip(
            stations, np.interp(places_m, self._middles_m, flow_vph).tolist(), strict=True
        ):
            station.summed_vph += estimate_vph
            station.ticks += 1
        shortfall_vph = np.zeros(len(vehicles))
        if stations and before is not None:
            # With no ramp, this is the same all along the road.
            entered_vph = flow_vph + (vehicles - before) * 3600 / tick_s
            counted_vph = np.interp(places_m, self._middles_m, entered_vph)
            counted_vph += [station.excess_vph for station in stations]
            shortfall_vph = np.interp(self._middles_m, places_m, counted_vph) - entered_vph
        self.shortfall_vph += (shortfall_vph - self.shortfall_vph) * tick_s / _MEAN_OVER_S

    def state(self) -> list[Any]:
        stations = [[at_m, *astuple(each)] for at_m, each in self._stations.items()]
        return [stations, self._vehicles, self.shortfall_vph]

    def load(self, state: list[Any]) -> None:
        stations, self._vehicles, self.shortfall_vph = state
        self._stations = {at_m: _Station(*rest) for at_m, *rest in stations}
