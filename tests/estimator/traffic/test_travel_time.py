import json

import numpy as np
import pytest

from tests.helpers.maps import map_of, road
from wavegrid import Estimator, Probes
from wavegrid.estimator.serializer import from_plain, to_plain
from wavegrid.estimator.traffic.travel_time.interval import TravelTimeInterval
from wavegrid.estimator.traffic.travel_time.prediction import TripEstimate, travel_time
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.model.messages.outputs import Dispute, Queue


@pytest.mark.parametrize("length_m", [100, 1000, 6000])
@pytest.mark.parametrize("compact", [False, True])
def test_at_one_speed_it_is_the_length_over_the_speed(length_m, compact):
    speed_map = map_of(road(length_m=length_m, free_kmh=72))
    drive = travel_time(speed_map.live_only() if compact else speed_map)
    assert drive.time_s == pytest.approx(length_m / 20)
    assert not drive.is_lower_bound


def test_it_is_driven_through_the_forecast_and_not_the_live_row():
    rows = np.full((37, 80), 36.0)
    rows[27:] = 108  # From 10 s ahead
    assert travel_time(map_of(rows)).time_s == pytest.approx(10 + 700 / 30)


def test_beyond_the_forecast_it_agrees_with_a_drive_through_moving_waves():
    def speed_kmh(position_m, time_s):
        return 45 + 40 * np.sin(2 * np.pi * (position_m + 5 * time_s) / 700)

    position_m = time_s = 0.0
    while position_m < 8000:
        position_m, time_s = position_m + speed_kmh(position_m, time_s) / 36, time_s + 0.1
    rows = speed_kmh(np.arange(5, 8000, 10), np.arange(-122.5, 60, 5)[:, None])
    assert travel_time(map_of(rows)).time_s == pytest.approx(time_s, rel=0.04)
    assert (36 / rows[-1]).sum() > 1.25 * time_s  # Holding the forecast's end


def test_beyond_the_forecast_a_queue_that_stays_in_place_takes_its_whole_time():
    drive = travel_time(map_of(road((2000, 3000, 15), length_m=4000)))
    assert drive.time_s == pytest.approx(3.6 * (3000 / 100 + 1000 / 15), rel=0.01)


@pytest.mark.parametrize("row", [road(free_kmh=0), road((900, 1000, 0))])
def test_at_a_standstill_it_is_finite_and_a_lower_bound(row):
    drive = travel_time(map_of(row))
    assert 72 < drive.time_s <= 2000 / (5 / 3.6) + 1e-6
    assert drive.is_lower_bound


def test_a_wave_that_stops_traffic_briefly_is_no_lower_bound():
    rows = [road((1500 - 25 * row, 1650 - 25 * row, 0)) for row in range(37)]
    assert not travel_time(map_of(np.array(rows))).is_lower_bound


def test_with_no_data_there_is_none():
    assert travel_time(map_of(None)) is None


def test_a_less_certain_map_gives_a_wider_spread():
    sure, unsure = (travel_time(map_of(road(), sigma=sigma)).spread for sigma in (2, 20))
    assert unsure > 1.5 * sure


PREDICTED = TripEstimate(100.0, 0.1, False)


