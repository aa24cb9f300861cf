"""Slow traffic beside a freeway that flows: on a service road, or in the outer lane."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.helpers.files import bend, bend_vertices, degrees
from wavegrid.estimator.estimator import Estimator
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.intake.roads.matcher import MapMatcher
from wavegrid.lab.evaluation.variant import outputs
from wavegrid.model.centre_line import CentreLine
from wavegrid.model.config.segment import Segment

LENGTH_M, RADIUS_M, DURATION_S = 1500, 3000, 600
ROAD = CentreLine.through(bend_vertices(LENGTH_M, radius_m=RADIUS_M))
INTERVALS_S = [1, 3, 10, 30]


def trip(random, name, start_s, interval_s, aside_m, speed_kmh):
    """GPS error is 1.5 m of white noise, and 2 m that wanders with a time constant of a minute."""
    position_m, speeds = [15.0], []
    while position_m[-1] < LENGTH_M - 15:
        speeds.append(speed_kmh(position_m[-1]))
        position_m.append(position_m[-1] + speeds[-1] / 3.6)
    count, kept = len(speeds), np.exp(-1 / 60)
    steps = random.normal(0, 2, (2, count))
    steps[:, 1:] *= np.sqrt(1 - kept**2)
    error_m = lfilter([1], [1, -kept], steps) + random.normal(0, 1.5, (2, count))
    east_m, north_m, heading_deg = bend(
        position_m[:-1] + error_m[0], aside_m + error_m[1], RADIUS_M
    )
    longitude, latitude = degrees(east_m, north_m)
    seconds, ids = np.arange(count), np.full(count, name, object)
    speeds = speeds + random.normal(0, 0.5, count)
    every = Fixes(start_s + 1.0 * seconds, latitude, longitude, speeds, heading_deg, ids, seconds)
    return every[random.integers(interval_s) :: interval_s]


def traffic(interval_s, *slow, seed=0):
    """A fast vehicle every 20 s, and a slow one every 30 s for each offset and speed given."""
    random = np.random.default_rng([seed, interval_s])
    trips = [
        trip(random, f"fast-{start_s}", start_s, interval_s, random.uniform(-6, 6), lambda _: 105)
        for start_s in range(0, DURATION_S, 20)
    ] + [
        trip(random, f"{way[0]} m-{start_s}", start_s, interval_s, *way)
        for way in slow
        for start_s in range(10, DURATION_S, 30)
    ]
    fixes = Fixes.join(trips).by_time()
    return fixes[fixes.time_s < DURATION_S]


def slow(_):
    return 22


def braking(position_m):
    return np.interp(position_m, [600, 850], [100, 15])


def matched_share(fixes, prefix, after_s=0):
    chosen = [name.startswith(prefix) for name in fixes.vehicle_id] & (fixes.time_s >= after_s)
    return (MapMatcher([ROAD]).match(fixes).line[chosen] == 0).mean()


def queued_share(fixes, after_s=0):
    matches = MapMatcher([ROAD]).match(fixes)
    probes = fixes.at(matches.position_m)[matches.line == 0]
    estimator = Estimator(Segment(id="s", length_m=LENGTH_M, cell_m=50))
    maps = [each for output in outputs(estimator, probes) for each in output.maps]
    return np.mean([bool(each.queues) for each in maps if each.time_s >= after_s])


@pytest.mark.parametrize("interval_s", INTERVALS_S)
@pytest.mark.parametrize("aside_m", [16, -18])
def test_a_service_road_makes_no_queue(interval_s, aside_m):
    fixes = traffic(interval_s, (aside_m, slow))
    assert matched_share(fixes, "fast") == 1
    assert queued_share(fixes) == 0


@pytest.mark.parametrize("interval_s", INTERVALS_S)
@pytest.mark.parametrize("speed_kmh", [braking, slow])
def test_a_slow_lane_12_m_from_the_line_makes_a_queue(interval_s, speed_kmh):
    assert queued_share(traffic(interval_s, (12, speed_kmh)), after_s=240) > 0.9


@pytest.mark.parametrize("interval_s", INTERVALS_S)
@pytest.mark.parametrize(("service_m", "speed_kmh"), [(18, braking), (-18, slow)])
def test_a_service_road_does_not_hide_a_slow_lane(interval_s, service_m, speed_kmh):
    fixes = traffic(interval_s, (12, speed_kmh), (service_m, slow))
    assert matched_share(fixes, "12 m", after_s=240) > 0.6


def test_a_fix_is_judged_without_later_ones_and_in_batches_of_any_size():
    fixes, matcher = traffic(10, (14, slow)), MapMatcher([ROAD])
    one_by_one = [matcher.match(fixes[row : row + 1]).line[0] for row in range(len(fixes))]
    assert len(set(one_by_one)) == 2
    assert MapMatcher([ROAD]).match(fixes).line.tolist() == one_by_one


@pytest.mark.parametrize("interval_s", INTERVALS_S)
def test_one_stray_fix_loses_no_other_even_beside_a_service_road(interval_s):
    matcher = MapMatcher([ROAD])
    matcher.match(traffic(interval_s, (18, slow)))
    aside_m, speed_kmh = np.array([12, 12, 12, 22, 12, 12]), np.array([90.0, 10, 10, 10, 10, 10])
    rows = np.arange(6)
    east_m, north_m, heading_deg = bend(600 + 3 * interval_s * rows, aside_m, RADIUS_M)
    longitude, latitude = degrees(east_m, north_m)
    time_s, ids = DURATION_S + 1.0 * interval_s * rows, np.full(6, "a", object)
    fixes = Fixes(time_s, latitude, longitude, speed_kmh, heading_deg, ids, rows)
    assert ((matcher.match(fixes).line == 0) == (aside_m < 15)).all()
