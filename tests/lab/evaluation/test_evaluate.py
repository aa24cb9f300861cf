import json

import numpy as np
import pytest
from typer.testing import CliRunner

from wavegrid.cli.main import build_app
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.lab.simulator.files import write_simulation
from wavegrid.model.errors import WavegridError

SMALL = ("--length-m", 400, "--cell-m", 20)


@pytest.fixture
def evaluate(tmp_path):
    """Runs the command, and gives its rows by condition and method."""

    def run(*flags):
        call = ["evaluate", *map(str, flags), "--out", str(tmp_path)]
        done = CliRunner().invoke(build_app(), call, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        assert (tmp_path / "results.md").read_text() in done.output
        assert all(
            (tmp_path / name).stat().st_size > 10_000 for name in ("errors.png", "speeds.png")
        )
        rows = json.loads((tmp_path / "results.json").read_text())["results"]
        return {(row["condition"], row["method"]): row["mean"] | {"row": row} for row in rows}

    return run


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    folder = tmp_path_factory.mktemp("road")
    write_simulation(simulate(Scenario(length_m=400, cell_m=20, duration_s=600, share=0.1)), folder)
    np.save(folder / "bare.npy", np.load(folder / "truth.npy"))
    np.save(folder / "objects.npy", np.array([[None]]))
    np.save(folder / "empty.npy", np.full((20, 120), np.nan))
    return folder


@pytest.mark.parametrize(("share", "expected"), [(5, 7.50), (10, 5.70), (20, 4.92)])
def test_the_papers_method_gives_its_authors_errors_on_us101(evaluate, data, share, expected):
    folder = data / "us101_draws"
    files = sorted(folder.glob(f"probes_{share}pct_*.csv"))
    flags = "--truth", folder / "truth.npy", "--cell-m", 3, "--offline", "--method", "paper"
    [paper] = evaluate(*files, *flags).values()
    assert len(paper["row"]["runs"]) == 5
    assert paper["rmse"] == pytest.approx(expected, abs=0.05)


def test_the_papers_ablation_comes_out_in_the_papers_order(evaluate, data):
    folder = data / "us101_draws"
    flags = "--cell-m", 3, "--offline", "--method", "paper", "--experiment", "ablation"
    rows = evaluate(folder / "probes_10pct_0.csv", "--truth", folder / "truth.npy", *flags)
    errors = {method: row["rmse"] for (spikes, method), row in rows.items() if "30" in spikes}
    worse = ["paper: no S", "paper: convex norm", "paper: no oblique grid"]
    assert sorted(errors, key=errors.get) == ["paper", *worse]


def test_asm_is_as_good_as_an_independent_implementation_on_us101(evaluate, data):
    flags = "--truth", data / "us101/truth.npy", "--cell-m", 3, "--method", "asm-tuned"
    [asm] = evaluate(data / "us101/probes_5pct.csv", *flags).values()
    ages = "live", "after_30s", "settled", "ahead_30s", "ahead_60s"
    assert [asm[age] for age in ages] == pytest.approx([8.77, 6.66, 6.24, 12.86, 16.47], rel=0.04)


def test_travel_time_on_i24_beats_the_live_row_and_its_interval_is_calibrated(evaluate, data):
    flags = "--truth", data / "i24/truth.npy", "--cell-m", 32.2, "--method", "wavegrid"
    [ours] = evaluate(data / "i24/probes_1hz.csv", *flags).values()
    assert ours["trips"] > 250
    assert ours["travel_mae_s"] <= ours["row_sum_mae_s"]
    assert ours["travel_rmse_s"] <= ours["row_sum_rmse_s"]
    assert 0.80 <= ours["travel_inside_90"] <= 0.97
    assert 0 < ours["slow_missed"] < 0.3
    assert 0 < ours["slow_false"] < 0.3


def test_the_methods_are_compared_against_a_truth_that_says_where_it_lies(evaluate, road):
    rows = evaluate(road / "probes.csv", "--truth", road / "truth.npy", "--every", 5)
    assert [method for _, method in rows] == ["wavegrid", "paper", "asm", "asm-tuned"]
    spread = np.nanstd(np.load(road / "truth.npy"))
    for row in rows.values():
        assert row["settled"] < row["live"] < spread
        assert {"slow_missed", "slow_false", "row_sum_mae_s"} < set(row)


def test_probes_alone_are_scored_on_vehicles_held_out(evaluate, road):
    rows = evaluate(road / "probes.csv", "--method", "asm", "--draws", 2, "--offline")
    first, second = rows["20% held out", "asm"]["row"]["runs"]
    assert 1 < first["rmse"] < 15
    assert first != second


def test_more_probe_vehicles_give_a_smaller_error(evaluate):
    rows = evaluate(
        "--experiment", "penetration", *SMALL, "--method", "asm", "--draws", 1, "--offline"
    )
    assert [condition.split()[-1] for condition, _ in rows] == ["3%", "5%", "10%", "15%"]
    errors = [row["rmse"] for row in rows.values()]
    assert errors == sorted(errors, reverse=True)


def test_ngsim_is_taken_as_every_vehicle(evaluate, tmp_path):
    everyone = simulate(Scenario(length_m=300, duration_s=200, interval_s=0.1)).trajectories()
    lines = ["Vehicle_ID,Frame_ID,Global_Time,Local_Y,v_Vel,Lane_ID"]
    for time_s, position_m, speed_kmh, name, *_ in zip(*everyone.columns(), strict=True):
        frame = int(time_s * 10 + 1e-6)
        feet = f"{position_m / 0.3048:.2f},{speed_kmh / 3.6 / 0.3048:.2f}"
        lines.append(f"{name[4:]},{frame},{1118846980000 + 100 * frame},{feet},2")
    (file := tmp_path / "ngsim.csv").write_text("\n".join(lines))
    rows = evaluate(file, "--share", 0.05, "--share", 0.3, "--method", "asm", "--offline")
    assert 0 < rows["30% of vehicles", "asm"]["rmse"] < rows["5% of vehicles", "asm"]["rmse"]


def test_the_wave_speed_experiment_finds_the_roads_own(evaluate):
    flags = "--experiment", "wave-speed", "--method", "asm", "--draws", 1, "--offline"
    rows = evaluate("--simulate", 14, "--length-m", 1000, *flags)
    assert min(rows, key=lambda key: rows[key]["rmse"])[0] == "-14 km/h"


def test_corruptions_harm_asm_and_are_flagged_by_the_default(evaluate, road):
    flags = "--experiment", "corruption", "--method", "wavegrid", "--method", "asm", "--every", 3
    rows = evaluate(road / "probes.csv", "--truth", road / "truth.npy", *flags)
    assert rows["60 + 60 spikes", "asm"]["live"] > rows["no spikes", "asm"]["live"] + 1
    assert rows["15 + 15 spikes", "wavegrid"]["recall"] > 0.6
    assert "recall" not in rows["no spikes", "wavegrid"]


@pytest.mark.slow
def test_every_switch_of_the_ablation_changes_the_result(evaluate, road):
    flags = "--experiment", "ablation", "--every", 12
    rows = evaluate(road / "probes.csv", "--truth", road / "truth.npy", *flags)
    spiked = {method: row for (condition, method), row in rows.items() if condition != "no spikes"}
    del spiked["wavegrid: no S"]  # Screening may leave S nothing to do
    assert len({row["live"] for row in spiked.values()}) == len(spiked) == 14
    assert spiked["paper: no oblique grid"]["live"] > spiked["paper"]["live"]
    assert spiked["wavegrid: cold start"]["iterations"] > spiked["wavegrid"]["iterations"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--truth probes.csv", "not a NumPy array"),
        ("--truth objects.npy", "not a NumPy array"),
        ("--truth bare.npy", "give --cell-m"),
        ("--truth bare.npy --cell-m 20 --length-m 2400", r"must be \[cell, tick\]"),
        ("--truth bare.npy --cell-m 20 --truth-start-s 9000", "give --truth-start-s"),
        ("--truth bare.npy --cell-m 20 --truth-start-s 2", "multiple of 5"),
        ("--truth empty.npy --cell-m 20", "none can be scored"),
        ("--truth truth.npy --cell-m 3", "--cell-m must agree"),
        ("--truth truth.npy --experiment penetration", "from every vehicle"),
        ("--truth truth.npy --every 1000", "after the warm-up"),
        ("--trajectories --share 5", "0.05 is 5%"),
        ("--hold-out 0.999", "no vehicle is left"),
        ("--simulate 18", "not both"),
    ],
)
def test_a_mistake_is_named(evaluate, road, monkeypatch, flags, cause):
    monkeypatch.chdir(road)
    with pytest.raises(WavegridError, match=cause):
        evaluate("probes.csv", *flags.split())
