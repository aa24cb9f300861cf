import numpy as np
import pytest

from wavegrid import Estimator, EstimatorSettings
from wavegrid.estimator.speeds import warm_solver
from wavegrid.estimator.speeds.ablation import Ablation
from wavegrid.lab.simulator import Scenario, simulate


def live_error(scenario, road, settings=None, **terms):
    """RMSE after ten minutes, the share of errors within 1.645 sigma, and the estimator."""
    estimator = Estimator(scenario.segment("road"), settings, terms=Ablation(**terms))
    maps = [m for m in estimator.push(road.probes).maps if m.time_s > 600]
    errors = np.array([m.live_speed_kmh - road.truth[:, round(m.time_s / 5) - 1] for m in maps])
    inside = np.abs(errors) <= 1.645 * np.array([m.live_sigma_kmh for m in maps])
    return np.sqrt(np.nanmean(errors**2)), inside[~np.isnan(errors)].mean(), estimator


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"wave_speed_kmh": -12}, {"wave_speed_kmh": -24}, {"free_flow": True}]
)
def test_a_new_road_needs_no_tuning(options):
    scenario = Scenario(duration_s=1800, seed=11, **options)
    road = simulate(scenario)
    learnt_kmh, inside_90, estimator = live_error(scenario, road)
    plain_kmh = live_error(scenario, road, correction=False)[0]
    assert plain_kmh < 0.95 * live_error(scenario, road, correction=False, learning=False)[0]
    assert learnt_kmh < live_error(scenario, road, EstimatorSettings(method="asm"))[0]
    assert 0.85 <= inside_90 <= 0.97
    if not scenario.free_flow:
        found_kmh = estimator._method.covariance.waves.speed_kmh
        assert found_kmh == pytest.approx(scenario.wave_speed_kmh, rel=0.1)


def test_learning_runs_half_as_often_once_it_has_settled_and_after_a_restart(monkeypatch):
    monkeypatch.setattr(warm_solver, "SETTLED_ROUNDS", 5)
    scenario = Scenario(600, duration_s=900, share=0.2)
    probes, estimator = simulate(scenario).probes, Estimator(scenario.segment())
    changed_s = []
    for tick in range(180):
        if tick == 120:
            estimator = Estimator.restore(estimator.checkpoint(), scenario.segment())
        before = estimator._method.covariance
        estimator.push(probes[probes.time_s // 5 == tick])
        changed_s += [5 * tick] * (estimator._method.covariance != before)
    gaps_s = np.diff(changed_s).tolist()
    assert set(gaps_s[:4]) == {30}
    assert set(gaps_s[5:]) == {60}
