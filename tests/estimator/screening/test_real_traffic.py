"""The screen alone, on the traffic of real feeds: phones, fleets, uploads and stations."""

from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.screening import driving, screened
from tests.helpers.trips import stopping, together, trip
from wavegrid import Probes
from wavegrid.estimator.timing.deduplicator import source_key


def saying(probes, speed_kmh, from_s=0, until_s=np.inf):
    during = (probes.time_s >= from_s) & (probes.time_s < until_s)
    return replace(probes, speed_kmh=np.where(during, speed_kmh, probes.speed_kmh))


def uploaded_s(probes, every_s):
    phase_s = np.array([source_key(name) % every_s for name in probes.vehicle_id])
    return np.ceil((probes.time_s - phase_s) / every_s) * every_s + phase_s + 2


@pytest.mark.parametrize("braking", [3, 7])
@pytest.mark.parametrize("every_s", [0.5, 1, 3])
def test_a_phone_whose_speed_lags_is_believed_as_it_brakes(every_s, braking):
    true = stopping("phone", 0, 600, 60, every_s=every_s, braking=braking)
    said_kmh = np.interp(true.time_s - 2, true.time_s, true.speed_kmh)
    outcome = screened(replace(true, speed_kmh=said_kmh))
    assert outcome.named == []
    assert (outcome.of("phone") > 30).sum() == (true.time_s > 30).sum()


@pytest.mark.parametrize("jump_m", [-90, -30, 30, 90])
@pytest.mark.parametrize("reports", [1, 2, 100])
def test_a_jump_in_position_blames_nobody_wherever_in_the_trip_it_comes(jump_m, reports):
    trips = [trip(f"v{at}", 10 * at, 40, length_m=220) for at in range(20)]
    for at, probes in enumerate(trips):
        probes.position_m[at : at + reports] += jump_m
    assert screened(together(*trips)).named == []


@pytest.mark.parametrize(("every_s", "reports"), [(0.1, 80), (1, 4), (1, 20), (3, 4), (30, 2)])
def test_a_frozen_fix_is_left_out_and_blames_nobody(every_s, reports):
    probes = trip("phone", 0, every_s=every_s, length_m=20 * every_s * (reports + 40))
    probes.position_m[20 : 21 + reports] = probes.position_m[20]
    outcome = screened(probes)
    assert outcome.named == []
    assert len(outcome.of("phone")) == len(probes) - reports


def test_a_speed_stuck_at_cruising_is_no_frozen_fix():
    assert screened(saying(stopping("odd", 0, 600, 90), 108)).named[0] == ("inconsistent", "odd")


def test_uneven_intervals_in_stop_and_go_traffic_blame_nobody():
    random, trips = np.random.default_rng(3), []
    for number in range(30):
        time_s = np.cumsum(random.choice([0.5, 1, 2, 5, 12, 30, 60], 25))
        turn = 2 * np.pi / random.uniform(40, 120)
        position_m = 10 * (time_s + np.sin(turn * time_s) / turn) + random.normal(0, 2, 25)
        speed_kmh = 36 * (1 + np.cos(turn * (time_s - 1.5)))
        trips.append(Probes.of(time_s, position_m, speed_kmh, number))
    assert screened(together(*trips)).named == []


@pytest.mark.parametrize("every_s", [30, 60])
def test_a_fleet_vehicle_is_judged_by_its_own_movement(every_s):
    stuck, spiked, sound = (
        trip(name, 0, 100, every_s=every_s, length_m=200 * every_s) for name in "abc"
    )
    outcome = screened(together(saying(stuck, 0), saying(spiked, 0, 120, 121), sound))
    assert ("inconsistent", "a") in outcome.named
    assert [each for each in outcome.named if each[1] != "a"] == [("too_slow", "b")]
    accepted = outcome.accepted
    assert accepted.speed_kmh[accepted.time_s > 0].min() == 100
    assert (accepted.confirmed == (accepted.speed_kmh == 100)).all()


@pytest.mark.parametrize("delivery", [40, 300, "30 s uploads", "60 s uploads", "restarts"])
def test_late_and_batched_reports_get_the_verdicts_of_prompt_ones(delivery):
    spiked = [saying(trip(f"s{n}", n), 10, 10 + 2 * n, 11 + 2 * n) for n in range(30)]
    mended = saying(trip("odd", 3, length_m=3000), 40, 20, 50)
    probes = together(*spiked, mended)
    if delivery == "restarts":
        outcome = screened(probes, uploaded_s(probes, 30), restoring=True)
    elif isinstance(delivery, str):
        outcome = screened(probes, uploaded_s(probes, int(delivery[:2])))
    else:
        outcome = screened(probes, probes.time_s + delivery)
    spikes = sorted(("too_slow", f"s{n}") for n in range(30))
    assert outcome.named == screened(probes).named == [("inconsistent", "odd"), *spikes]
    assert outcome.accepted.speed_kmh.min() == 72
    assert len(outcome.of("s7")) == 49
    assert outcome.of("odd").max() == mended.time_s.max()


def exit_traffic(every_s, all_slow_from_s=np.inf):
    return together(
        *(
            driving(f"v{n}", 11 * n, every_s, 28, leaves=11 * n < all_slow_from_s)
            if n % 5 == 4 or 11 * n >= all_slow_from_s
            else driving(f"v{n}", 11 * n, every_s)
            for n in range(60)
        )
    )


