"""Queues in some lanes, and `slow_ahead`, through the whole estimator."""

import numpy as np
import pytest

from tests.helpers.screening import driving
from tests.helpers.trips import map_at, run, stopping, together, trip
from wavegrid import Estimator, EstimatorSettings, Probes, Segment

ROAD = Segment(id="road", length_m=3000, cell_m=50)


def fast(until_s, headway_s=10, every_s=3):
    return [driving(f"fast{t}", t, every_s) for t in range(0, until_s, headway_s)]


def leaving(times_s, every_s=3):
    """They crawl from 1,600 m to an exit at 1,900 m, which takes from about 60 to 150 s."""
    return [driving(f"slow{t}", t, every_s, 12, leaves=True) for t in times_s]


def listed_s(output):
    return [each.time_s for each in output.maps if each.queues]


@pytest.fixture(scope="module")
def exit_lane():
    return together(*fast(1200, headway_s=5), *leaving(range(100, 600, 70)))


def test_it_is_listed_throughout_with_the_speeds_of_both_sides(exit_lane):
    output = run(exit_lane, segment=ROAD)
    assert output.anomalies == []
    assert set(np.arange(175.0, 750, 5)) <= set(listed_s(output))
    (queue,) = map_at(output, 500).queues
    assert queue.lanes == "some"
    assert (queue.back_m, queue.front_m) == pytest.approx((1550, 1900), abs=100)
    assert queue.speed_kmh < 25
    assert (queue.passing_kmh, queue.approach_kmh) == pytest.approx((100, 100), abs=8)
    assert [event.event for event in output.queue_events].count("start") == 1


def test_it_ends_when_slow_vehicles_stop_arriving(exit_lane):
    output = run(exit_lane, segment=ROAD)
    last_s = exit_lane.time_s[exit_lane.speed_kmh < 35].max()
    assert last_s + 2 * 70 < listed_s(output)[-1] < last_s + 4 * 70
    assert output.queue_events[-1].event == "end"


def test_it_goes_on_after_a_restart_between_two_slow_vehicles(exit_lane):
    first = Estimator(ROAD)
    (before,) = first.push(exit_lane[exit_lane.time_s < 780]).maps[-1].queues
    restored = Estimator.restore(first.checkpoint(), ROAD)
    maps = restored.push(exit_lane[(exit_lane.time_s >= 780) & (exit_lane.time_s < 850)]).maps
    assert {(queue.id, queue.lanes) for each in maps for queue in each.queues} == {
        (before.id, "some")
    }
    assert all(each.queues for each in maps)


def test_a_fleet_that_reports_seldom_shows_it_too():
    output = run(together(*fast(600, 7, 30), *leaving(range(100, 600, 45), 30)), segment=ROAD)
    assert set(np.arange(250.0, 600, 5)) <= set(listed_s(output))
    assert "some" in {queue.lanes for queue in map_at(output, 500).queues}


def test_a_queue_that_nobody_passes_is_in_all_lanes():
    output = run(together(*fast(100), *leaving(range(100, 400, 20))), segment=ROAD)
    (queue,) = map_at(output, 400).queues
    assert (queue.lanes, queue.passing_kmh, map_at(output, 400).disputed) == ("all", None, [])


def test_forged_fast_trips_do_not_end_a_queue_whose_vehicles_have_switched_off():
    standing = [stopping(f"s{n}", 100 + 10 * n, 2000 - 20 * n, 260) for n in range(3)]
    forged = [trip(f"f{n}", 220 + 3 * n, 110, every_s=3, length_m=3000) for n in range(110)]
    output = run(together(*fast(90), *standing, *forged), segment=ROAD)
    for time_s in range(180, 550, 5):
        assert map_at(output, time_s).queues
        assert map_at(output, time_s).slow_ahead[1250 // 50] >= 0.5


def test_slow_ahead_is_high_before_a_queue_and_low_far_from_it(exit_lane):
    output = run(exit_lane, segment=ROAD)
    chance = map_at(output, 500).slow_ahead
    assert chance[750 // 50 : 1800 // 50].min() >= 0.5
    assert chance[750 // 50 : 1800 // 50].mean() > 0.8
    assert chance[: 250 // 50].max() < 0.2
    assert chance[2200 // 50 :].max() < 0.1
    assert map_at(output, 140).slow_ahead.max() < 0.1
    assert map_at(output, 500).live_only().slow_ahead is chance


@pytest.mark.parametrize("cell_m", [5, 50, 250])
@pytest.mark.parametrize("rows", [{}, {"history_rows": 0, "forecast_rows": 0}])
def test_slow_ahead_counts_a_queue_in_the_margin(exit_lane, cell_m, rows):
    segment = Segment(id="road", length_m=1250, cell_m=cell_m, margin_m=700)
    probes = exit_lane[(exit_lane.time_s < 400) & (exit_lane.position_m < 1950)]
    speed_map = run(probes, segment=segment, settings=EstimatorSettings(**rows)).maps[-1]
    assert speed_map.queues == []
    assert speed_map.slow_ahead[1000 // cell_m] >= 0.5 > 0.3 > speed_map.slow_ahead[0]


def test_slow_ahead_is_null_only_with_no_data():
    estimator = Estimator(ROAD)
    maps = estimator.push(together(*fast(30))).maps + estimator.advance(800).maps
    assert {(each.status, each.slow_ahead is None) for each in maps} == {
        ("live", False),
        ("stale", False),
        ("no_data", True),
    }


def test_a_vehicle_that_creeps_forward_is_not_parked():
    time_s = np.arange(0, 400.0, 2)
    speed_kmh = np.where(time_s < 50, 100, np.where(time_s % 60 < 14, 14, 0))
    speed_kmh = np.convolve(speed_kmh, np.ones(3) / 3, "same")
    creeping = Probes.of(100 + time_s, np.cumsum(speed_kmh) / 1.8, speed_kmh, "creeps")
    output = run(together(*fast(500), creeping), segment=ROAD)
    assert set(np.arange(170.0, 490, 5)) <= set(listed_s(output))
