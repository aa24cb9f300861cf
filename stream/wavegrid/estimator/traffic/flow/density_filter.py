"""A Kalman filter of the density along a road whose speeds are known.

Given the speeds v, the conservation of vehicles is linear in the density k:

    dk/dt + d(k v)/dx = ramps

So each tick moves the vehicles of every stretch on at the map's speed. Slow drivers also follow
closely, at a spacing that grows in step with their speed (Newell 2002), so in a queue k is drawn
to `packed / (v + w)`, with w the waves' speed. In free traffic nothing but counts sets k.

`k (v + w)` is the flow that passes an observer moving with a wave, here called the load. It
changes little across a wave, so it is what is interpolated. The state is each stretch's density,
the load that enters, and `packed` and `ramps` at a few knots. No number of lanes is needed.
"""

from dataclasses import dataclass

import numpy as np

from wavegrid.estimator.traffic.flow.vehicle_balance import VehicleBalance
from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import Floats, Probes
from wavegrid.model.units import KMH_PER_MPS

_STRETCH_M, _MAX_STRETCHES = 125.0, 48
_KNOT_M, _MAX_KNOTS = 700.0, 10
_ONE_LANE_VPH = 2400.0  # The load of a queue: 133 vehicles a kilometre, and waves at 18 km/h

# Chosen on I-24's radar of 9 July 2024 and on the simulator. Spreads are shares of the usual load.
_QUEUED_KMH, _QUEUED_WIDTH_KMH = 65.0, 8.0
_RELAXATION_S = 40.0
_HEADROOM = 1.3  # Of a queue's load over the highest seen, until a queue has been counted
_PACKED_SPREAD, _PACKED_LOCAL, _PACKED_S = 0.25, 0.06, 1200.0
_RAMPS_PER_KM, _RAMPS_S = 0.1, 1800.0
_DEMAND_DRIFT = 0.06  # In a minute
_PROCESS_NOISE, _PROCESS_NOISE_M = 0.25, 300.0  # From the map's errors in a minute, and its length
_FREE_NOISE_SHARE = 0.5  # The share of that in free traffic
_SHORTFALL_DAMPING_KMH = 12.0
_SCATTER = 0.15  # Of a cell about its stretch
_COUNT_ERROR = 0.1  # Of a count over 30 s
_USUAL_S, _LEAST_VPH = 300.0, 100.0  # The usual load is a mean over this long, and at least this.


@dataclass(slots=True)
class FilterState:
    mean: Floats
    covariance: Floats
    balance: VehicleBalance
    usual_vph: float = 0.0
    highest_vph: float = 0.0
    """These two are the running mean of the load, and its highest value."""
    time_s: float = 0.0
    until_s: float = 0.0
    """When the filter expires, unless another count comes."""


