"""Warnings, on a road of 3 km with one queue from 2,000 to 2,200 m."""

import json
from types import SimpleNamespace

import numpy as np
from typer.testing import CliRunner

from wavegrid.cli.main import build_app
from wavegrid.lab.evaluation.drivers import of_vehicles, through_mean_speeds
from wavegrid.lab.evaluation.warnings import Signs, WarningCounts, drives
from wavegrid.model.probes import Probes
from wavegrid_solver.raster import Raster

RASTER = Raster(cells=30, cell_m=100, start_s=1000, ticks=94)
SIGNS_M = [250, 500, 750, 1000, 1250, 1500, 1750]
REACHES_QUEUE = [False] * 4 + [True] * 3


def lanes(count=3):
    speed_kmh = np.full((count, RASTER.cells, RASTER.ticks), 100.0)
    speed_kmh[0, 20:22] = 10
    return speed_kmh


def test_one_slow_lane_within_reach_is_a_hazard_and_an_empty_road_is_clear():
    speed_kmh = lanes()
    speed_kmh[:, :8] = np.nan
    road = drives(speed_kmh, 100, 5)
    assert road.signs_m.tolist() == SIGNS_M
    assert road.ticks.tolist() == list(range(60, 70))
    assert (road.hazard == REACHES_QUEUE).all()
    assert (road.clear == ~road.hazard).all()


def test_a_queue_counts_where_it_is_when_the_driver_gets_there():
    speed_kmh = lanes()
    speed_kmh[0, :, :66] = 100  # It forms 25 s after the first drivers pass their signs.
    assert drives(speed_kmh, 100, 5).hazard[0].tolist() == [False] * 4 + [True, True, False]


def test_each_kind_of_sign_is_counted_and_a_missing_map_is_no_warning():
    signs = Signs(drives(lanes(), 100, 5), 5, RASTER.start_s)
    queues, chance = [SimpleNamespace(back_m=2300, front_m=2400)], (np.arange(30) >= 10) * 0.5
    for tick in range(61, 94):
        time_s = RASTER.start_s + 5 * (tick + 1)
        signs.add(SimpleNamespace(time_s=time_s, cell_m=100, queues=queues, slow_ahead=chance))
    assert signs.by_slow_ahead() == WarningCounts(hazards=30, missed=3, clear=40, false=9)
    assert signs.by_queues() == WarningCounts(hazards=30, missed=12, clear=40, false=0)


def test_an_unknown_mean_speed_is_not_taken_for_free_flow():
    jam = np.full((RASTER.cells, RASTER.ticks), 20.0)
    jam[::2] = np.nan
    assert through_mean_speeds(jam, RASTER).met.all()
    assert not through_mean_speeds(jam, RASTER).hazard.any()
    assert not through_mean_speeds(jam * np.nan, RASTER).clear.any()


def test_a_held_out_vehicle_is_scored_as_far_as_its_track_goes():
    position_m = np.arange(0, 2100, 50.0)
    trip = Probes.of(1300 + position_m / 50, position_m, np.where(position_m < 2000, 99, 9), "a")
    road = of_vehicles(trip, RASTER)
    assert road.hazard.sum(axis=0).tolist() == REACHES_QUEUE
    assert road.ticks[road.clear.nonzero()[0]].tolist() == [60, 61, 62, 63]
    cut_short = of_vehicles(trip[trip.position_m < 1600], RASTER)
    assert (cut_short.hazard.sum(), cut_short.clear.sum()) == (0, 2)


def test_evaluate_scores_the_warnings_of_a_simulated_exit_lane(tmp_path):
    def run(command):
        done = CliRunner().invoke(build_app(), command.split(), catch_exceptions=False)
        assert done.exit_code == 0, done.output

    def scores(flags):
        run(f"evaluate {tmp_path}/probes.csv --method wavegrid --out {tmp_path}/out {flags}")
        return json.loads((tmp_path / "out/results.json").read_text())["results"][0]["mean"]

    road = "--bottleneck exit-lane --lanes 3 --length-m 2500 --cell-m 50 --duration-s 900"
    run(f"simulate {road} --interval-s 3 --out {tmp_path}")
    by_lane = scores(f"--truth {tmp_path}/truth.npy")
    assert min(by_lane["hazards"], by_lane["clear_drives"]) > 100
    assert by_lane["listed_false"] < 0.2
    assert "warning_missed" in (tmp_path / "out/results.md").read_text()
    held_out = scores("--draws 1 --hold-out 0.4 --length-m 2500 --cell-m 50")
    assert 0 < held_out["hazards"] < by_lane["hazards"]
