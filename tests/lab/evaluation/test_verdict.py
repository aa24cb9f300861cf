import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

from wavegrid.cli.main import build_app
from wavegrid.lab.evaluation.experiments import TrialResult
from wavegrid.lab.evaluation.report import tables
from wavegrid.lab.evaluation.verdict import Verdict, rate_for_limit, verdict_text
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.model.errors import WavegridError

DEGREES_PER_M = 1 / 110_574  # Northwards, at the equator


def run(*arguments):
    done = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """GPS reports on a road to the north, and a configuration with a second, empty road."""
    folder = tmp_path_factory.mktemp("sample")
    scenario = Scenario(length_m=1000, cell_m=50, duration_s=720, share=0.25, interval_s=3)
    probes = simulate(scenario).probes
    lines = [
        f"{name},{1_800_000_000 + time_s},{at_m * DEGREES_PER_M:.7f},10.0,{kmh},0"
        for time_s, at_m, kmh, name in zip(*probes.columns()[:4], strict=True)
    ]
    header = "vehicle_id,time_s,latitude,longitude,speed_kmh,heading\n"
    (folder / "gps.csv").write_text(header + "\n".join(lines))
    few = set(sorted(set(probes.vehicle_id))[::6])
    (folder / "few.csv").write_text(header + "\n".join(x for x in lines if x.split(",")[0] in few))
    (folder / "along.csv").write_text("time_s,position_m,speed_kmh\n0,5,50\n1,19,50\n")
    segments = "".join(
        f'[[segments]]\nid = "{name}"\nlength_m = 1000\ncell_m = 50\n'
        f"centre_line = [[{east}, 0.0], [{east}, {1000 * DEGREES_PER_M}]]\n"
        for name, east in (("busy", 10.0), ("empty", 10.1))
    )
    (folder / "road.toml").write_text(f'[kafka]\nbootstrap_servers = "unused:1"\n{segments}')
    return folder


def evaluate(sample, file, *flags):
    out = "--out", sample / "out", "--draws", 1, "--every", 3
    return run("evaluate", sample / file, "--config", sample / "road.toml", *out, *flags)


def test_a_gps_sample_and_a_configuration_end_in_a_verdict_and_a_penetration(sample):
    printed = evaluate(sample, "gps.csv")
    assert printed.strip().endswith("Verdict: good enough for speeds.")
    assert "empty is not judged" in printed
    [verdict] = json.loads((sample / "out/results.json").read_text())["verdicts"]
    assert 0 < verdict["needed_per_hour"] < verdict["vehicles_per_hour"] < 600
    assert f"About {verdict['needed_per_hour']:.0f} would be enough" in printed


def test_a_small_sample_gets_no_figures_and_no_approval(sample):
    printed = evaluate(sample, "few.csv", "--segment", "busy")
    assert printed.strip().endswith("Verdict: too few to tell.")
    assert "% of" not in printed


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("gps.csv --segment other", "one of those in the configuration"),
        ("gps.csv --segment empty", "no segment has vehicles"),
        ("gps.csv --cell-m 5", "leave out"),
        ("along.csv", "give --segment"),
    ],
)
def test_a_mistake_is_named(sample, arguments, cause):
    with pytest.raises(WavegridError, match=cause):
        evaluate(sample, *arguments.split())


@pytest.mark.parametrize(("trips", "shown"), [(2, "too few (2)"), (40, "100.0% of 40")])
def test_a_share_has_its_count_and_is_withheld_if_that_is_small(trips, shown):
    row = TrialResult("a", "b", "", [{"trips": trips, "travel_inside_90": 1.0}], np.empty(0))
    assert shown in tables([row])


@pytest.mark.parametrize(("limit", "rate"), [(15, 200), (30, 50), (500, 25), (9, math.inf)])
def test_the_needed_rate_is_where_the_fitted_curve_meets_the_limit(limit, rate):
    rates = [100, 50, 25]
    assert rate_for_limit(rates, [10 + 1000 / each for each in rates], limit) == pytest.approx(rate)


def test_the_worst_segment_decides():
    verdicts = [Verdict("a", answer, [], 1) for answer in ("good enough", "not good enough")]
    assert verdict_text(verdicts).endswith("Verdict: not good enough, in 1 of 2 cases.\n")