class DensityFilter:
    def __init__(
        self, segment: Segment, wave_speed_kmh: float, state: FilterState | None = None
    ) -> None:
        self._wave_kmh, self._cell_m = abs(wave_speed_kmh), segment.cell_m
        cells, length_m = segment.cells, segment.cells * segment.cell_m
        count = int(np.clip(round(length_m / _STRETCH_M), 1, min(_MAX_STRETCHES, cells)))
        knots = int(np.clip(round(length_m / _KNOT_M) + 1, 2, _MAX_KNOTS))
        self._stretch_m = length_m / count
        self._middles_m = (np.arange(count) + 0.5) * self._stretch_m
        self._cells_m = (np.arange(cells) + 0.5) * segment.cell_m
        self._stretch_of = (self._cells_m // self._stretch_m).astype(np.intp)
        self._cells_in = np.bincount(self._stretch_of)
        place = self._middles_m[:, None] / length_m * (knots - 1)
        self._of_knots = np.maximum(1 - np.abs(place - np.arange(knots)), 0)
        self._correlation = np.exp(
            -np.abs(self._middles_m - self._middles_m[:, None]) / _PROCESS_NOISE_M
        )
        self._road, self._entering = slice(count), count
        self._packed = slice(count + 1, count + 1 + knots)
        self._ramps = slice(count + 1 + knots, count + 1 + 2 * knots)
        size, balance = self._ramps.stop, VehicleBalance(np.zeros(count))
        self.state = state or FilterState(np.zeros(size), np.zeros((size, size)), balance)

    def start(self, speed_kmh: Floats, counts: Probes) -> None:
        """Sets the prior from the size of these counts. Pass them to `take` afterwards."""
        state = self.state
        load_vph = counts.flow_vph * (1 + self._wave_kmh / np.maximum(counts.speed_kmh, 10))
        state.usual_vph = state.highest_vph = usual = max(float(load_vph.mean()), _LEAST_VPH)
        per_load, _, queued = self._stretches(speed_kmh)
        state.mean[self._entering], state.mean[self._packed] = usual, self._likely_packed_vph
        state.covariance[self._entering, self._entering] = (usual / 2) ** 2
        state.covariance[self._packed, self._packed] = self._packed_covariance()
        state.covariance[self._ramps, self._ramps] = self._ramps_covariance()
        spread = np.eye(len(state.mean))
        spread[self._road, self._entering] = per_load * (1 - queued)
        spread[self._road, self._packed] = (per_load * queued)[:, None] * self._of_knots
        state.mean, state.covariance = spread @ state.mean, spread @ state.covariance @ spread.T
        state.covariance[self._road, self._road] += _scaled(
            self._correlation, 0.2 * usual * per_load
        )

    def advance(self, speed_kmh: Floats, tick_s: float) -> None:
        per_load, mean_kmh, queued = self._stretches(speed_kmh)
        state, road, count = self.state, self._road, len(per_load)
        moved = mean_kmh / KMH_PER_MPS * tick_s / self._stretch_m
        stretch = np.arange(count)
        step = np.eye(len(state.mean))
        step[road, road] = np.maximum(1 - np.abs(stretch[:, None] - stretch - moved), 0)
        step[road, self._entering] = entered = per_load[0] * np.clip(moved[0] - stretch, 0, 1)
        driven_km = moved * self._stretch_m / 1000
        step[road, self._ramps] = (per_load * driven_km)[:, None] * self._of_knots
        closing = 1 - np.exp(-queued * tick_s / _RELAXATION_S)
        step[road] *= 1 - closing[:, None]
        step[road, self._packed] = (closing * per_load)[:, None] * self._of_knots
        decay, ramps_decay = tick_s / _PACKED_S, tick_s / _RAMPS_S
        step[self._packed] *= 1 - decay
        step[self._ramps] *= 1 - ramps_decay
        state.mean = step @ state.mean
        state.mean[self._packed] += decay * self._likely_packed_vph

        state.covariance = covariance = step @ state.covariance @ step.T
        usual, minutes = state.usual_vph, tick_s / 60
        load_vph = np.maximum(state.mean[road] / per_load, usual) * np.maximum(
            queued, _FREE_NOISE_SHARE
        )
        covariance[road, road] += minutes * _scaled(
            self._correlation, _PROCESS_NOISE * load_vph * per_load
        )
        # Free vehicles arrive half way between evenly and at random.
        arrivals = usual * entered * (1 - queued[0]) * 1000 / self._stretch_m
        covariance[stretch, stretch] += arrivals / 2
        covariance[self._entering, self._entering] += minutes * (_DEMAND_DRIFT * usual) ** 2
        covariance[self._packed, self._packed] += 2 * decay * self._packed_covariance()
        covariance[self._ramps, self._ramps] += 2 * ramps_decay * self._ramps_covariance()

    def take(self, counts: Probes, history_kmh: Floats, now_s: float, tick_s: float) -> None:
        """`history_kmh[row, cell]` ends with the live row, which ends at `now_s`."""
        per_load, mean_kmh, queued = self._stretches(history_kmh[-1])
        state, crossing_s = self.state, self._stretch_m * KMH_PER_MPS / np.maximum(mean_kmh, 1)
        for index, position_m in enumerate(counts.position_m):
            flow_vph = counts.flow_vph[index]
            interval_s = max(counts.interval_s[index], tick_s)
            age_s = max(now_s - counts.end_s[index], 0)
            # The map's speeds there at the time, and the station's own before the map's history
            cell = int(np.clip(position_m // self._cell_m, 0, len(self._cells_m) - 1))
            back = round(age_s / tick_s) + np.arange(round(interval_s / tick_s))
            speeds_kmh = np.append(history_kmh[::-1, cell], counts.speed_kmh[index])
            speeds_kmh = speeds_kmh.take(back, mode="clip")
            flow_per_load = float(np.mean(speeds_kmh / (speeds_kmh + self._wave_kmh)))

            where = self._count_weights(position_m, age_s, interval_s, crossing_s, queued)
            noise = (_COUNT_ERROR * state.usual_vph) ** 2 * (30 / interval_s) ** 0.5
            one_vehicle_vph = 3600 / interval_s
            per_density = flow_per_load * where / per_load
            self._observe(per_density, flow_vph, noise + one_vehicle_vph**2)
            state.balance.count(float(position_m), float(flow_vph), now_s, float(interval_s))
            load_vph = max(flow_vph / max(flow_per_load, 0.3), _LEAST_VPH)
            weight = min(interval_s / _USUAL_S, 1) / len(counts)
            state.usual_vph += weight * (load_vph - state.usual_vph)
        state.highest_vph = max(state.highest_vph, state.usual_vph)
        non_negative = state.mean[: self._ramps.start]
        np.maximum(non_negative, 0, out=non_negative)

    def _count_weights(
        self, position_m: float, age_s: float, interval_s: float, crossing_s: Floats, queued: Floats
    ) -> Floats:
        """The weight of each stretch in a count. Free vehicles drive on, and a queue stays."""
        at_m = np.clip(position_m, self._middles_m[0], self._middles_m[-1])
        here = np.maximum(1 - np.abs(self._middles_m - at_m) / self._stretch_m, 0)
        left_s = np.cumsum(crossing_s)
        left_s -= here @ (left_s - crossing_s / 2)
        held_s = np.minimum(left_s, age_s + interval_s) - np.maximum(left_s - crossing_s, age_s)
        moved_on = np.maximum(held_s, 0) / interval_s * (1 - queued) * (1 - here @ queued)
        return moved_on + (1 - moved_on.sum()) * here

    def _observe(self, per_density: Floats, flow_vph: float, noise: float) -> None:
        state = self.state
        shared = state.covariance[:, self._road] @ per_density
        variance = noise + per_density @ shared[self._road]
        state.mean += shared * (flow_vph - per_density @ state.mean[self._road]) / variance
        state.covariance -= np.outer(shared, shared / variance)

    def flows(
        self, speed_kmh: Floats, sigma_kmh: Floats, now_s: float, tick_s: float
    ) -> dict[str, Floats]:
        """A map's fields, with the density not yet rounded. Call it exactly once a tick."""
        per_load, mean_kmh, _ = self._stretches(speed_kmh)
        state, density = self.state, self.state.mean[self._road]
        held = density * self._stretch_m / 1000
        state.balance.update(self._middles_m, held, density * mean_kmh, now_s, tick_s)
        # Near a standstill, a shortfall of flow is weak evidence of density.
        density = density + state.balance.shortfall_vph * mean_kmh / (
            mean_kmh**2 + _SHORTFALL_DAMPING_KMH**2
        )
        spread = np.sqrt(np.maximum(state.covariance.diagonal()[self._road], 0))
        load_vph, load_sigma = (
            np.interp(self._cells_m, self._middles_m, each / per_load)
            for each in (np.maximum(density, 0), spread)
        )
        load_sigma = np.hypot(load_sigma, _SCATTER * load_vph)
        passing_kmh = speed_kmh + self._wave_kmh
        density = load_vph / passing_kmh
        by_load, by_speed = load_sigma / passing_kmh, density * sigma_kmh / passing_kmh
        return {
            "flow_vph": (density * speed_kmh).round(),
            "flow_sigma_vph": np.hypot(by_load * speed_kmh, by_speed * self._wave_kmh).round(),
            "density_vpkm": density,
            "density_sigma_vpkm": np.hypot(by_load, by_speed).round(1),
        }

    def _stretches(self, speed_kmh: Floats) -> tuple[Floats, Floats, Floats]:
        """Each one's density for a unit of load, its vehicles' speed, and how far it is a queue."""
        per_load = np.bincount(self._stretch_of, 1 / (speed_kmh + self._wave_kmh)) / self._cells_in
        mean_kmh = np.maximum(1 / per_load - self._wave_kmh, 0)
        return per_load, mean_kmh, 1 / (1 + np.exp((mean_kmh - _QUEUED_KMH) / _QUEUED_WIDTH_KMH))

    @property
    def _likely_packed_vph(self) -> float:
        return max(_HEADROOM * self.state.highest_vph, _ONE_LANE_VPH)

    def _packed_covariance(self) -> Floats:
        own = _PACKED_LOCAL**2 * np.eye(self._of_knots.shape[1])
        return self._likely_packed_vph**2 * (_PACKED_SPREAD**2 + own)

    def _ramps_covariance(self) -> Floats:
        return (_RAMPS_PER_KM * self.state.usual_vph) ** 2 * np.eye(self._of_knots.shape[1])


def _scaled(correlation: Floats, sigma: Floats) -> Floats:
    return correlation * sigma * sigma[:, None]
