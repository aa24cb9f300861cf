"""The scoring, on cases small enough to work out by hand."""

import numpy as np
import pytest

from wavegrid.estimator.estimator import Estimator
from wavegrid.lab.evaluation.case import Case, drawn, held_out
from wavegrid.lab.evaluation.map_history import MapHistory
from wavegrid.lab.evaluation.scores import Scored, detects, false_alarms, live_scores, whole_scores
from wavegrid.lab.evaluation.trips import Trips, find_trips
from wavegrid.lab.evaluation.tuning import tuned_asm
from wavegrid.lab.evaluation.variant import Variant, outputs
from wavegrid.lab.simulator import Fault, Scenario, simulate
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import Anomaly
from wavegrid.model.probes import Probes
from wavegrid_solver.raster import Raster

SEGMENT = Segment(id="s", length_m=350, cell_m=100)
RASTER = Raster(cells=4, cell_m=100, start_s=1000, ticks=60)
PROBES = Probes.of([1001, 1200, 1299], [50, 150, 50], [30, 30, 30])
NO_TRIPS = Trips(np.empty(0), np.empty(0))


def steady(speeds_kmh):
    return np.repeat(np.array(speeds_kmh, float)[:, None], RASTER.ticks, axis=1)


def published(live):
    result = MapHistory(RASTER, range(RASTER.ticks))
    result.speed_kmh["live"][:] = live
    return result


@pytest.fixture(scope="module")
def road():
    return simulate(Scenario(length_m=500, duration_s=400))


def test_observed_cells_the_warm_up_and_cells_with_no_truth_are_not_scored():
    case = Case(SEGMENT, RASTER, PROBES, steady([50, 50, 50, np.nan]), NO_TRIPS)
    live = steady([53, 53, 53, 999])
    live[0, 0] = live[1, 40] = live[0, 59] = 999
    assert whole_scores(case, live)["rmse"] == pytest.approx(3)
    live[:, :24] = 999
    assert live_scores(case, published(live))["live"] == pytest.approx(3)
    live[2, 24] = 999
    assert live_scores(case, published(live))["live"] > 50


def test_a_tick_with_no_map_lowers_the_share_answered():
    case = Case(SEGMENT, RASTER, PROBES, steady([np.nan, np.nan, 50, 50]), NO_TRIPS)
    live = steady([50] * 4)
    live[:, 30:39] = np.nan
    assert live_scores(case, published(live))["answered"] == pytest.approx(27 / 36)
    assert whole_scores(case, live + 2) == pytest.approx(
        {"rmse": 2, "mae": 2, "rmse_all_cells": 2, "answered": 51 / 60}
    )


def test_each_age_is_filed_under_the_tick_that_it_describes():
    result = MapHistory(RASTER, range(60))
    result.add_rows(30, np.arange(6, 43)[:, None] * np.ones(4), live_row=24)
    filed = {age: np.flatnonzero(field[0] > 0).item() for age, field in result.speed_kmh.items()}
    assert filed == {"live": 30, "after_30s": 24, "settled": 6, "ahead_30s": 36, "ahead_60s": 42}
    assert all(result.speed_kmh[age][0, tick] == tick for age, tick in filed.items())


def test_slow_cells_are_missed_out_of_the_slow_and_false_out_of_the_reported():
    probes = Probes.of([1001, 1400], [50, 50], [30, 30])
    case = Case(SEGMENT, RASTER, probes, steady([20, 20, 20, 60]), NO_TRIPS)
    scores = live_scores(case, published(steady([20, 45, 45, 39])))
    assert (scores["slow_missed"], scores["slow_false"]) == pytest.approx((2 / 3, 1 / 2))


def test_a_trip_is_set_against_the_last_map_before_it_began():
    trips = Trips(np.array([1050.0, 1204.0, 1250.0]), np.array([99.0, 40.0, 50.0]))
    case = Case(SEGMENT, RASTER, PROBES, steady([36] * 4), trips)
    result = published(steady([36] * 4))
    result.travel_time_s[:] = 999
    result.travel_time_s[:, 39] = 42, 38, 46
    result.travel_time_s[:, 49] = 44, 40, 48
    scores = live_scores(case, result)
    assert (scores["trips"], scores["travel_mae_s"], scores["travel_inside_90"]) == (2, 4, 0.5)
    assert scores["row_sum_mae_s"] == pytest.approx((5 + 15) / 2)