@pytest.mark.parametrize("every_s", [3, 30, 60])
def test_an_exit_lane_that_the_others_pass_is_believed(every_s):
    probes = exit_traffic(every_s)
    probes = probes[probes.time_s < 700]
    outcome = screened(probes, restoring=True)
    assert outcome.named == []
    assert (outcome.accepted.speed_kmh < 40).sum() == (probes.speed_kmh < 40).sum() >= 5


@pytest.mark.parametrize("every_s", [3, 30, 60])
def test_a_real_slowdown_at_a_known_exit_lane_is_believed(every_s):
    probes = exit_traffic(every_s, all_slow_from_s=330)
    trusted = screened(probes).trusted
    given, taken = (
        np.count_nonzero((each.speed_kmh < 40) & (each.time_s > 450)) for each in (probes, trusted)
    )
    assert taken == given > 5


def test_a_slow_lane_that_carries_half_the_traffic_stays_in_the_mean():
    probes = together(*(driving(f"v{n}", 6 * n, 3, (100, 35)[n % 2]) for n in range(60)))
    accepted = screened(probes).accepted
    assert (accepted.speed_kmh < 50).sum() > 0.9 * (probes.speed_kmh < 50).sum()


@pytest.mark.parametrize("every_s", [30, 60])
@pytest.mark.parametrize("passed", [True, False])
def test_a_fleet_truck_that_stands_is_parked_only_if_others_pass_it(every_s, passed):
    others = [driving(f"v{t}", t, every_s) for t in range(0, 500 if passed else 100, 20)]
    truck = stopping("truck", 100, 1500, 500, every_s=every_s)
    standing = screened(together(truck, *others)).of("truck") > 160
    assert standing.sum() == (0 if passed else (truck.time_s > 160).sum())


@pytest.mark.parametrize(("scatter_kmh", "flags"), [(2, 1), (15, 0)])
def test_with_no_ids_the_map_is_weak_evidence_where_lanes_differ(scatter_kmh, flags):
    random = np.random.default_rng(0)
    speed_kmh = 70 + random.normal(0, scatter_kmh, 600)
    speed_kmh[400] = 30
    probes = Probes.of(np.arange(600) / 3, random.uniform(0, 1000, 600), speed_kmh)
    outcome = screened(probes, surroundings=lambda time_s, _: (np.full(len(time_s), 70.0),) * 3)
    assert len(outcome.named) == flags


def stations(middle, *, waves=False, until_s=2700):
    """Five of them, 600 m apart. `middle` makes the third one's speeds from times and true ones."""
    random, time_s, parts = np.random.default_rng(1), np.arange(15.0, until_s, 30), []
    for number in range(5):
        true_kmh = 55 + 30 * np.sin((time_s + 120 * number) / 90) if waves else 100
        speed_kmh = true_kmh + random.normal(0, 2, len(time_s))
        speed_kmh = middle(time_s, speed_kmh) if number == 2 else speed_kmh
        place_m = np.full(len(time_s), 300 + 600 * number)
        parts.append(
            Probes.of(time_s, place_m, speed_kmh, f"d{number}", detector=True, interval_s=30)
        )
    return together(*parts)


@pytest.mark.parametrize("waves", [False, True])
@pytest.mark.parametrize(
    ("fault", "by_s"),
    [
        (lambda _, v: 0 * v, 900),
        (lambda _, v: 0 * v + 60, 600),
        (lambda _, v: v / 1.609, 1900),
        (lambda _, v: v * 1.609, 1900),
    ],
)
def test_a_stuck_or_biased_station_is_named_once_and_kept_out(fault, by_s, waves):
    probes = stations(fault, waves=waves)
    outcome = screened(probes, probes.time_s + 17, restoring=True)
    assert outcome.named == [("inconsistent", "d2")]
    assert outcome.of("d2").max() < by_s
    assert len(outcome.of("d1")) == len(outcome.of("d3")) == 90


@pytest.mark.parametrize(
    "honest",
    [
        lambda _, v: v / 4,
        lambda _, v: v * 0.85,
        lambda t, v: np.where((t > 600) & (t < 1500), v * 0.55, v),
        lambda t, v: np.where((t > 600) & (t < 990), 0, v),
    ],
    ids=["a lasting queue", "a little low", "a slowdown", "a standstill"],
)
def test_a_station_that_is_alone_in_what_it_sees_is_believed(honest):
    outcome = screened(stations(honest))
    assert outcome.named == []
    assert len(outcome.of("d2")) == 90


def test_vehicles_find_a_biased_station_out_in_minutes_and_clear_it_once_mended():
    detectors = stations(lambda t, v: np.where(t < 450, v * 0.6, v), until_s=900)
    probes = together(detectors, *(driving(f"v{t}", t, 3) for t in range(0, 900, 25)))
    outcome = screened(probes, probes.time_s + 17 * probes.detector)
    assert outcome.named == [("inconsistent", "d2")]
    taken_s = outcome.of("d2")
    assert not ((taken_s > 330) & (taken_s < 450)).any()
    assert taken_s.max() == 885
