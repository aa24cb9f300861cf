import json
import re
from itertools import islice

import pytest
from matplotlib.image import imread

from tests.helpers.surroundings import run_wavegrid
from wavegrid.lab.demo import live_roads


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    done = run_wavegrid("demo", cwd=folder)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout, folder / "out" / "demo"


def numbers(text, title):
    line = re.search(rf"^  {re.escape(title)}(.*)$", text, re.MULTILINE)[1]
    return [float(number) for number in re.findall(r"[\d.]+", line)]


def test_the_demo_writes_a_map_for_every_tick_and_a_picture(demo):
    maps = [json.loads(line) for line in (demo[1] / "maps.jsonl").read_text().splitlines()]
    assert [each["time_s"] for each in maps] == list(range(5, 1805, 5))
    assert imread(demo[1] / "demo.png").shape[:2] == (780, 1320)


def test_the_demo_prints_an_error_below_that_of_asm(demo):
    ours, asm = numbers(demo[0], "wavegrid"), numbers(demo[0], "adaptive smoothing (ASM)")
    assert 0 < ours[2] < ours[0] < asm[0]


def test_the_demo_catches_the_faults_and_writes_their_flags(demo):
    caught, spikes = numbers(demo[0], "speed spikes")
    assert caught >= spikes - 1 == 7
    assert (
        numbers(demo[0], "sensors stuck at 0") == numbers(demo[0], "sensors giving mph") == [1, 1]
    )
    assert numbers(demo[0], "false alarms")[0] <= 2
    assert len((demo[1] / "anomalies.jsonl").read_text().splitlines()) >= caught + 2


def test_the_live_roads_give_maps_of_every_segment_in_order_of_time():
    outputs, segments = live_roads(seed=0)
    maps = [each for output in islice(outputs, 4 * 90) for each in output.maps]
    assert [each.time_s for each in maps] == sorted(each.time_s for each in maps)
    assert {each.segment for each in maps if each.status == "live"} == {s.id for s in segments}
