import math

import numpy as np
import pytest

from tests.helpers.broker import produce, wait_until
from tests.helpers.maps import Clock, map_of, road
from wavegrid import Client, NoAnswer, Queue, WavegridError
from wavegrid.consumers.client.newest import NewestMaps

STALE = {"status": "stale", "queues": None}
UNSEEN = {"age_s": np.full(40, np.nan)}


def segment(name, probability=0.02, **changed):
    """One of a, b, c and d, which are 400 m each and in that order."""
    fields = {
        "queues": [],
        "slow_ahead": None if probability is None else np.broadcast_to(probability, 40),
        "age_s": np.full(40, 10.0),
        "downstream_segment": dict(zip("abc", "bcd", strict=True)).get(name),
    }
    return map_of(road(length_m=400), segment=name, **fields | changed)


def listing(back_m, **fields):
    return {"queues": [Queue(id="q", back_m=back_m, front_m=back_m + 50, speed_kmh=9, **fields)]}


def answer(start="a", position_m=100, *, max_age_s=120, **changed):
    """From 100 m into a, the reach ends 300 m into c. None stands for a segment with no map."""
    maps = NewestMaps(clock=(clock := Clock()), allow_stale=True)
    for name in "abcd":
        if (fields := changed.get(name, {})) is not None:
            maps.offer(segment(name, **fields), clock())
    try:
        return round(maps.slow_ahead(start, position_m, max_age_s=max_age_s), 3)
    except NoAnswer as refusal:
        return refusal.segment, refusal.reason


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        ({}, 0.02),
        ({"a": {"probability": np.arange(40) / 100}}, 0.1),
        ({"b": listing(100)}, 0.9),
        ({"c": listing(290, lanes="some")}, 0.9),
        ({"a": {"probability": 0.97}, "b": listing(100)}, 0.97),
        ({"b": listing(100) | {"probability": None}}, 0.9),
        ({"b": listing(100), "c": None}, 0.9),
        ({"c": listing(310) | {"probability": 1.0}}, 0.02),
        ({"b": {"probability": 0.8}}, 0.56),
        ({"d": None}, 0.02),
        ({"a": listing(0, unknown=True)}, 0.02),
        ({"a": {"probability": 0.7}, "b": UNSEEN}, 0.7),
        ({"b": UNSEEN, "max_age_s": math.inf}, 0.02),
        ({"start": "b", "position_m": 200}, 0.02),
        ({"start": "d", "d": {"probability": 0.6}}, 0.6),
    ],
)
def test_it_looks_through_every_segment_within_reach(changed, expected):
    assert answer(**changed) == expected


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        ({"a": None}, ("a", "no_map")),
        ({"c": None}, ("c", "no_map")),
        ({"a": {"probability": 0.8}, "b": None}, ("b", "no_map")),
        ({"a": {"probability": None}}, ("a", "no_probability")),
        ({"a": STALE}, ("a", "stale")),
        ({"b": STALE, "c": listing(0)}, ("b", "stale")),
        ({"a": listing(200, unknown=True)}, ("a", "queue_unknown")),
        ({"c": listing(200, unknown=True)}, ("c", "queue_unknown")),
        ({"c": UNSEEN}, ("c", "unseen")),
        ({"start": "b", "position_m": 210}, ("d", "road_ends")),
    ],
)
def test_it_refuses_where_a_low_answer_would_be_a_guess(changed, expected):
    assert answer(**changed) == expected


@pytest.mark.parametrize("position_m", [-1, 401, math.nan])
def test_a_position_off_the_segment_is_an_error(position_m):
    with pytest.raises(WavegridError, match="off segment"):
        answer("a", position_m)


def test_it_is_answered_from_the_live_topic(kafka_settings):
    valid = {"valid_until_s": 1600}
    maps = [segment("a", 0.25, **valid), segment("b", **valid), segment("c", **valid)]
    maps.append(segment("d", **valid | listing(100)))
    records = [(one.segment, one.live_only().to_json()) for one in maps]
    produce(kafka_settings, kafka_settings.topics.live, records)
    with Client(kafka_settings) as client:
        wait_until(lambda: len(client.segments()) == 4, "the maps")
        assert (client.slow_ahead("a", 100), client.slow_ahead("a", 400)) == (0.25, 0.9)
