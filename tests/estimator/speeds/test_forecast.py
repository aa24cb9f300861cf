"""The FFT joins the grid's edges, and a long forecast must not reach round to the other side."""

import numpy as np
import pytest

from tests.helpers.trips import run
from wavegrid import EstimatorSettings, Probes, Segment
from wavegrid_solver import grid

SEGMENT = Segment(id="road", length_m=3000, cell_m=100)


def forecast_kmh(tick_s, rows):
    """The road is free, then jammed for four minutes, and has been free again for five."""
    time_s, position_m = np.mgrid[1:1800:5, 25:3000:150].reshape(2, -1)
    speed_kmh = np.where((time_s > 1260) & (time_s < 1500), 10, 100)
    settings = EstimatorSettings(tick_s=tick_s, history_rows=4, forecast_rows=rows)
    output = run(Probes.of(time_s, position_m, speed_kmh), segment=SEGMENT, settings=settings)
    return output.maps[-1].speed_kmh[-rows:]


@pytest.mark.parametrize(("tick_s", "rows"), [(30, 36), (30, 12), (10, 36)])
def test_a_long_forecast_does_not_show_the_old_jam(tick_s, rows, monkeypatch):
    forecast = forecast_kmh(tick_s, rows)
    monkeypatch.setattr(grid, "PADDING_S", 4000.0)
    grid.wave_tiles.cache_clear()
    unwrapped = forecast_kmh(tick_s, rows)
    grid.wave_tiles.cache_clear()
    assert forecast.min() > 60
    assert forecast == pytest.approx(unwrapped, abs=10)