def calibrated(took_s, *, name=str, restart=False, predicted=PREDICTED, **columns):
    """After a vehicle has entered a 1,000 m road every 20 s, each taking its own time."""
    calibration, entered_s = TravelTimeInterval(), 20.0 * np.arange(len(took_s)) + 7
    probes = Probes.of(
        np.r_[entered_s + 1, entered_s + took_s - 1],
        np.repeat([10, 990], len(took_s)),
        np.full(2 * len(took_s), 36),
        [name(number) for number in range(len(took_s))] * 2,
        **columns,
    )
    for time_s in range(5, int(probes.time_s.max()) + 10, 5):
        calibration.update(time_s, predicted, probes[probes.time_s // 5 == time_s // 5 - 1], 1000)
        if restart:
            state = json.dumps(to_plain(calibration))
            calibration = from_plain(TravelTimeInterval, json.loads(state))
    return PREDICTED.interval_s(calibration.width)


@pytest.mark.parametrize(("median_s", "spread"), [(100, 0.06), (115, 0.1), (100, 0.2)])
def test_finished_trips_scale_the_interval_until_it_holds_nine_in_ten(median_s, spread):
    took_s = median_s * np.exp(np.random.default_rng(0).normal(0, spread, 400))
    low_s, high_s = calibrated(took_s)
    assert np.mean((low_s < took_s) & (took_s < high_s)) == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize(
    "options",
    [
        {"name": lambda _: ""},
        {"detector": True},
        {"predicted": PREDICTED._replace(is_lower_bound=True)},
    ],
    ids=["no ids", "detectors", "lower bounds"],
)
def test_what_is_not_a_timed_trip_changes_nothing(options):
    assert calibrated(np.full(50, 130), **options) == PREDICTED.interval_s()


def test_a_driver_who_stops_for_a_break_barely_moves_it():
    assert calibrated(np.array([350])) == pytest.approx(calibrated(np.array([100])), rel=0.03)


def test_the_calibration_survives_a_restart():
    took_s = np.linspace(90, 140, 40)
    assert calibrated(took_s, restart=True) == calibrated(took_s)


def test_on_simulated_waves_it_beats_the_live_row_and_its_interval_holds_most_trips():
    scenario = Scenario(duration_s=3000, length_m=3000, cell_m=20, seed=5)
    simulation = simulate(scenario)
    maps = {one.time_s: one for one in Estimator(scenario.segment()).push(simulation.probes).maps}
    everyone = simulation.trajectories()
    entered, left = (
        dict(zip(near.vehicle_id, near.time_s, strict=True))
        for near in (everyone[everyone.position_m < 30], everyone[everyone.position_m > 2970])
    )
    rows = []
    for vehicle in entered.keys() & left.keys():
        if entered[vehicle] > 300 and left[vehicle] < 2990:
            predicted = maps[entered[vehicle] // 5 * 5]
            summed_s = (3.6 * 20 / np.maximum(predicted.live_speed_kmh, 5)).sum()
            took_s = left[vehicle] - entered[vehicle]
            rows.append(
                (took_s, predicted.travel_time_s, summed_s, *predicted.travel_time_interval_s)
            )
    took_s, told_s, summed_s, low_s, high_s = np.array(rows).T
    assert np.abs(told_s - took_s).mean() < np.abs(summed_s - took_s).mean()
    assert 0.8 <= np.mean((low_s <= took_s) & (took_s <= high_s)) <= 0.99


def test_through_traffic_has_the_speed_of_the_lanes_that_move():
    row, queue = road((1000, 1500, 20)), Queue(id="q", back_m=1000, front_m=1500, speed_kmh=5)
    some = queue.model_copy(update={"lanes": "some", "passing_kmh": 100})
    dispute = Dispute(back_m=900, front_m=950, slow_kmh=5, fast_kmh=100)
    assert travel_time(map_of(row, queues=[some])).time_s == pytest.approx(72)
    assert travel_time(map_of(row, queues=[queue], disputed=[dispute])).time_s > 130


def test_a_new_queue_widens_the_interval_upwards():
    drive = travel_time(map_of(road((3000, 3200, 20), length_m=5000)))
    assert drive.interval_s()[1] > 1.25 * drive.time_s
    assert travel_time(map_of(road(length_m=5000))).interval_s()[1] < 1.15 * 180


def test_a_growing_queue_widens_it_upwards_and_one_that_may_clear_downwards():
    steady = travel_time(map_of(road((1000, 4000, 10), length_m=5000)))
    rows = [road((1600 - 25 * min(row, 24), 4000, 10), length_m=5000) for row in range(37)]
    assert travel_time(map_of(np.array(rows))).more_s > 100 > steady.more_s
    assert steady.interval_s()[0] < 0.6 * steady.time_s
