"""Queues whose fronts stand still, on a road that is unlike every training road."""

from itertools import product

import numpy as np
import pytest

from tests.helpers.drawn_road import SEGMENT, TICKS, drawn_lanes, drawn_probes
from tests.helpers.trips import run
from wavegrid import Estimator
from wavegrid.estimator.speeds import corrected_rows
from wavegrid_solver.baselines.asm import asm_speeds
from wavegrid_solver.raster import Raster

LEAD = 12
SCORED = np.arange(48, TICKS - LEAD - 1, 7)  # From the start of the fifth minute


def error_kmh(forecasts):
    return np.sqrt(np.mean((np.array(forecasts) - drawn_lanes().mean_kmh().T[SCORED + LEAD]) ** 2))


def our_error_kmh(probes):
    maps = {round(m.time_s / 5) - 1: m for m in run(probes, segment=SEGMENT).maps}
    return error_kmh([maps[tick].speed_kmh[maps[tick].live_row + LEAD] for tick in SCORED])


def asm_error_kmh(probes, space_m, time_s):
    def forecast(tick):
        now_s = (tick + 1) * 5
        known = probes[(probes.received_s < now_s) & (probes.time_s > now_s - 600)]
        columns = known.time_s, known.position_m, known.speed_kmh
        raster = Raster(SEGMENT.cells, SEGMENT.cell_m, (tick + LEAD) * 5.0, 1, 5.0)
        return asm_speeds(*columns, raster, space_m=space_m, time_width_s=time_s)[:, 0]

    return error_kmh([forecast(tick) for tick in SCORED])


@pytest.mark.parametrize("headway_s", [15, 40])
def test_the_forecast_beats_asm_that_is_tuned_there(headway_s):
    probes = drawn_probes(headway_s)
    widths = product((10, 20, 40, 75, 150), (10, 20, 40, 80))
    tuned_kmh, *best = min((asm_error_kmh(probes, *each), *each) for each in widths)
    ours_kmh = our_error_kmh(probes)
    print(f"{ours_kmh:.2f} against {tuned_kmh:.2f} km/h for ASM at {best}")
    assert ours_kmh < tuned_kmh


def test_learning_that_the_pattern_stands_improves_the_forecast(monkeypatch):
    probes = drawn_probes(15)
    learnt_kmh = our_error_kmh(probes)
    monkeypatch.setattr(corrected_rows, "standing_share", lambda sums, _: 0 * sums[0].astype("f4"))
    assert learnt_kmh < 0.97 * our_error_kmh(probes)


def test_what_was_learnt_survives_a_restart():
    probes, first = drawn_probes(15).by_arrival(), Estimator(SEGMENT)
    first.push(probes[probes.received_s < 600])
    second = Estimator.restore(first.checkpoint(), SEGMENT)
    later = probes[(probes.received_s >= 600) & (probes.received_s < 630)]
    kept, restored = (each.push(later).maps[-1].speed_kmh[-1] for each in (first, second))
    assert np.sqrt(np.mean((kept - restored) ** 2)) < 0.5