def test_only_whole_trips_count_and_an_id_that_comes_back_is_another_trip():
    time_s = np.arange(0.5, 35)
    runs = [("a", 0, 35), ("a", 1000, 35), ("left early", 0, 20), ("", 0, 35)]
    probes = Probes.join(
        [Probes.of(time_s[:n] + start, 10 * time_s[:n], [36] * n, who) for who, start, n in runs]
    )
    trips = find_trips(probes.by_time(), 350)
    assert trips.entry_s == pytest.approx([0, 1000])
    assert trips.duration_s == pytest.approx([35, 35])


def test_a_flag_must_match_a_spike_in_kind_time_and_place_or_name_a_faulty_sensor():
    def flag(kind, time_s, position_m, who):
        speeds = {"observed_kmh": 0, "expected_kmh": 50}
        place = {"time_s": time_s, "position_m": position_m}
        return Anomaly(segment="s", id="x", kind=kind, vehicle_ids=[who], **place, **speeds)

    spike, stuck = Fault("too_slow", "a", 100, 50, 100, 100), Fault("stuck", "b", 0, 0, 0, 60)
    true = [flag("too_slow", 104, 55, "a"), flag("inconsistent", 30, 200, "b")]
    false = [
        flag("too_fast", 100, 50, "a"),
        flag("too_slow", 106, 50, "a"),
        flag("too_slow", 100, 57, "a"),
        flag("inconsistent", 30, 200, "c"),
    ]
    assert false_alarms([spike, stuck], true + false) == false
    assert not detects(flag("too_slow", 0, 0, "b"), stuck)


def test_held_out_vehicles_are_hidden_whole_and_alone_make_the_truth(road):
    everyone = road.trajectories()
    case = held_out(road.scenario.segment(), road.raster, everyone, 0.2, seed=0)
    seen = np.isin(everyone.vehicle_id, list(set(case.probes.vehicle_id)))
    assert seen.sum() == len(case.probes) == pytest.approx(0.8 * len(everyone), rel=0.1)
    hidden = everyone[~seen]
    cells = set(zip(hidden.position_m // 10, hidden.time_s // 5, strict=True))
    assert cells == set(map(tuple, np.argwhere(~np.isnan(case.truth))))


def test_a_larger_draw_holds_the_smaller_and_another_seed_draws_others(road):
    everyone = road.trajectories()

    def vehicles(share, seed):
        case = drawn(road.scenario.segment(), road.raster, everyone, road.truth, share, seed)
        return set(case.probes.vehicle_id)

    assert len(vehicles(0.1, 0)) == round(0.1 * len(set(everyone.vehicle_id)))
    assert vehicles(0.05, 0) < vehicles(0.1, 0) != vehicles(0.1, 1)


def test_a_baseline_is_scored_on_the_maps_that_replay_publishes_for_it(road):
    case = Case(road.scenario.segment(), road.raster, road.probes, road.truth, NO_TRIPS)
    settings = EstimatorSettings(method="asm")
    direct = Variant("asm", settings).stream(case, every=3)
    replayed = MapHistory(case.raster, direct.ticks)
    for output in outputs(Estimator(case.segment, settings), case.probes):
        replayed.add_output(output)
    for age, speed_kmh in direct.speed_kmh.items():
        assert np.isfinite(speed_kmh).any()
        np.testing.assert_allclose(speed_kmh, replayed.speed_kmh[age], atol=0.06)


@pytest.mark.parametrize("method", ["asm", "wavegrid"])
def test_no_method_sees_a_report_before_it_arrives(method):
    time_s = np.arange(0.5, 200)
    speed_kmh = np.where(time_s < 100, 80, 10)
    probes = Probes.of(time_s, np.full(200, 5.0), speed_kmh, detector=True, arrival_s=time_s + 40)
    raster = Raster(SEGMENT.cells, SEGMENT.cell_m, 0.0, 48, 5.0)
    case = Case(SEGMENT, raster, probes, np.zeros((SEGMENT.cells, 48)), NO_TRIPS)
    contender = Variant(method, EstimatorSettings(method=method, asm_time_s=20))
    live_kmh = contender.stream(case).speed_kmh["live"][0]
    assert np.isnan(live_kmh[:8]).all()
    assert live_kmh[8:28] == pytest.approx(80, abs=1)
    assert live_kmh[47] < 60


def test_tuning_finds_widths_far_from_the_diagonal():
    def score(contender, case, every):
        space_m, time_s = contender.settings.asm_space_m, contender.settings.asm_time_s
        return Scored({"live": np.hypot(np.log(space_m / 360), np.log(time_s / 3))}, np.empty(0))

    case = Case(SEGMENT, RASTER, PROBES, steady([50] * 4), NO_TRIPS)
    best, _ = tuned_asm(Variant("asm", EstimatorSettings(method="asm")), [case], score, 1)
    assert (best.settings.asm_space_m, best.settings.asm_time_s) == (360, 3)
