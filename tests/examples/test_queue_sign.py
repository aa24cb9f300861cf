"""The control loop of the docs."""

import runpy
import subprocess
import sys

import numpy as np
import pytest

from tests.helpers.driving import LENGTH_M, driving
from tests.helpers.maps import Clock, map_of, road
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import ROOT
from wavegrid import Queue
from wavegrid.consumers.client.newest import NewestMaps

EXAMPLE = ROOT / "examples" / "queue_sign.py"
SAFE = "DRIVE WITH CARE"


def queue(back_m, front_m, **fields):
    return Queue(id="q", back_m=back_m, front_m=front_m, speed_kmh=10, **fields)


@pytest.mark.parametrize(
    ("queues", "next_road", "text"),
    [
        ([], road(), ""),
        ([queue(100, 1400)], road(), ""),
        ([queue(1800, 1900)], road(), "QUEUE AHEAD"),
        ([queue(1800, 1900, unknown=True)], road(), SAFE),
        ([], road((200, 400, 10)), "QUEUE AHEAD"),
        ([], None, SAFE),
    ],
)
def test_the_sign_is_blank_only_when_the_road_ahead_is_seen_to_be_clear(queues, next_road, text):
    clock = Clock()
    maps = NewestMaps(clock=clock)
    maps.offer(map_of(road(), queues=queues, downstream_segment="b"), clock())
    onward = None if next_road is None else [queue(200, 400)] * int(next_road.min() < 35)
    maps.offer(map_of(next_road, segment="b", queues=onward), clock())
    assert runpy.run_path(EXAMPLE)["message"](maps, "a", 1500) == text


@pytest.mark.parametrize("age_s", [90, np.nan])
@pytest.mark.parametrize(("cell", "text"), [(140, ""), (180, SAFE), (230, SAFE), (260, "")])
def test_the_sign_claims_no_clear_road_where_nobody_has_been_lately(age_s, cell, text):
    clock, ages_s = Clock(), np.full(400, 20.0)
    ages_s[cell] = age_s
    maps = NewestMaps(clock=clock)
    maps.offer(map_of(road(), queues=[], downstream_segment="b", age_s=ages_s[:200]), clock())
    maps.offer(map_of(road(), segment="b", queues=[], age_s=ages_s[200:]), clock())
    assert runpy.run_path(EXAMPLE)["message"](maps, "a", 1500) == text


def text_for(probability, shown=None, **fields):
    maps = NewestMaps(clock=(clock := Clock()))
    fields = {"queues": [], "slow_ahead": np.full(200, probability)} | fields
    maps.offer(map_of(road(), **fields), clock())
    return runpy.run_path(EXAMPLE)["message"](maps, "a", 500, shown)


def test_the_warning_comes_on_at_one_probability_and_goes_off_at_a_lower_one():
    texts = [None]
    for probability in (0.45, 0.5, 0.45, 0.3, 0.25, 0.45):
        texts.append(text_for(probability, texts[-1]))
    assert texts[1:] == ["", *["QUEUE AHEAD"] * 3, "", ""]


def test_a_low_probability_hides_no_queue_and_unseen_road_hides_no_warning():
    assert text_for(0.0, queues=[queue(900, 1000, lanes="some")]) == "QUEUE AHEAD"
    assert text_for(0.0, queues=[queue(900, 1000, unknown=True)]) == SAFE
    assert text_for(0.8, age_s=np.full(200, np.nan)) == "QUEUE AHEAD"
    assert text_for(0.1, age_s=np.full(200, np.nan)) == SAFE


@pytest.mark.broker
def test_the_sign_warns_of_a_queue_and_falls_back_when_the_service_stops(kafka_settings, tmp_path):
    segment = {"id": "a", "length_m": LENGTH_M, "cell_m": 10}
    config = write_config(
        tmp_path, kafka_settings, [segment], clock={"mode": "event"}, estimator={"valid_for_s": 8}
    )
    call = [sys.executable, EXAMPLE, config, "a", "200", "--accept-replay"]
    with Service(config) as service, subprocess.Popen(call, stdout=subprocess.PIPE) as sign:
        try:
            shown = (line.decode().strip() for line in sign.stdout)
            assert next(shown) == SAFE
            service.ready()
            with driving(kafka_settings, "a") as traffic:
                assert next(shown) == "(blank)"
                traffic.blocked = True
                # A machine that stalls for longer than a map's validity shows SAFE in between.
                assert "QUEUE AHEAD" in shown
                service.kill()
                assert next(shown) == SAFE
            assert sign.poll() is None
        finally:
            sign.kill()
