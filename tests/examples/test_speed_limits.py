"""The row of signs, alone and in its loop with SUMO."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers.broker import produce
from tests.helpers.maps import Clock, map_of, road
from tests.helpers.serving import write_config
from tests.helpers.surroundings import ROOT, unavailable
from wavegrid import Queue
from wavegrid.consumers.client.newest import NewestMaps

EXAMPLES = ROOT / "examples"
signs = SimpleNamespace(**runpy.run_path(EXAMPLES / "speed_limits.py"))
# SUMO then runs in the example's own process, and opens no port.
IN_PROCESS = os.environ | {"LIBSUMO_AS_TRACI": "quiet"}


def run(name, *arguments):
    call = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.run(call, capture_output=True, text=True, check=False, env=IN_PROCESS)


def test_limits_step_down_to_a_queue_at_once_and_rise_only_after_the_hold():
    limits, free = signs.Limits(5), [110.0] * 5
    assert limits.update(free, 0) == [120] * 5
    assert limits.update([110, 110, 110, 12, 110], 5) == [120, 100, 80, 60, 120]
    assert limits.update(free, 60) == [120, 100, 80, 60, 120]
    assert limits.update([110, 110, 110, 35, 110], 65) == [120, 110, 90, 70, 120]


def test_drivers_who_obey_the_lowest_limit_do_not_keep_it_on():
    limits = signs.Limits(2)
    limits.update([100, 10], 0)
    assert limits.update([76, 55], 60) == [120, 120]


def test_with_no_answer_a_sign_shows_the_safe_limit_but_keeps_a_lower_one_for_its_hold():
    limits = signs.Limits(3)
    limits.update([110, 10, 110], 0)
    assert limits.update([None] * 3, 5) == [80, 60, 100]
    assert limits.update([None] * 3, 60) == [100, 100, 100]


@given(st.lists(st.lists(st.none() | st.floats(0, 150), min_size=4, max_size=4), max_size=60))
def test_whatever_the_speeds_the_steps_the_drop_and_the_hold_are_kept(ticks):
    limits, before, changed_s = signs.Limits(4), [100] * 4, [-60] * 4
    for time_s, speeds in zip(range(0, 1200, 20), ticks, strict=False):
        shown = limits.update(speeds, time_s)
        assert set(shown) <= set(range(60, 121, 10))
        assert all(first - second <= 20 for first, second in pairwise(shown))
        for index, speed in enumerate(speeds):
            assert shown[index] <= 100 or (speed is not None and speed >= 50)
            assert shown[index] <= before[index] or time_s - changed_s[index] >= 60
            changed_s[index] = time_s if shown[index] != before[index] else changed_s[index]
        before = shown


@pytest.mark.parametrize(
    ("here", "next_road", "age_s", "slowest_kmh"),
    [
        (road(), road(), 10, 100),
        (road(), road((100, 200, 15)), 10, 15),
        (road(), None, 10, None),
        (road(), road(), 90, None),
        (road((1900, 2000, 15)), None, 90, 15),
        (None, road(), 10, None),
    ],
)
def test_a_sign_calls_the_road_free_only_if_all_of_it_is_seen(here, next_road, age_s, slowest_kmh):
    clock = Clock()
    maps = NewestMaps(clock=clock)
    maps.offer(map_of(here, downstream_segment="b", age_s=np.full(200, age_s)), clock())
    maps.offer(map_of(next_road, segment="b"), clock())
    assert signs.slowest_ahead(maps, signs.Sign("a", 1800)) == slowest_kmh


@pytest.mark.parametrize(
    ("probability", "listed", "previous_kmh", "kmh"),
    [
        (0.45, False, 120, 120),
        (0.5, False, 120, 80),
        (0.35, False, 80, 80),
        (0.25, False, 80, 120),
        (0.0, True, 120, 80),
        (None, True, 120, 80),
        (None, False, 120, 120),
    ],
)
def test_slow_traffic_in_one_lane_lowers_the_limit_though_the_mean_speed_is_high(
    probability, listed, previous_kmh, kmh
):
    maps, sign = NewestMaps(clock=(clock := Clock())), signs.Sign("a", 0)
    assert signs.highest_limit(maps, sign, previous_kmh) == 100
    queues = [Queue(id="q", back_m=300, front_m=600, speed_kmh=10, lanes="some")] * listed
    chances = None if probability is None else np.full(200, probability)
    maps.offer(map_of(road(), queues=queues, slow_ahead=chances), clock())
    highest_kmh = [signs.highest_limit(maps, sign, previous_kmh)]
    assert signs.Limits(1).update([signs.slowest_ahead(maps, sign)], 0, highest_kmh) == [kmh]


@pytest.mark.parametrize(
    "call",
    [
        ["speed_limits.py"],
        ["speed_limits.py", "127.0.0.1:1", "a:far"],
        ["queue_sign.py"],
        ["queue_sign.py", "127.0.0.1:1", "a", "far"],
        pytest.param(["closed_loop.py"], marks=pytest.mark.slow),
    ],
    ids=" ".join,
)
def test_an_example_called_wrongly_prints_its_usage(call):
    done = run(*call)
    assert done.returncode != 0
    assert re.search(f"(?i)usage: (python )?{call[0]}", done.stderr)
    assert "Traceback" not in done.stderr


def test_the_signs_start_safe_and_follow_the_maps_on_kafka(kafka_settings, tmp_path):
    config = write_config(tmp_path, kafka_settings)
    call = [sys.executable, EXAMPLES / "speed_limits.py", config, "i:80:0", "i:80:500"]
    with subprocess.Popen(call, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "100 100\n"
            speed_map = map_of(road((0, 100, 30)), segment="i:80", valid_until_s=1600)
            produce(kafka_settings, kafka_settings.topics.live, [("i:80", speed_map.to_json())])
            # A sign that started with no answer holds the safe limit for a minute.
            assert process.stdout.readline() == "70 100\n"
        finally:
            process.kill()


def test_the_loop_through_sumo_and_kafka_changes_how_vehicles_drive(broker):
    if not shutil.which("sumo") or not shutil.which("netconvert"):
        unavailable("no SUMO: install the package sumo")
    done = run("closed_loop.py", broker, "--seeds", "1", "--minutes", "6")
    assert done.returncode == 0, done.stderr
    rows = re.findall(r"^ +1 +(\w+) +(\d+) +([\d.]+)", done.stdout, re.M)
    titles, vehicles, travel_times_s = zip(*rows, strict=True)
    assert titles == ("none", "wavegrid", "perfect")
    assert len(set(vehicles)) == 1
    assert len(set(travel_times_s)) == 3
    assert float(re.search(r"no answer ([\d.]+)%", done.stdout)[1]) < 60
