"""Car following on several lanes, as each lane's speeds.

Drivers follow as in `single_lane.py`. Lanes interact in two ways: a driver moves to a faster lane
where there is a gap, and nobody passes a slow lane at full speed. An exit lane is behind a solid
line, so neither applies to it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from wavegrid.lab.simulator import following
from wavegrid.lab.simulator.following import JAM_SPACING_M, STEP_S
from wavegrid.lab.simulator.lanes import TICK_S, FlowAndDensity, LaneSpeeds
from wavegrid.lab.simulator.scenario import Scenario
from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH_PER_MPS

# From I-24 MOTION, where in free flow the lanes' means run from 10% over the road's to 10% under,
# and in a queue lanes are seldom more than 25 km/h apart.
_LANE_STEP, _PASSING_MPS = 0.06, 7.0
# Ordinary freeway values, in metres and seconds.
_APPROACH_M, _BEYOND_M, _MERGE_M = 300.0, 400.0, 300.0
_WORTH_CHANGING_MPS, _CHANGES_PER_S = 2.0, 0.05
_SQUEEZE_M, _SQUEEZE_S = 3.0, 1.5
_SPEED_WANDER = 0.03
_BLOCKED_S, _CLEAR_S = (90.0, 300.0), (600.0, 1200.0)
# An exit's signal lets about half of the usual demand through, and is not always in the way.
_SIGNAL_CYCLE_S, _SIGNAL_RED_S, _EXIT_BUSY_S = 70.0, 48.0, (600.0, 900.0)
# A staged incident. Traffic passes a bottleneck at walking pace, for the length of its cones.
_INCIDENT_S, _INCIDENT_EVERY_S, _INCIDENT_SHARE = (120.0, 720.0), 1800.0, 0.7
_INCIDENT_MPS, _INCIDENT_M = 2.5, 40.0
# Speeds are averaged over about one step's drive, and where nobody drives the lane is free.
_SMOOTHING_M, _EMPTY_SHARE = 15.0, 0.001
_LANE_KEY_M = 1e6  # Longer than any road, so that one number orders cars by lane and position

_LANE, _POSITION, _SPEED, _DRIFT, _BRAKE_UNTIL = range(5)


class MultiLaneRoad:
    """Starts at time 0 with traffic on it, and can be driven for ever. Lane 0 is the fastest."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._lanes = scenario, scenario.lanes or 1
        self._random = random = np.random.default_rng([scenario.seed, 5])
        free = scenario.free_flow or scenario.incident
        self._kind = "none" if free else scenario.bottleneck or "waves"
        self._time_gap_s = following.time_gap_s(scenario.wave_speed_kmh)
        self._end_m = scenario.length_m + _BEYOND_M
        faster = _LANE_STEP * ((self._lanes - 1) / 2 - np.arange(self._lanes))
        self._free_mps = scenario.road_speed_kmh / KMH_PER_MPS * (1 + faster)
        self._waiting = np.zeros(self._lanes, int)

        self._limit_mps, self._limit_until_s = np.inf, -np.inf
        self._drop_m = 0.8 * scenario.length_m if self._kind == "lane-drop" else np.inf
        exits = self._kind == "exit-lane"
        self._exit_m = 0.8 * scenario.length_m if exits else np.inf
        self._through_lanes = self._lanes - exits
        self._block_m = np.inf
        self._block_changes_s = random.uniform(150, 300) if self._kind == "blockage" else np.inf
        self._exit_busy, self._exit_changes_s = False, random.uniform(300, 420) if exits else np.inf

        waves = self._kind == "waves"
        crossing_s = self._end_m * KMH_PER_MPS / -scenario.wave_speed_kmh if waves else 0
        self._steps = -round((crossing_s + 60) / STEP_S)
        self._cars = np.hstack([self._filled(lane, waves) for lane in range(self._lanes)])
        while self._steps < 0:
            self._step()

    @property
    def time_s(self) -> float:
        return self._steps * STEP_S

    def drive(self, ticks: int) -> LaneSpeeds:
        cell_m, cells, start_s = self._scenario.cell_m, self._scenario.segment().cells, self.time_s
        speed_kmh = np.empty((self._lanes, cells, ticks), np.float32)
        counted = np.empty((2, cells, ticks))
        for tick in range(ticks):
            frames = []
            for _ in range(round(TICK_S / STEP_S)):
                self._step()
                frames.append(self._cars[:_DRIFT].copy())
            sums = self._sums(np.hstack(frames), cells)
            speed_kmh[..., tick] = KMH_PER_MPS * self._speeds_mps(*sums)
            counted[..., tick] = sums.sum(axis=1) * [[3600], [1000]] / (len(frames) * cell_m)
        # Past its end, a lane's traffic is in the next lane.
        gone = (np.arange(cells) + 0.5) * cell_m > min(self._drop_m, self._exit_m)
        speed_kmh[-1, gone] = speed_kmh[max(self._lanes - 2, 0), gone]
        return LaneSpeeds(speed_kmh, cell_m, start_s, FlowAndDensity(*counted))

    def _sums(self, samples: Floats, cells: int) -> Floats:
        """The sum of the samples' speeds, and their number, each as `[lane, cell]`."""
        cell_m = self._scenario.cell_m
        lane, position_m, speed = samples[:, (samples[1] >= 0) & (samples[1] < cells * cell_m)]
        index, size = (lane * cells + position_m // cell_m).astype(int), self._lanes * cells
        sums = np.array([np.bincount(index, speed, size), np.bincount(index, None, size)], float)
        return gaussian_filter1d(sums.reshape(2, -1, cells), _SMOOTHING_M / cell_m)

    def _speeds_mps(self, driven: Floats, spent: Floats) -> Floats:
        empty = _EMPTY_SHARE * self._scenario.cell_m / JAM_SPACING_M * TICK_S / STEP_S
        return np.asarray((driven + empty * self._free_mps[:, None]) / (spent + empty))

    def _filled(self, lane: int, queued: bool) -> Floats:
        speed = 12.0 if queued else self._free_mps[lane]
        spacing_m = max(self._spacing_m(speed), speed * 3600 / self._scenario.lane_flow_vph)
        last_m = min(self._end_m, self._drop_m - _MERGE_M if lane == self._lanes - 1 else np.inf)
        position_m = np.arange(self._random.uniform(0, spacing_m) - _APPROACH_M, last_m, spacing_m)
        return np.array(np.broadcast_arrays(lane, position_m, speed, 0.0, -np.inf))

    def _spacing_m(self, speed_mps: float) -> float:
        return JAM_SPACING_M + speed_mps * self._time_gap_s

    def _step(self) -> None:
        self._steps += 1
        self._admit()
        self._disturb()
        if self._lanes > 1 and self._cars.size:
            self._change_lanes(1 if self._steps % 2 else -1)
        self._cars = self._cars[:, np.argsort(self._keys(), kind="stable")]
        if self._cars.size:
            self._follow()
        end_m = np.where(self._cars[_LANE] < self._through_lanes, self._end_m, self._exit_m)
        self._cars = self._cars[:, self._cars[_POSITION] <= end_m]

    def _keys(self) -> Floats:
        return np.asarray(self._cars[_LANE] * _LANE_KEY_M + self._cars[_POSITION])

    def _beside(self, side: int) -> tuple[Floats, Floats, Floats, Floats]:
        """The distance to, and the speed of, the cars ahead and behind in the next lane."""
        keys = self._keys()
        order = np.argsort(keys, kind="stable")
        ordered = np.concatenate([[-np.inf], keys[order], [np.inf]])
        speed = np.concatenate([[0], self._cars[_SPEED, order], [0]])
        keys += side * _LANE_KEY_M
        ahead = ordered.searchsorted(keys)
        return ordered[ahead] - keys, speed[ahead], keys - ordered[ahead - 1], speed[ahead - 1]

    def _ending(self, lane: Floats) -> NDArray[np.bool_]:
        return (lane == self._lanes - 1) & (self._cars[_POSITION] > self._drop_m - _MERGE_M)

    def _change_lanes(self, side: int) -> None:
        """All to one side in a step, so that no two take one gap from opposite sides."""
        lane, _, speed, _, _ = self._cars
        front_m, front, back_m, back = self._beside(side)
        front_m -= _SQUEEZE_M + _SQUEEZE_S * np.maximum(speed - front, 0)
        back_m -= _SQUEEZE_M + _SQUEEZE_S * np.maximum(back - speed, 0)
        room_m, comfort_m = np.minimum(front_m, back_m), speed * self._time_gap_s / 2 + _SQUEEZE_M
        wants = (front > speed + _WORTH_CHANGING_MPS) & (room_m > comfort_m)
        wants &= self._random.random(len(lane)) < 2 * _CHANGES_PER_S * STEP_S
        # Whoever is not held up keeps to their lane, or the fastest would fill.
        wants &= speed < 0.8 * self._free_mps[lane.astype(int)]
        # Only the first in the ending lane squeezes in, or the next lane would never move.
        first = self._cars[_POSITION] > self._drop_m - 1.5 * JAM_SPACING_M
        must = self._ending(lane) & (room_m > np.where(first, 0, comfort_m))
        exists = (lane + side >= 0) & (lane + side < self._lanes) & ~self._ending(lane + side)
        exists &= np.maximum(lane, lane + side) < self._through_lanes
        lane += side * ((wants | must) & exists)

    def _follow(self) -> None:
        lane, position, speed, drift, brake_until = self._cars
        following.wander(drift, self._random)
        wanted = self._free_mps[lane.astype(int)] * (1 - _SPEED_WANDER * drift)
        wanted = np.minimum(
            wanted, np.where(position > self._end_m - _BEYOND_M / 2, self._limit_mps, np.inf)
        )
        for side in (-1, 1) if self._lanes > 1 else ():
            front_m, front, _, _ = self._beside(side)
            passes = (front_m < 40) & (np.maximum(lane, lane + side) < self._through_lanes)
            wanted = np.minimum(wanted, np.where(passes, front + _PASSING_MPS, np.inf))
        spacing, ahead = np.diff(self._keys(), append=np.inf), np.append(speed[1:], 0)
        ahead = np.where(spacing < 200, ahead, speed)
        gap_s = self._time_gap_s
        braking = brake_until > self.time_s
        new_speed = following.next_speed(speed, wanted, spacing, ahead, gap_s, drift, braking)
        wall_m = np.where(position < self._block_m, self._block_m, np.inf)
        wall_m = np.minimum(wall_m, np.where(lane == self._lanes - 1, self._drop_m, np.inf))
        if self._exit_busy and self.time_s % _SIGNAL_CYCLE_S < _SIGNAL_RED_S:
            wall_m[lane == self._through_lanes] = self._exit_m
        new_speed = np.minimum(new_speed, following.safe_speed(speed, wall_m - position, 0.0))
        if self._scenario.incident:
            new_speed = np.minimum(new_speed, self._speed_at_incident(position, speed))
        position += (speed + new_speed) * (STEP_S / 2)
        speed[:] = new_speed

    def _speed_at_incident(self, position_m: Floats, speed_mps: Floats) -> Floats:
        """The highest speed that the staged incident allows each car."""
        ahead_m = _INCIDENT_SHARE * self._scenario.length_m - position_m
        if (
            self.time_s < 0
            or not _INCIDENT_S[0] <= self.time_s % _INCIDENT_EVERY_S < _INCIDENT_S[1]
        ):
            return np.full(len(ahead_m), np.inf)
        limit = following.safe_speed(speed_mps, np.maximum(ahead_m - _INCIDENT_M, 0.0), 0.0)
        if self._scenario.incident == "bottleneck":
            limit = np.maximum(limit, _INCIDENT_MPS)
        return np.where(ahead_m > 0, limit, np.inf)

    def _disturb(self) -> None:
        random, now_s = self._random, self.time_s
        if self._kind == "waves" and now_s >= self._limit_until_s:
            self._limit_mps, lasts_s = following.next_limit(self._limit_mps, random)
            self._limit_until_s = now_s + lasts_s
        if now_s >= self._block_changes_s:
            blocks = self._block_m == np.inf
            self._block_m = random.uniform(0.5, 0.9) * self._scenario.length_m if blocks else np.inf
            self._block_changes_s = now_s + random.uniform(*_BLOCKED_S if blocks else _CLEAR_S)
        if now_s >= self._exit_changes_s:
            self._exit_busy = busy = not self._exit_busy
            self._exit_changes_s = now_s + random.uniform(*_EXIT_BUSY_S if busy else _CLEAR_S)
        cut_ins = following.CUT_INS_PER_M_S * self._end_m * self._lanes * STEP_S
        if self._kind == "waves" and self._cars.size and random.random() < cut_ins:
            car = random.integers(self._cars.shape[1])
            self._cars[_BRAKE_UNTIL, car] = now_s + random.uniform(2, 7)

    def _admit(self) -> None:
        """Adds arriving vehicles. They wait upstream of the road until there is space."""
        arriving = self._scenario.lane_flow_vph / 3600 * STEP_S
        self._waiting += self._random.random(self._lanes) < arriving
        for lane in np.flatnonzero(self._waiting):
            position_m, speed = -_APPROACH_M, self._free_mps[lane]
            own = self._cars[:, self._cars[_LANE] == lane]
            if own.size:
                last_m, last_speed = own[_POSITION:_DRIFT, own[_POSITION].argmin()]
                if last_m - self._spacing_m(last_speed) < position_m:
                    continue
                if last_m - position_m < 2 * self._spacing_m(speed):
                    speed = min(speed, last_speed)
                    position_m = last_m - self._spacing_m(last_speed)
            self._cars = np.column_stack([self._cars, [lane, position_m, speed, 0.0, -np.inf]])
            self._waiting[lane] -= 1
