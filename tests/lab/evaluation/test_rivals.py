"""The paper's table."""

import json
import shutil

import pytest
from typer.testing import CliRunner

from wavegrid.cli.main import build_app
from wavegrid.lab.evaluation import rivals
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.lab.simulator.files import write_simulation
from wavegrid.model.errors import WavegridError


def evaluate(out, *flags):
    call = ["evaluate", *map(str, flags), "--out", str(out)]
    printed = CliRunner().invoke(build_app(), call, catch_exceptions=False).output
    rows = json.loads((out / "results.json").read_text())["results"]
    return printed, {(row["condition"], row["method"]): row["mean"] for row in rows}


@pytest.mark.torch
def test_on_us101_each_rival_is_within_15_per_cent_of_the_paper_and_the_default_is_best(
    data, tmp_path
):
    folder = data / "us101_draws"
    files = [folder / f"probes_{share}pct_1.csv" for share in (5, 10)]
    flags = "--truth", folder / "truth.npy", "--cell-m", 3, "--experiment", "rivals"
    _, rows = evaluate(tmp_path, *files, *flags)
    assert len(rows) == 14
    for (share, method), row in rows.items():
        if method != "wavegrid":
            assert rows[share, "wavegrid"]["rmse"] < row["rmse"] < 1.15 * row["papers_rmse"]


@pytest.mark.slow
def test_the_papers_figure_stands_beside_ours_where_a_file_names_its_share(tmp_path):
    write_simulation(simulate(Scenario(length_m=400, cell_m=20, duration_s=300)), tmp_path)
    files = [shutil.copy(tmp_path / "probes.csv", tmp_path / n) for n in ("a_5pct", "b_7%", "c")]
    flags = "--truth", tmp_path / "truth.npy", "--experiment", "rivals", "--method", "psm"
    printed, rows = evaluate(tmp_path / "out", *files, *flags)
    assert {name: row.get("papers_rmse") for (name, _), row in rows.items()} == {
        "5% of vehicles": 8.08,
        "7% of vehicles": None,
        "given probes": None,
    }
    assert all(row["seconds"] > 0 for row in rows.values())
    assert "8.08" in printed


def test_a_method_that_cannot_run_says_what_it_needs(tmp_path, monkeypatch):
    with pytest.raises(WavegridError, match="add --offline"):
        evaluate(tmp_path, "--method", "sth-lrtc")
    monkeypatch.setattr(rivals, "find_spec", lambda name: None)
    with pytest.raises(WavegridError, match=r"wavegrid\[rivals\]"):
        evaluate(tmp_path, "--experiment", "rivals")
