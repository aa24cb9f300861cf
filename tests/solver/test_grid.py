import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wavegrid_solver.grid import ObliqueGrid, locate, wave_tiles
from wavegrid_solver.resampler import Resampler

GRID = ObliqueGrid(start_m=0, length_m=500, ticks=60, tick_s=5, wave_speed_kmh=-18)


@given(st.floats(-30, -8), st.floats(1, 30), st.integers(0, 9), st.integers(0, 59))
def test_the_centre_of_a_cell_is_located_in_that_cell(wave_speed_kmh, tick_s, row, column):
    grid = ObliqueGrid(-100, 2600, 60, tick_s, wave_speed_kmh)
    assert locate(grid.lattice, *grid.centres(row, column)) == (row, column)


def test_all_the_reports_on_one_wave_fall_in_one_column_of_the_low_rank_matrix():
    cells = [locate(GRID.lattice, 201 - at_m / 5, at_m) for at_m in np.linspace(0, 499, 200)]
    (tile,) = wave_tiles(GRID)
    waves = {np.flatnonzero(tile[r] == r * GRID.shape[1] + c)[0] for r, c in cells}
    assert len(waves) == 1


@pytest.mark.parametrize("length_m", [10, 621, 801, 6440, 50_000])
def test_the_tiles_cover_every_row_of_the_road_once(length_m):
    grid = ObliqueGrid(0, length_m, 82, 5, -18)
    cells = wave_tiles(grid).ravel()
    assert len(np.unique(cells)) == len(cells)
    assert np.isin(np.arange(grid.rows * grid.shape[1]), cells).all()


def test_the_grid_grows_in_proportion_to_the_road():
    short, long = (ObliqueGrid(0, length_m, 82, 5, -18).shape for length_m in (2_000, 20_000))
    assert long[1] == short[1]
    assert long[0] < 10 * short[0]


@pytest.mark.parametrize("oblique", [True, False])
def test_a_plane_comes_back_exactly_on_the_ordinary_grid(oblique):
    grid = ObliqueGrid(0, 500, 60, 5, -18, oblique)
    time_s, position_m = grid.centres(*np.indices((grid.rows, grid.ticks)))
    centres_m = np.arange(13.5, 487, 3)
    back = Resampler(grid, centres_m)((0.3 * time_s + 0.1 * position_m).astype(np.float32))
    np.testing.assert_allclose(back, 0.3 * time_s[0, 1:-1] + 0.1 * centres_m[:, None], atol=1e-3)


def test_a_sharp_wave_stays_where_it_is_between_two_rows():
    field = np.zeros((GRID.rows, GRID.ticks), np.float32)
    field[np.arange(GRID.rows), 40 - np.arange(GRID.rows)] = 1
    back = Resampler(GRID, np.array([12.5 + 25 * 4.25]))(field)[0]
    np.testing.assert_allclose(back[[34, 35]], [0.25, 0.75])
    assert back.sum() == pytest.approx(1)
