import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from wavegrid_solver.fourier import filtered, fitting_size, kernel_of

SIDES = st.integers(1, 400).map(fitting_size)


@given(SIDES, SIDES)
def test_it_agrees_with_scipy(rows, columns):
    field, other = np.random.default_rng(0).normal(size=(2, rows, columns))
    spectrum = fft.rfft2(other).real
    expected = fft.irfft2(fft.rfft2(field) * spectrum, field.shape)
    found = filtered(field.astype("f4"), spectrum.astype("f4", order="C"))
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def test_a_kernel_comes_back_from_its_spectrum():
    row, column = np.indices((20, 45))
    kernel = np.exp(-np.minimum(row, 20 - row) / 3 - np.minimum(column, 45 - column) / 7)
    spectrum = fft.rfft2(kernel).real.astype("f4", order="C")
    np.testing.assert_allclose(kernel_of(spectrum, kernel.shape), kernel, atol=1e-5)


def test_a_grid_has_the_size_that_it_has_in_older_checkpoints():
    sizes = range(1, 5_000)
    assert list(map(fitting_size, sizes)) == [fft.next_fast_len(n, real=True) for n in sizes]


@pytest.mark.parametrize(("shape", "cause"), [((14, 8), "prime factor"), ((14, 10), "is not for")])
def test_shapes_that_it_cannot_take_are_refused(shape, cause):
    with pytest.raises(ValueError, match=cause):
        filtered(np.zeros(shape, "f4"), np.ones((14, 5), "f4"))
