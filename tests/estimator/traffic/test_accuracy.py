"""The accuracy that a segment measures for itself, compared with the simulator's truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.helpers.service_rig import Rig
from tests.helpers.traffic import batches
from wavegrid import Estimator, EstimatorSettings, Probes, Segment, SpeedMap
from wavegrid.estimator.traffic.accuracy.monitor import AccuracyMonitor
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.model.messages.accuracy import Accuracy

ROAD = Segment(id="road", length_m=3000, cell_m=50)
CELLS = ROAD.cells


def measured(speed_of, *, forecast_kmh=100.0, chance=0.0, headway_s=6, vehicles=200):
    """Every map is uniform, with a sigma of 5. `speed_of(vehicle, position_m)` is the traffic."""
    monitor, at_m = AccuracyMonitor(ROAD, EstimatorSettings()), np.zeros(vehicles)
    for tick in range(300):
        time_s = 5.0 * (tick + 1)
        on = np.flatnonzero((np.arange(vehicles) * headway_s < time_s) & (at_m < 3000))
        # Odd vehicles drive beside the one before.
        at_m[on] += np.where(on % 2, 0, 130)
        at_m[on[on % 2 == 1]] = at_m[on[on % 2 == 1] - 1] - 5
        speeds = [speed_of(each, at_m[each]) for each in on]
        seen = Probes.of(np.full(len(on), time_s - 1), at_m[on], speeds, origin=on + 1)
        if len(on):
            monitor.take(time_s, seen, len(seen))
            at_m[on[at_m[on] > 2900]] = 9000
        rows = np.full((13, CELLS), forecast_kmh)
        speed_map = SpeedMap.model_construct(
            time_s=time_s, start_s=time_s - 5, tick_s=5.0, speed_kmh=rows, sigma_kmh=0 * rows + 5
        )
        accuracy = monitor.update(speed_map, np.full(CELLS, chance))
    return accuracy


def test_the_scatter_of_vehicles_is_not_taken_for_an_error_of_the_map():
    own_kmh = np.random.default_rng(0).normal(100, 10, 200)
    right, wrong = (
        measured(lambda car, _: own_kmh[car], forecast_kmh=kmh) for kmh in (100.0, 80.0)
    )
    assert (right.status, right.problems) == ("good", [])
    assert right.error_kmh < 5 < right.baseline_error_kmh
    assert right.inside_90 > 0.85
    assert wrong.error_kmh == pytest.approx(20, abs=2.5)
    assert (wrong.status, wrong.problems) == ("poor", ["error", "sigma"])


@pytest.mark.parametrize(("chance", "problem"), [(0.1, "missed"), (0.9, "false")])
def test_warnings_are_scored_by_what_each_vehicle_met(chance, problem):
    accuracy = measured(lambda _, at_m: 20 if at_m > 2300 else 100, chance=chance)
    assert min(accuracy.hazards, accuracy.clear_drives) >= 20
    assert (accuracy.missed_share, accuracy.false_share) == ((1, 0) if chance < 0.5 else (0, 1))
    assert problem in accuracy.problems


def test_few_vehicles_give_counts_and_no_figures():
    accuracy = measured(lambda *_: 100, vehicles=8, headway_s=60)
    assert 0 < accuracy.vehicles <= 8
    assert (accuracy.status, accuracy.error_kmh, accuracy.inside_90) == ("too_few", None, None)


def test_standing_vehicles_do_not_confirm_the_map_that_their_own_reports_made():
    time_s, car = (each.ravel() for each in np.meshgrid(np.arange(0, 300, 3.0), np.arange(25)))
    probes = Probes.of(time_s, 60 + 115 * car, 0 * car, car).by_time()
    last = Estimator(ROAD).push(probes).maps[-1]
    assert last.live_speed_kmh.max() < 10
    assert last.accuracy.vehicles == 0


@cache
def traffic():
    return simulate(Scenario(length_m=3000, cell_m=50, lanes=3, interval_s=3, share=0.04))


def test_the_error_and_the_coverage_follow_the_true_ones_and_are_forgotten():
    run, estimator = traffic(), Estimator(ROAD)
    maps = estimator.push(run.probes).maps[24:]
    error = np.array([m.live_speed_kmh - run.truth[:, round(m.time_s / 5) - 1] for m in maps])
    inside = np.abs(error) <= 1.645 * np.array([m.live_sigma_kmh for m in maps])
    accuracy = SpeedMap.from_json(maps[-1].live_only().to_json()).accuracy
    assert accuracy.status == "good"
    assert accuracy.error_kmh == pytest.approx(np.sqrt(np.mean(error**2)), rel=0.35)
    assert accuracy.inside_90 == pytest.approx(inside.mean(), abs=0.06)
    assert accuracy.baseline_error_kmh > accuracy.error_kmh

    restored = Estimator.restore(estimator.checkpoint(), ROAD)
    assert restored.advance(1830).maps[-1].accuracy == estimator.advance(1830).maps[-1].accuracy
    later = estimator.push(Probes.of([9000, 9010, 9020], [0, 200, 400], [72] * 3, "new"))
    assert later.maps[-1].accuracy == Accuracy()


def misplaced(probes):
    """Each vehicle's positions are wrong by a distance of its own."""
    vehicle = np.unique(probes.vehicle_id, return_inverse=True)[1]
    offset_m = np.random.default_rng(0).normal(0, 1000, vehicle.max() + 1)
    return replace(probes, position_m=probes.position_m + offset_m[vehicle])


def test_a_feed_made_worse_raises_the_metric_of_the_alert():
    probes = misplaced(traffic().probes)
    rig = Rig([ROAD.model_dump()]).feed(batches("road", probes[probes.received_s < 1790]))
    published = rig.on("live")[-1]["accuracy"]
    assert rig.metric("accuracy_problem_segments", problem="scatter") == 1
    assert rig.metric("accuracy_segments", status="poor") == 1
    assert rig.metric("accuracy_samples", kind="vehicles") == published["vehicles"] >= 20
    error_kmh = rig.metric("accuracy_error_kmh", method="wavegrid")
    assert error_kmh == pytest.approx(published["error_kmh"])
