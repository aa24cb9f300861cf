import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tests.helpers.trips import ROAD, encoded, run, steady, stopping, together
from wavegrid import Estimator, Output
from wavegrid.estimator.speeds import warm_solver
from wavegrid.lab.simulator import Scenario, simulate


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_has_one_thread_in_a_solve_and_the_hosts_number_after_it(monkeypatch):
    during, solve = [], warm_solver.solve
    monkeypatch.setattr(
        warm_solver, "solve", lambda *a: (during.append(blas_threads()), solve(*a))[1]
    )
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        run(steady(20)[:15])
        assert blas_threads() == before != {1}
    assert during == [{1}] * 3


@pytest.mark.parametrize("failures", [1, 2])
def test_a_numerical_failure_restarts_the_solver_cold(monkeypatch, failures):
    estimator, probes = Estimator(ROAD), steady(100)
    estimator.push(probes[:100])
    solve, left = warm_solver.solve, [failures]

    def failing(problem, state, *arguments):
        solution = solve(problem, state, *arguments)
        if left[0]:
            left[0] -= 1
            state.low_rank[3, 3] = np.nan
        return solution

    monkeypatch.setattr(warm_solver, "solve", failing)
    first, *later = estimator.push(probes[100:]).maps
    assert estimator.counts["restarts"] == failures
    assert first.status == ("live" if failures == 1 else "no_data")
    assert all(m.speed_kmh == pytest.approx(72, abs=1) for m in later)


def test_shedding_solves_one_tick_in_six_and_skipping_publishes_none():
    scenario = Scenario(length_m=1000, duration_s=600)
    segment, probes = scenario.segment("road"), simulate(scenario).probes
    estimator = Estimator(segment)
    estimator.skip_before_s, estimator.shed_before_s = 303, 423
    output = estimator.push(probes)
    assert output.maps[0].time_s == 305
    assert [m.time_s for m in output.maps[:25] if not m.shed] == [305, 335, 365, 395, 425]
    assert estimator.counts["shed"] == 20 == len(output.maps) - len(output.solves)
    unhurried = next(m for m in run(probes, segment=segment).maps if m.id == output.maps[-1].id)
    assert np.sqrt(np.mean((output.maps[-1].live_speed_kmh - unhurried.live_speed_kmh) ** 2)) < 3


def test_sigma_grows_into_the_forecast_and_with_the_age_of_the_data():
    estimator = Estimator(ROAD)
    fresh = estimator.push(steady(200)[:-30]).maps[-1]
    old = estimator.advance(500).maps[-1]
    assert (np.diff(fresh.sigma_kmh[fresh.live_row :], axis=0) >= 0).all()
    assert fresh.sigma_kmh[-1].mean() > 1.3 * fresh.live_sigma_kmh.mean()
    assert old.live_sigma_kmh.min() > 2 * fresh.live_sigma_kmh.min()


def test_a_segments_maps_do_not_depend_on_the_others_in_its_process():
    scenarios = [
        Scenario(length_m, duration_s=200, seed=seed)
        for seed, length_m in enumerate((900, 900, 2000))
    ]
    feeds = [simulate(scenario).probes for scenario in scenarios]
    alone = run(feeds[0], segment=scenarios[0].segment())
    estimators, outputs = (
        [Estimator(each.segment()) for each in scenarios],
        [Output(), Output(), Output()],
    )
    for tick in range(40):
        for estimator, probes, output in zip(estimators, feeds, outputs, strict=True):
            output.extend(estimator.push(probes[probes.time_s // 5 == tick]))
    outputs[0].extend(estimators[0].flush())
    assert encoded(outputs[0]) == encoded(alone)


def test_free_flow_takes_one_iteration_a_tick_and_a_new_standstill_takes_more():
    probes = together(steady(180, speed_kmh=108), stopping("first", 200, 600, 300))
    iterations = {solve.time_s: solve.iterations for solve in run(probes).solves}
    assert {iterations[time_s] for time_s in range(100, 180, 5)} == {1}
    assert max(iterations[time_s] for time_s in range(220, 240, 5)) > 1
