"""Invented vehicles, and the honest ones that look like them."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from tests.helpers.screening import driving, screened
from tests.helpers.spoofing import listed, missed_s, really_listed, road, with_invented
from tests.helpers.trips import run, stopping, together, trip
from wavegrid import Anomaly, Estimator, Probes, Segment, SpeedMap
from wavegrid.estimator.speeds.ablation import Ablation

SEEDS = range(5)
PLACES = pytest.mark.parametrize("mid_road", [False, True], ids=["entering", "mid_road"])


def free_flow(until_s=400, headway_s=10):
    return [driving(f"car{t}", t, 2) for t in range(0, until_s, headway_s)]


def crawlers(from_s=105, until_s=400, headway_s=20):
    return [driving(f"slow{t}", t, 2, 15) for t in range(from_s, until_s, headway_s)]


def part(probes, back_m, front_m):
    return probes[(probes.position_m >= back_m) & (probes.position_m <= front_m)]


def noisy(probes, seed):
    noise = np.random.default_rng(seed).normal(0, [[0.5], [1]], (2, len(probes)))
    position_m, speed_kmh = np.abs(np.array([probes.position_m, probes.speed_kmh]) + noise).round(2)
    return replace(probes, position_m=position_m, speed_kmh=speed_kmh)


def renamed(probes, name, later_s=0):
    return Probes.of(probes.time_s + later_s, probes.position_m, probes.speed_kmh, name)


def groups(outcome):
    return [(found.cause, {found.vehicle_id, *found.accomplices}) for found in outcome.findings]


def blames_the_honest(output):
    return any(name.startswith("car") for found in output.anomalies for name in found.vehicle_ids)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed"),
    # The other seeds replay a trip that is first heard at speed and then brakes, like a real one.
    [*product(["crawling", "cloned"], SEEDS), ("replayed", 0), ("replayed", 4)],
)
def test_crawlers_that_appear_in_mid_road_are_listed_for_at_most_30_s(kind, seed):
    scenario = road(seed, queue=False)
    output = run(with_invented(scenario, kind, mid_road=True), segment=scenario.segment())
    listed_s = 5 * listed(output).sum()
    print(f"{kind}, seed {seed}: listed for {listed_s} s")
    assert not blames_the_honest(output)
    assert listed_s <= 30


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_forged_trips_that_brake_out_of_the_flow_raise_a_warning_in_some_lanes(seed):
    scenario = road(seed, queue=False)
    output = run(with_invented(scenario, "crawling"), segment=scenario.segment())
    lanes = [queue.lanes for each in output.maps for queue in each.queues or ()]
    assert not blames_the_honest(output)
    assert lanes.count("some") > 0.7 * len(lanes) > 30


@pytest.mark.slow
@PLACES
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["racing", "replayed", "cloned"])
def test_a_real_queue_stays_listed(kind, seed, mid_road):
    scenario = road(seed, queue=True)
    output = run(with_invented(scenario, kind, mid_road=mid_road), segment=scenario.segment())
    later_s, dropped_s = missed_s(scenario, output)
    print(f"{kind}, seed {seed}, mid-road {mid_road}: {later_s} s later, dropped for {dropped_s} s")
    assert really_listed(scenario).sum() > 30
    assert not blames_the_honest(output)
    assert later_s <= 30
    assert dropped_s == 0


@pytest.mark.slow
def test_with_no_screen_the_same_crawlers_hold_a_queue_for_minutes():
    scenario = road(1, queue=False)
    estimator = Estimator(scenario.segment(), terms=Ablation(screening=False))
    assert (
        5 * listed(estimator.push(with_invented(scenario, "crawling", mid_road=True))).sum() > 200
    )


def test_crawlers_from_nowhere_are_named_together_and_kept_out():
    invented = [part(each, 1600, 1700) for each in crawlers(until_s=240)]
    outcome = screened(together(*free_flow(), *invented), restoring=True)
    assert groups(outcome) == [
        ("appeared", {"slow105", "slow125", "slow145"}),
        ("appeared", {"slow165", "slow185", "slow205", "slow225"}),
    ]
    assert outcome.accepted.speed_kmh.min() > 90


def test_crawlers_that_drive_the_whole_road_are_a_queue_in_some_lanes():
    probes = together(*free_flow(), *crawlers())
    output = run(probes[probes.time_s < 330], segment=Segment(id="r", length_m=3000, cell_m=100))
    assert output.anomalies == []
    speed_map = SpeedMap.from_json(output.maps[-1].to_json())
    (dispute,) = speed_map.disputed
    assert 1400 <= dispute.back_m < 1650 < 1850 < dispute.front_m <= 2100
    assert (dispute.slow_kmh, dispute.fast_kmh) == pytest.approx((15, 100), abs=6)
    assert [queue.lanes for queue in speed_map.queues] == ["some"]
    assert speed_map.live_sigma_kmh[17] > 19 > speed_map.live_sigma_kmh[5]
    assert output.maps[20].disputed == []


def test_a_real_queue_is_believed_where_crawlers_were_left_out():
    real = [stopping(f"real{n}", 300 + 10 * n, 1700 - 10 * n, 460, every_s=2) for n in range(8)]
    outcome = screened(
        together(*free_flow(300), *(part(c, 1600, 1900) for c in crawlers(until_s=460)), *real)
    )
    standing = outcome.trusted[outcome.trusted.speed_kmh < 1]
    assert not any(name.startswith("real") for _, names in groups(outcome) for name in names)
    assert standing.time_s.min() < 400
    assert len(set(standing.vehicle_id)) == 8


@pytest.mark.parametrize("station_kmh", [100, 72])
def test_a_detector_whose_mean_shows_no_slow_lane_does_not_hide_one(station_kmh):
    time_s = np.arange(15, 400, 30)
    speed_kmh = station_kmh + np.arange(len(time_s)) % 2
    station = Probes.of(time_s, 0 * time_s + 1750, speed_kmh, "s", detector=True, interval_s=30)
    outcome = screened(together(*free_flow(), *crawlers(), station), restoring=True)
    assert not any(name.startswith("slow") for _, names in groups(outcome) for name in names)
    assert len(outcome.of("slow205")) == len(crawlers()[5])


def test_vehicles_that_drive_through_a_standstill_are_in_another_lane():
    real = [stopping(f"real{n}", 10 * n, 900 - 15 * n, 300) for n in range(25)]
    racers = [trip(f"fast{t}", t, 100) for t in range(65, 250, 20)]
    output = run(together(*real, *racers))
    assert output.anomalies == []
    for speed_map in output.maps[14:50]:
        assert any(queue.back_m < 880 < queue.front_m for queue in speed_map.queues)
    assert output.maps[40].queues[-1].lanes == "some"


@pytest.mark.parametrize("evidence", ["a vehicle", "a detector", "an id that ended"])
def test_a_crawler_that_appears_is_believed_on_other_evidence(evidence):
    crawler = driving("slow", 105, 2, 15)
    seen = part(crawler, 1600, 1900)
    other = {
        "a vehicle": driving("other", 80, 2, 15),
        "a detector": Probes.of([150, 170], [1700, 1700], [30, 31], "s", detector=True),
        "an id that ended": renamed(part(crawler, 0, 1470), "before"),
    }[evidence]
    assert len(screened(together(*free_flow(), seen)).of("slow")) == 0
    assert len(screened(together(*free_flow(), seen, other)).of("slow")) >= len(seen) - 1


def test_one_vehicle_under_many_ids_is_named_and_counts_once():
    ids = [f"phone{n}" for n in range(5)]
    phones = [noisy(driving(name, 55, 2), seed) for seed, name in enumerate(ids)]
    outcome = screened(together(*free_flow(150), *phones), restoring=True)
    assert groups(outcome) == [("lockstep", set(ids))]
    assert sum((outcome.of(name) > 90).any() for name in ids) == 1


@pytest.mark.parametrize("every_s", [0.2, 3])
def test_a_trip_that_is_played_again_is_named_and_its_original_is_not(every_s):
    original = noisy(driving("original", 0, every_s), 0)
    outcome = screened(together(original, renamed(original, "again", 200.3)), restoring=True)
    assert groups(outcome) == [("replayed", {"again"})]
    assert len(outcome.of("original")) == len(original)
    assert not (outcome.of("again") > 260).any()


def test_a_group_is_one_message_that_the_first_readers_can_take():
    phones = [noisy(trip(f"phone{n}", 0), n) for n in range(4)]
    (anomaly,) = run(together(*phones)).anomalies
    anomaly = Anomaly.from_json(anomaly.to_json())
    assert (anomaly.kind, anomaly.cause, len(anomaly.vehicle_ids)) == (
        "inconsistent",
        "lockstep",
        4,
    )


def test_whole_metres_and_speeds_on_a_busy_free_road_are_no_copies():
    random = np.random.default_rng(0)
    cars = []
    for n, start_s in enumerate(np.sort(random.uniform(0, 300, 400))):
        car = noisy(trip(f"car{n}", start_s, random.normal(105, 3)), n)
        cars.append(Probes.of(car.time_s, car.position_m.round(), car.speed_kmh.round(), f"car{n}"))
    assert screened(together(*cars)).named == []


def test_a_metered_ramp_is_no_fault():
    ramp = [part(each, 1750, 3000) for each in crawlers()]
    assert screened(together(*free_flow(), *ramp)).named == []


def test_a_slow_lane_whose_ids_rotate_is_no_fault():
    rotating = [
        renamed(each, [f"{each.vehicle_id[0]}/{time_s // 25}" for time_s in each.time_s])
        for each in crawlers()
    ]
    outcome = screened(together(*free_flow(), *rotating))
    assert outcome.named == []
    slow = sum((each.speed_kmh < 20).sum() for each in rotating)
    assert (outcome.accepted.speed_kmh < 20).sum() > 0.98 * slow
