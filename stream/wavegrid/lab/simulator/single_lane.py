"""Every vehicle's trip on one lane."""

from dataclasses import dataclass

import numpy as np

from wavegrid.lab.simulator import following
from wavegrid.lab.simulator.following import JAM_SPACING_M, STEP_S
from wavegrid.lab.simulator.scenario import Scenario
from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH_PER_MPS

# Ordinary freeway values, in metres and seconds.
_DESIRED_MPS, _DESIRED_SPREAD, _SPEED_WANDER = 29.0, 0.07, 0.02
_FREE_HEADWAY_S = 1.8
_APPROACH_M, _BEYOND_M = 300.0, 400.0

_NUMBER, _POSITION, _SPEED, _DESIRED, _DRIFT, _BRAKE_UNTIL = range(6)


@dataclass(frozen=True, slots=True)
class Trip:
    """One vehicle's true movement, a row every `STEP_S`. It may reach past the segment's ends."""

    number: int
    time_s: Floats
    position_m: Floats
    speed_kmh: Floats


class SingleLaneRoad:
    """Starts at time 0, full of traffic, and can be driven for ever in bounded memory."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._random = np.random.default_rng([scenario.seed, 0])
        self._time_gap_s = following.time_gap_s(scenario.wave_speed_kmh)
        self._end_m = scenario.length_m + _BEYOND_M
        self._limit_mps, self._limit_until_s = _DESIRED_MPS, -np.inf
        self._entered = 0
        self._cars = np.empty((6, 0))  # one column a car, the foremost first

        # Long enough for a wave from the bottleneck to have crossed the whole segment.
        warm_up_s = (
            0 if scenario.free_flow else self._end_m * KMH_PER_MPS / -scenario.wave_speed_kmh
        )
        self._steps = -round((warm_up_s + 60) / STEP_S)
        speed = _DESIRED_MPS if scenario.free_flow else 12.0
        for position_m in np.arange(self._end_m, -_APPROACH_M, -self._spacing_m(speed)):
            self._enter(position_m, speed)
        while self._steps < 0:
            self._step()

    @property
    def time_s(self) -> float:
        return self._steps * STEP_S

    def drive(self, duration_s: float) -> list[Trip]:
        """Moves on, and returns what each vehicle did meanwhile, both end times included."""
        times, frames = [self.time_s], [self._cars[:_DESIRED].copy()]
        for _ in range(round(duration_s / STEP_S)):
            self._step()
            times.append(self.time_s)
            frames.append(self._cars[:_DESIRED].copy())
        time_s = np.repeat(times, [frame.shape[1] for frame in frames])
        number, position_m, speed_mps = np.hstack(frames)
        order = np.argsort(number, kind="stable")
        return [
            Trip(
                int(number[rows[0]]), time_s[rows], position_m[rows], speed_mps[rows] * KMH_PER_MPS
            )
            for rows in np.split(order, np.flatnonzero(np.diff(number[order])) + 1)
            if len(rows) > 1
        ]

    def _spacing_m(self, speed_mps: float) -> float:
        if self._scenario.free_flow:
            return speed_mps * _FREE_HEADWAY_S
        return JAM_SPACING_M + speed_mps * self._time_gap_s

    def _step(self) -> None:
        cars = self._cars
        position, speed, drift = cars[_POSITION], cars[_SPEED], cars[_DRIFT]
        following.wander(drift, self._random)
        wanted = cars[_DESIRED] * (1 - _SPEED_WANDER * drift)
        if self._scenario.free_flow:
            new_speed = speed + (wanted - speed) * STEP_S / 3.0
        else:
            new_speed = self._follow(wanted)
        position += (speed + new_speed) * (STEP_S / 2)
        speed[:] = new_speed
        self._steps += 1
        if position.max(initial=0) > self._end_m:
            self._cars = cars[:, position <= self._end_m]
        self._admit()

    def _follow(self, wanted: Floats) -> Floats:
        _, position, speed, _, drift, brake_until = self._cars
        self._disturb()
        wanted[position > self._end_m - _BEYOND_M / 2] = self._limit_mps
        spacing, ahead = np.full(len(speed), np.inf), speed.copy()
        spacing[1:], ahead[1:] = position[:-1] - position[1:], speed[:-1]
        braking = brake_until > self.time_s
        return following.next_speed(speed, wanted, spacing, ahead, self._time_gap_s, drift, braking)

    def _disturb(self) -> None:
        random = self._random
        if self.time_s >= self._limit_until_s:
            self._limit_mps, lasts_s = following.next_limit(self._limit_mps, random)
            self._limit_until_s = self.time_s + lasts_s
        if random.random() < following.CUT_INS_PER_M_S * self._end_m * STEP_S:
            car = random.integers(self._cars.shape[1])
            self._cars[_BRAKE_UNTIL, car] = self.time_s + random.uniform(2, 7)

    def _admit(self) -> None:
        if self._scenario.free_flow:
            if self._random.random() < STEP_S / _FREE_HEADWAY_S:
                self._enter(-_APPROACH_M, _DESIRED_MPS)
            return
        # Demand is never short, so a car enters as soon as there is room for it.
        position_m, speed = self._cars[_POSITION : _SPEED + 1, -1]
        if position_m - self._spacing_m(speed) >= -_APPROACH_M:
            self._enter(position_m - self._spacing_m(speed), speed)

    def _enter(self, position_m: float, speed_mps: float) -> None:
        desired = _DESIRED_MPS * (1 + _DESIRED_SPREAD * np.clip(self._random.normal(), -2.5, 2.5))
        car = [self._entered, position_m, speed_mps, desired, 0.0, -np.inf]
        self._cars = np.column_stack([self._cars, car])
        self._entered += 1
