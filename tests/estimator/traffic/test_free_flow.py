import pytest

from tests.helpers.maps import map_of, road
from tests.helpers.trips import ROAD, run, steady, stopping, together
from wavegrid import Estimator, EstimatorSettings, Probes, Segment, SpeedMap
from wavegrid.estimator.traffic.travel_time.free_flow import FreeFlow
from wavegrid.model.config.posts import Posts


def learner():
    free_flow = FreeFlow(Segment(id="a", length_m=2000, cell_m=10), EstimatorSettings())

    def show(row, minutes, **fields):
        speed_map = map_of(row, **fields)
        return [free_flow.update(speed_map) for _ in range(round(12 * minutes))][-1]

    return show


def test_each_place_gets_its_own_speed_and_hours_of_jam_leave_it_alone():
    show, free = learner(), road((1000, 1500, 70))
    assert show(free, 5).tolist() == free.tolist()
    for _ in range(60):  # Four hours of stop and go
        show(road(free_kmh=15), 2)
        learnt = show(road(free_kmh=55), 2)
    assert learnt.tolist() == free.tolist()
    assert show(road(free_kmh=55), 120).tolist() == free.tolist()


def test_a_place_that_has_only_been_seen_in_a_jam_has_none_or_that_of_its_neighbours():
    show = learner()
    for _ in range(10):
        assert show(road(free_kmh=15), 1) is None
        assert show(road(free_kmh=70), 2) is None
    assert show(road(), 10, status="stale") is None
    assert show(road((0, 500, 20)), 30).tolist() == [100] * 200


def test_a_moment_of_speed_counts_for_little_and_a_lower_limit_is_found_in_hours():
    show = learner()
    show(road(), 10)
    assert show(road(free_kmh=140), 0.25).max() <= 104
    assert show(road(free_kmh=97), 8 * 60).max() == 97


def test_a_map_gives_its_delay_against_a_configured_speed():
    segment = ROAD.model_copy(update={"free_flow_kmh": 108.0})
    newest = SpeedMap.from_json(run(steady(100), segment=segment).maps[-1].to_json())
    assert (newest.free_flow_time_s, set(newest.free_flow_kmh)) == (33.3, {108})
    assert (newest.delay_s, newest.travel_time_index) == pytest.approx((16.7, 1.5), abs=0.1)


def test_the_estimate_survives_a_checkpoint():
    estimator = Estimator(ROAD)
    maps = estimator.push(steady(200)).maps
    assert (maps[5].delay_s, maps[-1].delay_s, maps[-1].free_flow_time_s) == (None, 0, 50)
    later = Estimator.restore(estimator.checkpoint(), ROAD).advance(260).maps
    assert later[0].free_flow_time_s == 50


def test_queues_and_anomalies_carry_falling_mileposts_and_coordinates():
    names = {"posts": Posts(unit="mi", start=60.6, end=60), "centre_line": [(10, 0), (10.009, 0)]}
    stuck = steady(1, from_s=0)
    stuck = Probes.of(stuck.time_s, stuck.position_m, 0 * stuck.speed_kmh, "stuck")
    cars = [stopping(f"s{n}", 60 + 5 * n, 700 - 30 * n, 150) for n in range(4)]
    output = run(together(steady(40), stuck, *cars), segment=ROAD.model_copy(update=names))
    [queue], anomaly = output.maps[-1].queues, output.anomalies[0]
    for place, position_m in (
        (queue.back_place, queue.back_m),
        (queue.front_place, queue.front_m),
        (anomaly.place, anomaly.position_m),
    ):
        assert (place.post, place.post_unit) == (pytest.approx(60.6 - 6e-4 * position_m), "mi")
        assert (place.longitude, place.latitude) == pytest.approx((10 + 9e-6 * position_m, 0))
    assert run(together(steady(40), stuck)).anomalies[0].place is None
