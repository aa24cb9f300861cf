"""Reporting vehicles, driven through given lane speeds. They do not change those speeds."""

import numpy as np

from wavegrid.lab.simulator.following import STEP_S, wander
from wavegrid.lab.simulator.lanes import TICK_S, LaneSpeeds
from wavegrid.lab.simulator.reporting import Feed, delivered, detector_reports, drift
from wavegrid.model.probes import Floats, Probes
from wavegrid.model.units import KMH_PER_MPS

# Ordinary freeway values: a driver's own share of the lane's speed, for the trip and for a while,
# the distance between lane changes, and how hard a car speeds up and brakes, in m/s each second.
_SPEED_SPREAD, _SPEED_DRIFT = 0.04, 0.04
_LANE_CHANGE_M = 2500.0
_ACCELERATION, _BRAKING = 2.0, 4.0
_REACTION_S = 1.0
_CRAWL_MPS = 3.0  # Slower lanes take in fewer vehicles, or a standstill would hold ever more

_NUMBER, _TIME, _POSITION, _SHOWN, _PHASE, _SPEED, _LANE, _SPEED_FACTOR, _DRIFT, _SMOOTHING = range(
    10
)


def drive(lanes: LaneSpeeds, feed: Feed, seed: int = 0) -> Probes:
    """All that this kind of feed would deliver from these lanes, in order of arrival."""
    reports = [Fleet(feed, seed).drive(lanes), detector_reports(lanes, feed, seed)]
    return delivered(Probes.join(reports), feed)


