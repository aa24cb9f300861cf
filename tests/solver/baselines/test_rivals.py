"""The paper's rivals: identities, and waves that each must find between sparse vehicles."""

from functools import partial

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from wavegrid_solver.baselines.asm import asm_speeds
from wavegrid_solver.baselines.psm import psm_speeds
from wavegrid_solver.baselines.sd_asm import sd_asm_speeds
from wavegrid_solver.baselines.sth_lrtc import Hankel, sth_lrtc_speeds
from wavegrid_solver.baselines.tiles import in_tiles
from wavegrid_solver.raster import Raster

RASTER = Raster(cells=30, cell_m=20, start_s=1.7e9, ticks=60)
WIDTHS = {"space_m": 50, "time_width_s": 4}


def lwr_cg(*arguments):
    from wavegrid_solver.baselines.lwr_cg import lwr_cg_speeds

    return lwr_cg_speeds(*arguments, steps=400)


RIVALS = [
    pytest.param(psm_speeds, id="psm"),
    pytest.param(partial(sd_asm_speeds, **WIDTHS), id="sd-asm"),
    pytest.param(sth_lrtc_speeds, id="sth-lrtc"),
    pytest.param(lwr_cg, id="lwr-cg", marks=[pytest.mark.slow, pytest.mark.torch]),
]


def waves_kmh(time_s, position_m):
    return 35 + 20 * np.sin(2 * np.pi * (time_s - RASTER.start_s + position_m / 5) / 150)


def vehicles():
    position_m = np.tile(RASTER.centres_m, 12)
    entered_s = np.arange(-60, 300, 30) + np.random.default_rng(0).uniform(0, 30, 12)
    time_s = RASTER.start_s + np.repeat(entered_s, RASTER.cells) + position_m / 10
    return time_s, position_m, waves_kmh(time_s, position_m)


@pytest.mark.parametrize("rival", RIVALS)
def test_it_finds_the_waves_between_the_vehicles(rival):
    truth = waves_kmh(RASTER.centres_s, RASTER.centres_m[:, None])
    error = rival(*vehicles(), RASTER) - truth
    assert np.sqrt(np.mean(error**2)) < 0.25 * truth.std()


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize("speed_kmh", [0.0, 100.0])
def test_one_report_fills_even_the_smallest_road_and_none_gives_nan(rival, speed_kmh):
    for raster in (Raster(1, 20, 0, 1), Raster(8, 20, 0, 9)):
        one = np.array([[2.0], [5.0], [speed_kmh]])
        assert rival(*one, raster) == pytest.approx(speed_kmh, abs=3.1)  # PSM's floor is 3.
        assert np.isnan(rival(*np.empty((3, 0)), raster)).all()


def test_on_a_fine_grid_the_sheared_filter_is_asm():
    fine = Raster(RASTER.cells, RASTER.cell_m, RASTER.start_s, 600, tick_s=0.5)
    sheared, plain = (each(*vehicles(), fine, **WIDTHS) for each in (sd_asm_speeds, asm_speeds))
    assert sheared == pytest.approx(plain, abs=0.5)


def test_psm_keeps_the_edge_of_a_jam_sharper_than_asm_with_the_same_widths():
    time_s, position_m, _ = vehicles()
    truth = np.where(waves_kmh(RASTER.centres_s, RASTER.centres_m[:, None]) < 35, 5, 90)
    columns = time_s, position_m, np.where(waves_kmh(time_s, position_m) < 35, 5.0, 90.0)
    psm, asm = (
        np.abs(each(*columns, RASTER, space_m=100, time_width_s=8) - truth).mean()
        for each in (psm_speeds, asm_speeds)
    )
    assert psm < 0.9 * asm


def test_the_hankel_threshold_is_that_of_the_matrix_of_patches():
    field, patch = np.random.default_rng(0).normal(size=(12, 17)).astype(np.float32), (3, 4)
    patches = sliding_window_view(field, patch)
    left, values, right = np.linalg.svd(patches.reshape(-1, 12), full_matrices=False)
    threshold = values[9]
    values[6:] = np.maximum(values[6:] - threshold, 0)
    shrunk = ((left * values) @ right).reshape(patches.shape)
    sums, copies = np.zeros((2, *field.shape))
    for i, j in np.ndindex(patches.shape[:2]):
        sums[i : i + 3, j : j + 4] += shrunk[i, j]
        copies[i : i + 3, j : j + 4] += 1
    found = Hankel(field.shape, patch).threshold(field, threshold)
    assert found == pytest.approx(sums / copies, abs=1e-4)


def test_tiles_cover_the_matrix_and_leave_a_long_gap_unknown():
    matrix = np.random.default_rng(0).uniform(1, 9, (23, 100))
    assert in_tiles(matrix, (10, 15), list) == pytest.approx(matrix)
    matrix[:, 20:80] = np.nan
    filled = in_tiles(matrix, (10, 15), lambda tiles: [np.ones_like(tile) for tile in tiles])
    assert np.isnan(filled[:, 40:60]).all()
    assert filled[:, :21] == pytest.approx(1)
