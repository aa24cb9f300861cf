"""A road blocked at 1,500 m, on which drivers switch off their engines."""

import numpy as np
import pytest

from tests.helpers.trips import map_at, stopping, together, trip
from wavegrid import Estimator, Probes, Segment
from wavegrid.estimator.traffic.closures import Closures

ROAD = Segment(id="road", length_m=3000, cell_m=50)
CLOSED_S, REOPENED_S, BLOCKAGE_M = 300, 1800, 1500


def closure():
    before = [trip(f"free{t}", t, 108, every_s=3, length_m=3000) for t in range(0, CLOSED_S, 30)]
    queue = [
        stopping(f"queued{n}", start_s, BLOCKAGE_M - 40 * n, start_s + 140, every_s=3)
        for n, start_s in enumerate(range(CLOSED_S, REOPENED_S, 50))
    ]
    time_s = np.arange(0, 70, 3)
    speed = np.minimum(1.5 * time_s, 27)
    ahead_m = np.where(time_s < 18, 0.75 * time_s**2, 27 * time_s - 243)
    leaving = Probes.of(REOPENED_S + time_s, BLOCKAGE_M + ahead_m, 3.6 * speed, "queued0")
    return together(*before, *queue, leaving[leaving.position_m < 3000])


@pytest.fixture(scope="module")
def output():
    return Estimator(ROAD).push(closure())


def test_the_front_stays_at_the_blockage_and_the_travel_time_is_a_lower_bound(output):
    for speed_map in output.maps:
        if CLOSED_S + 130 < speed_map.time_s < REOPENED_S:
            [queue] = speed_map.queues
            assert BLOCKAGE_M <= queue.front_m <= BLOCKAGE_M + 200
            assert speed_map.travel_time_is_lower_bound


def test_the_standstill_does_not_fade_and_the_empty_road_keeps_its_speed(output):
    row = map_at(output, 1700).live_speed_kmh
    assert row[12:31].max() == 0
    assert row[34:].min() >= 108


def test_the_empty_road_is_raised_only_after_its_last_vehicle(output):
    speed_map, probes = map_at(output, 450), closure()
    closures = Closures(ROAD, None)
    closures.take(probes[probes.time_s < 450])
    slow = speed_map.model_copy(update={"speed_kmh": np.full_like(speed_map.speed_kmh, 20)})
    speed_kmh = closures.speeds_kmh(slow)[:, 2880 // 50]  # The last vehicle reported there at 366 s
    before = speed_map.start_s + 5 * np.arange(1, len(speed_kmh) + 1) <= 366
    assert set(speed_kmh[before]) == {20}
    assert min(speed_kmh[~before]) >= 50


def test_on_reopening_no_queue_appears_on_the_empty_road(output):
    after = [each for each in output.maps if each.time_s > REOPENED_S]
    assert max(queue.front_m for each in after for queue in each.queues) <= BLOCKAGE_M + 200
    assert after[-1].live_speed_kmh[30] > 0


def test_a_standstill_whose_vehicles_are_silent_survives_a_restart():
    probes, first = closure(), Estimator(ROAD)
    first.push(probes[probes.time_s < 1200])
    later = probes[(probes.time_s >= 1200) & (probes.time_s < 1230)]
    output = Estimator.restore(first.checkpoint(), ROAD).push(later)
    assert output.maps[-1].live_speed_kmh[20:31].max() == 0


def test_one_vehicle_that_passes_ends_the_standstill():
    passing = trip("passing", 500, 108, every_s=3, length_m=3000)
    probes = closure()
    probes = together(probes[(probes.vehicle_id == "queued0") & (probes.time_s < 500)], passing)
    assert Estimator(ROAD).push(probes).maps[-1].live_speed_kmh.min() > 50
