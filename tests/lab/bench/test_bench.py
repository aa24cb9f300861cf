"""That the benchmark measures what it says. No test here asserts a time."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.surroundings import run_wavegrid
from wavegrid.estimator.estimator import Estimator
from wavegrid.lab.bench import BenchOptions, Figure
from wavegrid.lab.bench.footprint import reachable_mb
from wavegrid.lab.bench.frame import Part, find_parts
from wavegrid.lab.bench.runner import figure_line, run_parts
from wavegrid.lab.bench.workload import US101_SIZED, by_tick, distinct_feeds, lasting, whole_tick_s
from wavegrid.lab.simulator import simulate


@pytest.mark.parametrize("name", ["freeway", "segments", "intake", "length", "memory", "corridor"])
def test_each_part_gives_figures_and_holds_one_to_a_target(name):
    [part] = find_parts([name])
    figures = part.run(BenchOptions(quick=True))
    assert all(math.isfinite(figure.value) for figure in figures)
    held = [figure for figure in figures if figure.met is not None or name == "intake"]
    assert any(figure.value > 0 for figure in held)


@pytest.mark.slow
def test_the_tick_is_timed_on_a_file_beside_the_baselines_and_written_out(tmp_path):
    run_wavegrid("simulate", "--out", tmp_path, "--length-m", 300, "--duration-s", 700)
    flags = "--probes", tmp_path / "probes.csv", "--out", tmp_path / "bench.json"
    done = run_wavegrid("bench", "tick", "--quick", *flags)
    assert done.returncode == 0, done.stderr
    figures = json.loads((tmp_path / "bench.json").read_text())["parts"]["tick"]
    value = {figure["name"]: figure["value"] for figure in figures}
    assert value["ASM / tick"] == pytest.approx(value["ASM, median"] / value["whole tick, median"])
    [target] = [figure for figure in figures if figure["at_least"] == 25]
    assert target["value"] == min(x for name, x in value.items() if re.match("paper.*tick", name))
    assert all(name in done.stdout for name in value)


def test_a_timed_tick_takes_its_probes_and_publishes_exactly_one_map():
    scenario = replace(lasting(US101_SIZED, 10), share=0.3)
    probes, estimator = simulate(scenario).probes, Estimator(scenario.segment())
    for done, batch in enumerate(by_tick(probes, 0, 10), 1):
        whole_tick_s(estimator, batch)
        assert estimator.counts["ticks"] == done
    assert estimator.counts["used"] == len(probes) > 0


def test_reachable_memory_counts_an_array_once_and_through_a_view():
    array = np.zeros(1_000_000)
    assert reachable_mb({"view": array[:1], "again": [array[5:]]}) == pytest.approx(8, abs=0.01)


def test_a_missed_target_is_shown():
    assert figure_line(Figure("a", 19.9, "x", at_least=20), judged=True).endswith(">= 20: MISSED")
    assert figure_line(Figure("a", 5, "MB", at_most=5), judged=True).endswith("<= 5: met")
    assert Figure("a", math.nan, at_most=5).met is False


def test_a_part_that_needs_a_broker_says_so_and_is_not_run(capsys):
    part = Part("broker", "Title", pytest.fail, needs_kafka=True)
    assert run_parts([part], BenchOptions(), named=False, out=None)
    assert "needs --kafka" in capsys.readouterr().out


def test_an_unknown_part_or_an_unreadable_file_gets_one_line(tmp_path):
    for flags, cause in ((["tock"], "tick"), (["tick", "--probes", tmp_path / "none"], "none")):
        done = run_wavegrid("bench", *flags)
        assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
        assert cause in done.stderr


def test_segments_that_share_a_worker_get_different_traffic():
    feeds = distinct_feeds(lasting(US101_SIZED, 20), 3)
    assert len({feed.speed_kmh.tobytes() for feed in feeds}) == 3
