from collections import Counter
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest

from wavegrid.lab.simulator import SOME_FAULTS, Scenario, episodes, simulate
from wavegrid.lab.simulator.single_lane import Trip
from wavegrid.lab.simulator.truth import true_speeds
from wavegrid.model.errors import WavegridError
from wavegrid_solver.raster import Raster


def measured_wave(simulation, cells_apart=30):
    """The speed at which the truth best lines up with itself further upstream, and how well."""
    upstream, downstream = simulation.truth[:-cells_apart], simulation.truth[cells_apart:]
    fits = [0.0]
    for lag in range(1, 40):
        later, earlier = upstream[:, lag:], downstream[:, :-lag]
        both = np.isfinite(later + earlier)
        fits.append(np.corrcoef(later[both], earlier[both])[0, 1])
    lag = int(np.argmax(fits))
    before, best, after = fits[lag - 1 : lag + 2]
    lag += (before - after) / (2 * (before - 2 * best + after))
    return -3.6 * cells_apart * simulation.raster.cell_m / (5 * lag), best


@pytest.fixture(scope="module")
def clean():
    return simulate(Scenario())


@pytest.fixture(scope="module")
def faulty():
    return simulate(Scenario(faults=SOME_FAULTS))


@pytest.mark.parametrize("wave_speed_kmh", [-12, -18, -24])
def test_waves_run_at_the_speed_asked_for(wave_speed_kmh):
    speed_kmh, _ = measured_wave(simulate(Scenario(wave_speed_kmh=wave_speed_kmh, seed=7)))
    assert speed_kmh == pytest.approx(wave_speed_kmh, rel=0.06)


def test_traffic_stops_and_goes_and_its_waves_change_as_they_travel(clean):
    assert np.mean(clean.truth < 5) > 0.02
    assert np.mean(clean.truth > 70) > 0.05
    assert 0.5 < measured_wave(clean, cells_apart=80)[1] < 0.9


def test_nobody_reverses_or_touches_the_car_ahead(clean):
    for ahead, behind in pairwise(clean.trips):
        _, here, there = np.intersect1d(ahead.time_s, behind.time_s, return_indices=True)
        assert np.all(ahead.position_m[here] - behind.position_m[there] > 4)
        assert np.all(np.diff(behind.position_m) >= 0)


def test_free_flow_has_no_congestion_but_drivers_differ():
    simulation = simulate(Scenario(free_flow=True, duration_s=600))
    assert np.nanmin(simulation.truth) > 70
    assert 4 < np.std([trip.speed_kmh.mean() for trip in simulation.trips]) < 10


def test_the_truth_is_distance_over_time_even_in_cells_crossed_within_one_step():
    time_s = np.arange(0, 5.5, 0.5)
    trips = [
        Trip(n, time_s, time_s * mps, np.full(11, mps * 3.6)) for n, mps in enumerate([10, 30])
    ]
    truth = true_speeds(trips, Raster(cells=60, cell_m=3, start_s=0, ticks=1))[:, 0]
    assert truth[:16] == pytest.approx(54)
    assert truth[17:50] == pytest.approx(108)
    assert np.isnan(truth[50:]).all()


def test_share_interval_and_noise_are_as_asked():
    scenario = Scenario(duration_s=900, share=0.3, interval_s=3, noise_kmh=2)
    simulation = simulate(scenario)
    probes, everyone = simulation.probes, simulation.trajectories()
    assert len(set(probes.vehicle_id)) / len(set(everyone.vehicle_id)) == pytest.approx(
        0.3, abs=0.06
    )
    assert np.diff(probes.time_s[probes.vehicle_id == probes.vehicle_id[500]]) == pytest.approx(3)
    exact = simulate(replace(scenario, noise_kmh=0)).probes
    moving = exact.speed_kmh > 10
    assert np.std((probes.speed_kmh - exact.speed_kmh)[moving]) == pytest.approx(2, rel=0.1)


def test_the_seed_decides_everything(clean):
    assert np.array_equal(simulate(Scenario()).probes.speed_kmh, clean.probes.speed_kmh)
    assert not np.array_equal(simulate(Scenario(seed=1)).truth, clean.truth, equal_nan=True)


def test_faults_are_labelled_and_leave_the_truth_alone(clean, faulty):
    assert Counter(fault.kind for fault in faulty.faults) == {
        **{"too_slow": 4, "too_fast": 4},
        **{"stuck": 1, "scaled": 1, "flooding": 1, "parked": 1},
    }
    assert np.array_equal(clean.truth, faulty.truth, equal_nan=True)


def test_each_fault_does_what_its_label_says(clean, faulty):
    def speeds(probes, fault):
        during = (probes.time_s >= fault.start_s) & (probes.time_s <= fault.end_s)
        return probes.speed_kmh[during & (probes.vehicle_id == fault.vehicle_id)]

    for fault in faulty.faults:
        false, true = speeds(faulty.probes, fault), speeds(clean.probes, fault)
        if fault.kind == "flooding":
            assert len(false) > 40 * len(true)
        elif fault.kind == "parked":
            assert (len(false), false.max(), len(true)) == (240, 0, 0)
        else:
            expected = {"too_slow": true - 50, "too_fast": true + 80, "stuck": 0 * true}
            assert false == pytest.approx(expected.get(fault.kind, true / 1.609344), abs=0.01)


def test_episodes_join_into_one_unbroken_run():
    parts = list(islice(episodes(Scenario(duration_s=100)), 3))
    whole = simulate(Scenario(duration_s=300))
    assert np.allclose(np.hstack([part.truth for part in parts]), whole.truth, equal_nan=True)
    joined = sum(len(part.probes) for part in parts)
    assert joined == pytest.approx(len(whole.probes), abs=3)


@pytest.mark.parametrize(
    "wrong", [{"wave_speed_kmh": 18}, {"share": 5}, {"length_m": np.nan}, {"seed": -1}]
)
def test_an_impossible_scenario_is_refused_by_name(wrong):
    with pytest.raises(WavegridError, match=next(iter(wrong))):
        Scenario(**wrong)
