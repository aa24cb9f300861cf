"""Training at the smallest size that shows it to work."""

import shutil

import numpy as np
import pytest

from tests.helpers.surroundings import run_wavegrid, unavailable
from wavegrid.intake.files.export import write_csv
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.lab.training.days import ASMX_DAYS, read_days
from wavegrid.lab.training.example_pool import make_examples
from wavegrid.lab.training.examples import Run, examples_of
from wavegrid.lab.training.runs import LAST_STAGE_RADAR_ROWS, RADAR_FROM, draw_runs, scene_runs
from wavegrid.lab.training.scene_cache import training_scene
from wavegrid.lab.training.sumo_roads import sumo_lanes
from wavegrid_solver import correction

pytestmark = pytest.mark.slow

SIX_IN_NASHVILLE_S = 1_720_436_400  # On the first day


@pytest.fixture(scope="module")
def examples():
    road = simulate(Scenario(600, 25, 900, share=0.03, seed=2))
    return list(examples_of(Run(road.probes, road.truth, 25, 600)))


@pytest.mark.torch
def test_fitting_lowers_the_error_and_the_file_answers_as_pytorch_does(examples, tmp_path):
    import torch

    from wavegrid.lab.training import fit, network

    torch.manual_seed(0)
    model = network.UNet()
    fit.fit(model, examples, 60, 0, lambda *_: None)
    plain_kmh, corrected_kmh = fit.live_errors(model, examples)
    assert corrected_kmh < 0.9 * plain_kmh

    network.save(model, tmp_path / "m.onnx")
    layers, traits, _ = fit._input(examples[-1])
    wanted = model(torch.tensor(layers[None]), torch.tensor(traits[None]))[0].detach().numpy()
    assert correction.Network(tmp_path / "m.onnx")(layers, traits) == pytest.approx(wanted, abs=0.2)
    again_kmh = fit.live_errors(network.load(tmp_path / "m.onnx"), examples)[1]
    assert again_kmh == pytest.approx(corrected_kmh, abs=0.05)


@pytest.fixture
def asmx(tmp_path):
    """The public source's layout, with made-up speeds that rise with the milepost."""
    mph = np.tile(np.linspace(20, 60, 200, dtype=np.float32)[:, None], 500)
    lanes = [f"lane{lane}_{what}" for lane in range(1, 5) for what in ("speed", "volume")]
    (tmp_path / "data/raw_data/rds").mkdir(parents=True)
    for day in ASMX_DAYS:
        for lane in range(1, 5):
            folder = tmp_path / f"data/processed_data/motion/lane{lane}"
            folder.mkdir(parents=True, exist_ok=True)
            np.save(folder / f"{day}.npy", mph)
        (tmp_path / f"data/raw_data/rds/{day}.csv").write_text(
            f"milemarker,time_unix_fix,{','.join(lanes)}\n"
            f"61.7,{SIX_IN_NASHVILLE_S + 120},60,3,20,1,,,40,0\n"
            f"66.0,{SIX_IN_NASHVILLE_S + 60},60,3,20,1,30,1,40,1\n"
        )
    return tmp_path


def test_the_public_source_is_turned_to_our_direction_units_and_clock(asmx):
    day = read_days(asmx)[0]
    assert day.lanes.speed_kmh.shape == (4, 200, 400)
    assert day.lanes.speed_kmh[0, [0, -1], 0] == pytest.approx([96.56, 32.19], abs=0.01)
    radar = day.radar
    found = np.concatenate([radar.time_s, radar.position_m, radar.speed_kmh, radar.arrival_s])
    assert found == pytest.approx([75, 1610, 64.37, 92], abs=0.01)


def test_the_last_stage_has_longer_stretches_of_radar(asmx):
    days = read_days(asmx)
    [first], [last] = (
        draw_runs(days, 0, RADAR_FROM, *rows) for rows in ((), (LAST_STAGE_RADAR_ROWS,))
    )
    assert 3000 < first.length_m <= 3200
    assert 6200 < last.length_m <= 6400
    assert last.cell_m == days[0].lanes.cell_m  # Or the stations would be misplaced


def test_the_workers_make_the_examples_that_one_process_makes(asmx):
    days = read_days(asmx)
    [road] = make_examples(days, roads=1, scenes=0, seed=0, cache=None)
    alone = [each for run in draw_runs(days, 0, 0) for each in examples_of(run)]
    assert alone
    np.testing.assert_equal(road.first_stage, alone)


@pytest.mark.torch
def test_one_seed_gives_one_model(asmx):
    models = [asmx / "a.onnx", asmx / "b.onnx"]
    for model in models:
        done = run_wavegrid(
            "train", asmx, "--out", model, "--roads", 1, "--steps", 16, "--scenes", 0
        )
        assert done.returncode == 0, done.stderr
    assert models[0].read_bytes() == models[1].read_bytes()
    assert models[0].stat().st_size < 1_000_000


def test_a_scene_is_cached_and_its_stretches_keep_reports_and_truth_together(tmp_path, monkeypatch):
    if not shutil.which("sumo"):
        unavailable("no sumo")
    scene = training_scene(2, tmp_path / "cache")  # A closure
    monkeypatch.setattr("wavegrid.lab.training.scene_cache.simulate_scene", None)
    np.testing.assert_equal(training_scene(2, tmp_path / "cache"), scene)
    for run in scene_runs(scene, 0, 2):
        probes, (cells, ticks) = run.probes, run.truth_kmh.shape
        cell, tick = (probes.position_m // run.cell_m).astype(int), (probes.time_s // 5).astype(int)
        inside = (cell >= 0) & (cell < cells) & (tick < ticks)
        error_kmh = probes.speed_kmh[inside] - run.truth_kmh[cell[inside], tick[inside]]
        assert np.nanmean(np.abs(error_kmh)) < 8


def test_sumo_makes_a_queue_at_its_bottleneck():
    if not shutil.which("sumo"):
        unavailable("no sumo")
    speed_kmh = sumo_lanes(500, 200, np.random.default_rng(1)).mean_kmh()
    assert speed_kmh.shape == (20, 40)
    assert 0 < speed_kmh[-3:].mean() < 50


@pytest.mark.torch
def test_adapting_reports_on_hidden_vehicles_and_writes_only_what_gains(tmp_path):
    road = simulate(Scenario(600, 25, 1800, wave_speed_kmh=-10, share=0.1, interval_s=3))
    write_csv(tmp_path / "probes.csv", road.probes)
    done = run_wavegrid(
        "train", tmp_path / "probes.csv", "--out", tmp_path / "m.onnx", "--steps", 60
    )
    assert done.returncode == 0, done.stderr
    assert "against hidden vehicles" in done.stdout
    correction.Network(tmp_path / "m.onnx")

    write_csv(tmp_path / "few.csv", road.probes[:50])
    done = run_wavegrid("train", tmp_path / "few.csv", "--out", tmp_path / "none.onnx")
    assert "too few vehicles" in done.stderr
    assert not (tmp_path / "none.onnx").exists()
