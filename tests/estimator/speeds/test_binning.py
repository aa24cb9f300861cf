import numpy as np
import pytest

from wavegrid.estimator.speeds import background
from wavegrid.estimator.speeds.binning import NO_SAMPLES, PATH, REPORT, Samples, binned
from wavegrid.estimator.speeds.window import Window
from wavegrid_solver.grid import ObliqueGrid

GRID = ObliqueGrid(0, 5000, 60, 5, -18)


def bin_all(*samples):
    """Each is a time, a position, a speed, a weight, being confirmed, a source and a kind."""
    columns = zip(zip(*samples, strict=True), NO_SAMPLES, strict=True)
    return binned(Samples(*(np.array(a, b.dtype) for a, b in columns)), GRID.lattice, 0.0)


def sums(cells):
    return np.column_stack([cells.weight, cells.weighted_kmh, cells.confirmed]).tolist()


def test_a_cell_has_one_entry_for_each_kind_and_the_source_of_its_newest_sample():
    cells = bin_all(
        (13, 60, 50, 1, 1, 7, REPORT),
        (12, 62, 20, 0.5, 0, 9, REPORT),
        (12, 64, 40, 0.25, 1, 9, PATH),
    )
    assert (cells.row.tolist(), cells.column.tolist()) == ([2, 2], [2, 2])
    assert (cells.kind.tolist(), cells.source.tolist()) == ([REPORT, PATH], [8, 8])
    assert sums(cells) == [[1.5, 60, 1], [0.25, 10, 0.25]]


def test_reports_with_no_weight_share_one_pass_in_a_cell():
    cells = bin_all(*((12, 62, speed_kmh, np.nan, 0, 0, REPORT) for speed_kmh in (30, 40, 80)))
    assert sums(cells) == [[1, 50, 0]]


@pytest.mark.parametrize("together", [True, False])
def test_a_cell_s_weight_does_not_depend_on_which_report_came_last(together):
    def passes(anonymous_s):
        samples = sorted([(12, 62, 50, 0.7, 1, 7, REPORT), (anonymous_s, 62, 90, 1, 0, 0, REPORT)])
        window = Window(GRID)
        for batch in [samples] if together else [samples[:1], samples[1:]]:
            window.add(bin_all(*batch))
        return window.observations(np.zeros(GRID.rows, np.float32), 1.0).passes.tolist()

    assert passes(11.8) == passes(12.2) == pytest.approx([1.7])


def test_the_oldest_column_comes_first_even_from_before_the_window():
    cells = bin_all((12, 62, 50, 1, 1, 7, REPORT), (-8, 162, 50, 1, 1, 7, REPORT))
    assert (cells.row.tolist(), cells.column.tolist()) == ([6, 2], [-2, 2])


def test_the_background_is_a_mean_that_falls_off_with_distance():
    rows, speeds_kmh = np.array([3, 40, 150]), np.array([20, 100, 60])
    usual = background.BackgroundSpeed(GRID)
    samples = (
        (12, 25 * row + 12, kmh, 1, 1, 7, REPORT) for row, kmh in zip(rows, speeds_kmh, strict=True)
    )
    usual.add(bin_all(*samples), 1)
    kernel = np.exp(-np.arange(GRID.rows) * 25 / background.SMOOTHING_M) * (
        np.arange(GRID.rows) <= 64
    )
    weight = kernel[np.abs(np.arange(GRID.rows)[:, None] - rows)] / (2 * kernel.sum() - 1)
    prior = background.PRIOR_PASSES
    expected = (weight @ speeds_kmh + prior * 60) / (weight.sum(axis=1) + prior)
    assert usual.speed_kmh(binned(NO_SAMPLES, GRID.lattice, 0.0)) == pytest.approx(expected)


def test_a_sample_from_before_a_silence_of_centuries_takes_no_room():
    cells = bin_all((-1e10, 62, 50, 1, 1, 7, REPORT), (12, 62, 50, 1, 1, 7, REPORT))
    assert cells.column.tolist() == [-1024, 2]
