import numpy as np
import pytest
from scipy import fft

from wavegrid_solver.covariance import default_covariance
from wavegrid_solver.grid import ObliqueGrid


@pytest.mark.parametrize("wave_speed_kmh", [-12, -18, -24])
def test_the_spectrum_is_positive_and_is_that_of_the_formula(wave_speed_kmh):
    grid = ObliqueGrid(0, 20_000, 1_500, 5, -18)
    covariance = default_covariance(wave_speed_kmh)
    spectrum = covariance.spectrum(grid)
    row, column = np.meshgrid(np.arange(-30, 31, 3), np.arange(-40, 41, 4))
    dx_m, dt_s = row * grid.row_m, column * grid.tick_s
    formula = sum(
        share * np.exp(-np.hypot(dx_m / range_m, (dt_s - 3.6 * dx_m / speed_kmh) / range_s))
        for share, speed_kmh, range_m, range_s in covariance.patterns
    )
    assert spectrum.min() > 0
    np.testing.assert_allclose(fft.irfft2(spectrum, grid.shape)[row, column], formula, atol=0.025)
