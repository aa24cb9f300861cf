import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import huber

from wavegrid_solver.prox import robust_fit, shrink_singular_values


@given(st.floats(-90, 90), st.floats(-90, 90), st.floats(0.1, 50), st.floats(1, 20))
def test_the_data_step_minimises_hubers_loss(start, observed, weight, threshold):
    rho = 2.0
    fitted, sparse = robust_fit(start, observed, weight, threshold, rho, 1.0)
    best = minimize_scalar(
        lambda x: weight * huber(threshold, observed - x) + rho / 2 * (x - start) ** 2, tol=1e-12
    )
    assert fitted == pytest.approx(best.x, abs=1e-3)
    residual = observed - fitted
    assert sparse == pytest.approx(np.sign(residual) * max(abs(residual) - threshold, 0), abs=1e-6)


@pytest.mark.parametrize("kept", [0, 2, 20])
def test_the_singular_value_step_agrees_with_an_svd(kept):
    tiles = np.random.default_rng(0).normal(size=(3, 8, 30)).astype(np.float32)
    left, values, right = np.linalg.svd(tiles, full_matrices=False)
    values[:, kept:] = np.maximum(values[:, kept:] - 4.5, 0)
    expected = left * values[:, None] @ right
    np.testing.assert_allclose(shrink_singular_values(tiles, 4.5, kept), expected, atol=1e-4)