class Fleet:
    """The reporting vehicles. Those on the road at the end of one period continue in the next."""

    def __init__(self, feed: Feed, seed: int) -> None:
        self._feed, self._random = feed, np.random.default_rng([seed, 6])
        self._cars: Floats | None = None  # One column a car
        self._entered = 0

    def drive(self, lanes: LaneSpeeds) -> Probes:
        """The reports, by vehicle and time.

        Each vehicle has its own clock, so the loop is as long as a trip, and not as the run.
        """
        raster = lanes.raster
        length_m, end_s = raster.cells * raster.cell_m, raster.start_s + raster.ticks * TICK_S
        before = self._on_the_road(lanes) if self._cars is None else self._cars
        cars = np.hstack([before, self._entering(lanes)])
        track, staying = [cars[:_SPEED].copy()], [cars[:, :0]]
        while cars.size:
            self._step(cars, lanes)
            track.append(cars[:_SPEED].copy())
            gone, ended = cars[_POSITION] >= length_m, cars[_TIME] >= end_s
            if (done := gone | ended).any():
                staying.append(cars[:, ended & ~gone])
                cars = cars[:, ~done]
        self._cars = np.hstack(staying)
        probes = self._reports(np.hstack(track))
        return probes[(probes.position_m >= 0) & (probes.position_m < length_m)]

    def _on_the_road(self, lanes: LaneSpeeds) -> Floats:
        speed_mps = np.maximum(lanes.speed_kmh[..., 0].mean(axis=0) / KMH_PER_MPS, _CRAWL_MPS)
        counts = self._random.poisson(lanes.cell_m / speed_mps / self._feed.headway_s)
        cell = np.repeat(np.arange(len(counts)), counts)
        position_m = (cell + self._random.random(len(cell))) * lanes.cell_m
        return self._new(np.full(len(cell), lanes.start_s), position_m, lanes)

    def _entering(self, lanes: LaneSpeeds) -> Floats:
        duration_s = lanes.raster.ticks * TICK_S
        count = self._random.poisson(duration_s / self._feed.headway_s)
        steps = np.sort(self._random.integers(round(duration_s / STEP_S), size=count))
        cars = self._new(lanes.start_s + steps * STEP_S, np.zeros(count), lanes)
        return cars[:, self._random.random(count) * _CRAWL_MPS < cars[_SPEED]]

    def _new(self, time_s: Floats, position_m: Floats, lanes: LaneSpeeds) -> Floats:
        count, random = len(time_s), self._random
        cars = np.zeros((10, count))
        cars[_NUMBER], self._entered = self._entered + np.arange(count), self._entered + count
        cars[_TIME], cars[_POSITION], cars[_PHASE] = time_s, position_m, random.random(count)
        cars[_LANE] = random.integers(len(lanes.speed_kmh), size=count)
        cars[_SPEED_FACTOR], cars[_DRIFT] = (
            random.normal(1, _SPEED_SPREAD, count),
            random.normal(0, 1, count),
        )
        # The speed that is shown is smoothed. While a car brakes evenly, that trails by the lag.
        cars[_SMOOTHING] = STEP_S / (STEP_S + random.random(count) * self._feed.lag_s)
        cars[_SPEED] = cars[_SHOWN] = _wanted_mps(cars, lanes)
        return cars

    def _step(self, cars: Floats, lanes: LaneSpeeds) -> None:
        speed, random = cars[_SPEED], self._random
        wander(cars[_DRIFT], random)
        draw, chance = random.random(len(speed)), speed * (STEP_S / _LANE_CHANGE_M / 2)
        side = (draw < chance).astype(int) - (draw > 1 - chance)
        cars[_LANE] = (cars[_LANE] + side).clip(0, len(lanes.speed_kmh) - 1)
        pull = ((_wanted_mps(cars, lanes) - speed) / _REACTION_S).clip(-_BRAKING, _ACCELERATION)
        cars[_POSITION] += (speed + pull * (STEP_S / 2)) * STEP_S
        speed += pull * STEP_S
        cars[_SHOWN] += cars[_SMOOTHING] * (speed - cars[_SHOWN])
        cars[_TIME] += STEP_S

    def _reports(self, track: Floats) -> Probes:
        feed, random = self._feed, self._random
        track = track[:, np.argsort(track[_NUMBER], kind="stable")]
        numbers, first, steps = np.unique(track[_NUMBER], return_index=True, return_counts=True)
        start_s, phase = track[_TIME, first], track[_PHASE, first]
        span_s = np.array([start_s, start_s + (steps - 1) * STEP_S])
        period, end = np.ceil(span_s / feed.interval_s - phase).astype(int)
        car = np.repeat(np.arange(len(numbers)), end - period)
        periods = period[car] + np.arange(len(car)) - car.searchsorted(car)
        time_s = (periods + phase[car]) * feed.interval_s

        step = (time_s - start_s[car]) / STEP_S
        whole = np.minimum(step.astype(int), steps[car] - 2)
        before, after = (track[_POSITION:_PHASE, first[car] + whole + i] for i in (0, 1))
        position_m, speed_mps = before + (step - whole) * (after - before)
        position_m += feed.gps_m * drift(time_s, 1e5 * phase[car])
        return Probes.of(
            np.floor(time_s * 100) / 100,
            random.normal(position_m, feed.noise_m).round(2),
            random.normal(KMH_PER_MPS * speed_mps, feed.noise_kmh).clip(0).round(2),
            np.array([f"car-{number:.0f}" for number in numbers], object)[car],
        )


def _wanted_mps(cars: Floats, lanes: LaneSpeeds) -> Floats:
    """A driver looks as far ahead as it takes to react, or every trip would trail the lane."""
    _, cells, ticks = lanes.speed_kmh.shape
    cell = np.minimum((cars[_POSITION] + cars[_SPEED] * _REACTION_S) / lanes.cell_m, cells - 1)
    tick = np.minimum((cars[_TIME] + _REACTION_S - lanes.start_s) / TICK_S, ticks - 1)
    lane_kmh = lanes.speed_kmh[cars[_LANE].astype(int), cell.astype(int), tick.astype(int)]
    return np.asarray(lane_kmh / KMH_PER_MPS * (cars[_SPEED_FACTOR] + _SPEED_DRIFT * cars[_DRIFT]))
