from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.trips import ROAD, anonymous, map_at, run, steady, stopping, together, trip
from wavegrid import Estimator, Probes
from wavegrid.estimator.speeds.ablation import Ablation


def named(output):
    return [(anomaly.kind, anomaly.vehicle_ids) for anomaly in output.anomalies]


def reporting(probes, speed_kmh, from_s=0, until_s=np.inf):
    during = (probes.time_s >= from_s) & (probes.time_s < until_s)
    return replace(probes, speed_kmh=np.where(during, speed_kmh, probes.speed_kmh))


def with_gps_noise(probes, noise_m):
    noise = np.random.default_rng(0).normal(0, noise_m, len(probes))
    return replace(probes, position_m=np.clip(probes.position_m + noise, 0, 1000))


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize(("speed_kmh", "kind"), [(20, "too_slow"), (150, "too_fast")])
def test_a_spike_is_one_message_at_its_middle_report_and_leaves_the_map(ids, speed_kmh, kind):
    spiked = reporting(trip("odd", 110, every_s=0.125), speed_kmh, 134.75, 135.3)
    probes = together(steady(), spiked)
    output = run(probes if ids else anonymous(probes))
    assert named(output) == [(kind, ["odd"] if ids else [])]
    (anomaly,) = output.anomalies
    assert (anomaly.time_s, anomaly.position_m, anomaly.reports) == (135, 500, 5)
    assert anomaly.observed_kmh == speed_kmh
    assert anomaly.expected_kmh == pytest.approx(72, abs=1 if ids else 20)
    assert map_at(output, 170).speed_kmh == pytest.approx(72, abs=0.1 if ids else 3)


def test_a_spike_in_the_last_seconds_is_published_at_the_flush():
    assert named(run(reporting(trip("odd", 0), 10, 46, 47))) == [("too_slow", ["odd"])]


@pytest.mark.parametrize("every_s", [0.1, 1, 3, 5])
@pytest.mark.parametrize("speed_kmh", [0, 45, 116])
def test_a_stuck_or_scaled_sensor_is_named_once_and_kept_out(speed_kmh, every_s):
    output = run(together(steady(), reporting(trip("odd", 110, every_s=every_s), speed_kmh)))
    assert named(output) == [("inconsistent", ["odd"])]
    assert map_at(output, 165).live_speed_kmh == pytest.approx(72, abs=2)


def test_a_sensor_that_behaves_again_is_believed_again():
    mended = reporting(trip("odd", 100, speed_kmh=30), 0, until_s=130)
    output = run(together(steady(60), mended))
    assert named(output) == [("inconsistent", ["odd"])]
    assert map_at(output, 130).live_speed_kmh[24] > 65
    assert map_at(output, 200).live_speed_kmh[82] < 35


def test_a_sensor_that_reports_noise_is_named_as_inconsistent():
    odd = trip("odd", 110)
    output = run(together(steady(), reporting(odd, np.resize([0, 150, 140, 72], len(odd)))))
    assert named(output).count(("inconsistent", ["odd"])) == 1
    assert len(output.anomalies) <= 4


@pytest.mark.parametrize("every_s", [0.1, 1, 3])
def test_gps_noise_raises_no_flag(every_s):
    traffic = together(
        steady(every_s=every_s), steady(310, from_s=10, speed_kmh=60, every_s=every_s)
    )
    assert named(run(with_gps_noise(traffic, 3))) == []


def test_two_vehicles_that_share_an_id_are_not_blamed():
    assert named(run(together(steady(), trip("twin", 105), trip("twin", 122.5)))) == []


def test_a_vehicle_that_floods_the_feed_counts_as_one():
    def live(every_s):
        slow = trip("slow", 101, speed_kmh=60, every_s=every_s)
        return map_at(run(together(steady(200), slow)), 130).live_speed_kmh

    assert live(0.5).min() < 66
    assert live(0.005) == pytest.approx(live(0.5), abs=1)


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("every_s", [0.1, 1, 3])
def test_a_real_sudden_stop_shows_within_ten_seconds_and_is_not_flagged(ids, every_s):
    probes = together(steady(180, speed_kmh=108), stopping("first", 200, 600, 300, every_s=every_s))
    output = run(probes if ids else anonymous(probes))
    assert named(output) == []
    assert max(m.live_speed_kmh[59] for m in output.maps if m.time_s >= 230) < 30


def test_a_parked_car_that_others_pass_is_no_queue():
    output = run(together(steady(400, speed_kmh=108), stopping("parked", 110, 600, 400)))
    assert named(output) == []
    assert min(m.live_speed_kmh.min() for m in output.maps if m.time_s >= 200) > 90
    assert map_at(output, 400).queues == []


def test_several_standing_cars_are_a_queue_even_if_one_passes():
    standing = [stopping(f"s{n}", 100 + 5 * n, 600 - 60 * n, 300) for n in range(4)]
    output = run(together(steady(100, speed_kmh=108), *standing, trip("rider", 150, speed_kmh=60)))
    assert map_at(output, 280).live_speed_kmh[45:60].max() < 15


@pytest.mark.parametrize("named_detectors", [True, False])
def test_a_jam_that_one_detector_sees_come_and_go_is_believed(named_detectors):
    time_s, position_m = (
        each.ravel() for each in np.meshgrid(np.arange(0, 900, 30), [5, 505, 995], indexing="ij")
    )
    jammed = (time_s >= 300) & (time_s < 600) & (position_m == 505)
    names = position_m if named_detectors else None
    output = run(Probes.of(time_s, position_m, np.where(jammed, 10, 105), names, detector=True))
    assert named(output) == []
    assert map_at(output, 305).live_speed_kmh[50] < 17
    # The place's own recent mean counts, so the speed takes a second report to recover fully.
    assert map_at(output, 605).live_speed_kmh[50] > 50
    assert map_at(output, 635).live_speed_kmh[50] > 70


def test_a_lone_fast_report_moves_the_map_less_than_a_lone_slow_one():
    def moved_kmh(speed_kmh):
        probes = anonymous(together(steady(), Probes.of(152.5, 505, speed_kmh)))
        converged = Estimator(ROAD, terms=Ablation(warm=False)).push(probes[probes.time_s < 157])
        return abs(map_at(converged, 155).live_speed_kmh[50] - 72)

    assert moved_kmh(72 + 50) / moved_kmh(72 - 50) == pytest.approx(0.5, abs=0.1)


def test_a_fixed_detector_is_not_judged_by_its_movement():
    time_s = np.arange(0, 300, 2.0)
    loop = Probes.of(time_s, np.full(150, 500), np.full(150, 72), "loop", detector=True)
    assert named(run(together(steady(), loop))) == []
    assert named(run(together(steady(), replace(loop, detector=~loop.detector)))) == [
        ("inconsistent", ["loop"])
    ]
