"""The installed command, scored from outside by the script that comes with the evaluation data.

With -s, the tests print its figures.
"""

import csv
import shlex
import subprocess
import sys

import pytest

from tests.helpers import cached_replay
from tests.helpers.surroundings import unavailable

CASES = ["us101", "us101_3pct", "draws_5pct", "draws_10pct", "draws_20pct"]
CASES += ["i24", "i24_3s", "spikes", "stuck", "incident"]
FEEDS = ["mixed_10pct", "mixed_5pct", "mixed_2pct", "cars", "thin", "fleet", "batched", "late"]
FEEDS += ["radar", "radar_thin", "us101", "i24"]
FRONTS = ["exit_lane", "crash", "closure", "lane_drop", "free"]
SIGNS = [*FRONTS, "cars", "late", "fleet", "thin"]


@pytest.fixture(scope="module")
def replays(tmp_path_factory, worker_id):
    """One folder for all the processes of this test run."""
    own = tmp_path_factory.getbasetemp()
    folder = (own if worker_id == "master" else own.parent) / "replays"
    folder.mkdir(exist_ok=True)
    return folder


@pytest.fixture
def score(data, replays):
    command = shlex.join([sys.executable, cached_replay.__file__, str(replays)])

    def check(*arguments, script="score.py"):
        script = data.parent / script
        if not script.exists():
            unavailable(f"no {script}")
        call = [sys.executable, script, "--wavegrid", command, *arguments]
        done = subprocess.run(call, capture_output=True, text=True, check=False)
        print(done.stdout)
        assert done.stdout.endswith("all bars met\n"), done.stdout + done.stderr

    return check


@pytest.mark.parametrize("case", CASES)
def test_every_bar_is_met(score, data, case):
    score("--cases", data / "cases.toml", case)


@pytest.mark.parametrize("case", FEEDS)
def test_every_bar_is_met_on_real_feeds(score, data, case):
    score("--cases", data / "learnt.toml", case)


@pytest.mark.parametrize("case", SIGNS)
def test_drivers_are_warned(score, case):
    score(case, script="signs.py")


@pytest.mark.parametrize("case", FRONTS)
def test_speeds_are_right_around_fronts_that_stand_still(score, data, case):
    score("--cases", data / "fronts.toml", case, script="signs.py")


@pytest.mark.timeout(1800)  # The radar is five mornings on 27 km, which can take 12 minutes.
@pytest.mark.parametrize("part", ["scenes", "radar"])
def test_incidents_are_found(score, part):
    score(part, script="incidents.py")


def test_spikes_are_found_without_vehicle_ids(score, data, tmp_path):
    with (data / "us101/probes_5pct_spikes.csv").open() as source:
        rows = [row[1:] for row in csv.reader(source)]
    assert rows[0] == ["time_s", "position_m", "speed_kmh"]
    with (tmp_path / "probes.csv").open("w", newline="") as target:
        csv.writer(target).writerows(rows)
    (tmp_path / "cases.toml").write_text(f"""
        [no_ids]
        probes = "probes.csv"
        truth = '{data / "us101/truth.npy"}'
        spikes = '{data / "us101/spikes.csv"}'
        length_m = 621
        cell_m = 3
        at_most = {{ live = 8.8 }}
        at_least = {{ recall = 0.85, precision = 0.8 }}
    """)
    score("--cases", tmp_path / "cases.toml")
