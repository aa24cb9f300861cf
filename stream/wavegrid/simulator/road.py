"""Car following on one lane.

A driver relaxes towards the speed `(spacing - jam spacing) / time gap`, and towards the speed of
the car ahead: the full velocity difference model (Jiang, Wu and Zhu 2001) on Newell's triangular
diagram. The speed of the waves is in proportion to `jam spacing / time gap`, which is how a
scenario sets it.

Three things keep the waves irregular. Each driver's time gap wanders. Now and then a driver
brakes, as for a car that cuts in. And a bottleneck past the segment's end tightens and clears.
"""

from dataclasses import dataclass

import numpy as np

from wavegrid.probes import Floats
from wavegrid.simulator.scenario import Scenario

STEP_S = 0.5

# Ordinary freeway values, in metres and seconds, chosen so that the waves look like NGSIM's.
_JAM_SPACING_M = 7.5
_BUMPER_M = 5.0
_DESIRED_MPS, _DESIRED_SPREAD = 29.0, 0.07
_ACCELERATION, _BRAKING = 1.4, 3.0
_GAP_WANDER, _SPEED_WANDER, _WANDER_S = 0.22, 0.02, 25.0
_CUT_INS_PER_M_S = 1 / (1000 * 150)
_FREE_HEADWAY_S = 1.8
_APPROACH_M, _BEYOND_M = 300.0, 400.0

# Measured on the truth: grown waves run at this share of the speed that linear theory gives.
_WAVE_FACTOR = 0.805

_NUMBER, _POSITION, _SPEED, _DESIRED, _MOOD, _BRAKE_UNTIL = range(6)


@dataclass(frozen=True, slots=True)
class Trip:
    """One vehicle's true movement, a row every `STEP_S`. It may reach past the segment's ends."""

    number: int
    time_s: Floats
    position_m: Floats
    speed_kmh: Floats


class Road:
    """Starts at time 0, full of traffic, and can be driven for ever in bounded memory."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._random = np.random.default_rng([scenario.seed, 0])
        self._time_gap_s = _WAVE_FACTOR * _JAM_SPACING_M / (abs(scenario.wave_speed_kmh) / 3.6)
        self._end_m = scenario.length_m + _BEYOND_M
        self._limit_mps, self._limit_until_s = _DESIRED_MPS, -np.inf
        self._entered = 0
        self._cars = np.empty((6, 0))  # one column a car, the foremost first

        # Long enough for a wave from the bottleneck to have crossed the whole segment.
        warm_up_s = 0 if scenario.free_flow else self._end_m * 3.6 / -scenario.wave_speed_kmh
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
            Trip(int(number[rows[0]]), time_s[rows], position_m[rows], speed_mps[rows] * 3.6)
            for rows in np.split(order, np.flatnonzero(np.diff(number[order])) + 1)
            if len(rows) > 1
        ]

    def _spacing_m(self, speed_mps: float) -> float:
        if self._scenario.free_flow:
            return speed_mps * _FREE_HEADWAY_S
        return _JAM_SPACING_M + speed_mps * self._time_gap_s

    def _step(self) -> None:
        cars = self._cars
        position, speed, mood = cars[_POSITION], cars[_SPEED], cars[_MOOD]
        memory = 1 - STEP_S / _WANDER_S
        mood *= memory
        mood += self._random.normal(0, (1 - memory**2) ** 0.5, len(mood))
        wanted = cars[_DESIRED] * (1 - _SPEED_WANDER * mood)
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
        _, position, speed, _, mood, brake_until = self._cars
        self._disturb()
        wanted[position > self._end_m - _BEYOND_M / 2] = self._limit_mps
        spacing, ahead = np.full(len(speed), np.inf), speed.copy()
        spacing[1:], ahead[1:] = position[:-1] - position[1:], speed[:-1]

        gap_s = self._time_gap_s
        spaced = (spacing - _JAM_SPACING_M) / (gap_s * np.exp(_GAP_WANDER * mood))
        # These two gains leave the lane slightly string-unstable, whatever the time gap.
        pull = (0.7 * (np.minimum(wanted, spaced) - speed) + 0.54 * (ahead - speed)) / gap_s
        pull[brake_until > self.time_s] = -_BRAKING / 2
        new_speed = speed + np.clip(pull, -_BRAKING, _ACCELERATION) * STEP_S

        # No faster than allows a stop behind the car ahead, should it brake (Gipps 1981).
        room = np.maximum(spacing - _BUMPER_M - speed * STEP_S / 2, 0)
        lag = _BRAKING * STEP_S
        safe = np.sqrt(lag**2 + ahead**2 + 2 * _BRAKING * room) - lag
        return np.maximum(np.minimum(new_speed, safe), 0)

    def _disturb(self) -> None:
        random = self._random
        if self.time_s >= self._limit_until_s:
            tight = self._limit_mps > 8
            self._limit_mps = random.uniform(0.5, 6) if tight else random.uniform(10, 27)
            lasts_s = random.uniform(10, 45) if tight else 25 + random.gamma(2, 50)
            self._limit_until_s = self.time_s + lasts_s
        if random.random() < _CUT_INS_PER_M_S * self._end_m * STEP_S:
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
