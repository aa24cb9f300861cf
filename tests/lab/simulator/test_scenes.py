import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.helpers.surroundings import unavailable
from wavegrid.cli.main import build_app
from wavegrid.lab.array_file import read_array
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.lab.simulator.lanes import read_lane_array
from wavegrid.lab.simulator.scenes import CELL_M, simulate_scene
from wavegrid.model.errors import WavegridError


@pytest.fixture
def sumo():
    if not shutil.which("sumo"):
        unavailable("no sumo")


def command(*flags):
    return CliRunner().invoke(build_app(), ["simulate", *map(str, flags)], catch_exceptions=False)


def test_an_exit_lane_queues_back_beside_fast_lanes_and_clears():
    run = simulate(Scenario(length_m=3000, cell_m=50, lanes=3, bottleneck="exit-lane"))
    *through, leaving = run.lanes.speed_kmh
    queued_m = 50 * (leaving < 40).sum(axis=0)
    assert np.percentile(through, 1) > 70
    assert queued_m[:60].max() == queued_m[-1] == 0
    assert queued_m.max() > 600
    assert leaving[49:].min() > 60
    assert (run.probes.speed_kmh < 10).any()


@pytest.mark.usefixtures("sumo")
def test_a_closure_stops_every_lane_for_as_long_as_asked():
    run = simulate_scene("closure", 100, incident_s=200, duration_s=900)
    scene = run.scene
    cell, tick = int(scene.place_m // CELL_M), scene.end_s // 5 - 4
    assert scene.end_s - scene.start_s == 200
    assert run.lanes_kmh.shape == (scene.lanes, 100, 180)
    assert run.lanes_kmh[:, cell - 1, tick].max() < 1
    assert np.isnan(run.mean_kmh[cell + 3 :, tick]).all()
    assert np.nanmin(run.mean_kmh[cell + 3, tick:]) > 20
    assert (np.diff(run.probes.arrival_s) >= 0).all()


@pytest.mark.usefixtures("sumo")
def test_the_command_writes_a_scene_with_its_truth(tmp_path):
    command("--scene", "free", "--seed", 100, "--duration-s", 1200, "--out", tmp_path)
    truth, origin = read_array(tmp_path / "truth.npy")
    assert read_lane_array(tmp_path / "lanes.npz").shape[1:] == truth.shape == (100, 240)
    assert origin.cell_m == CELL_M
    assert np.nanpercentile(truth, 1) > 60


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--scene crash --lanes 2", "whole road"),
        ("--scene crash --duration-s 600", "does not fit"),
        ("--scene crash --duration-s 9000", "at most 3600"),
        ("--bottleneck exit-lane", "2 lanes or more"),
    ],
)
def test_flags_that_cannot_work_are_refused(tmp_path, flags, cause):
    with pytest.raises(WavegridError, match=cause):
        command(*flags.split(), "--out", tmp_path)
