import math

import numpy as np
import pytest

from tests.helpers.maps import Clock, map_of, road
from wavegrid import NoAnswer, Queue, WavegridError
from wavegrid.consumers.client.newest import NewestMaps
from wavegrid.model.config.posts import Posts

POSTS = {"a": (30, 28), "b": (28, 26), "c": (26, 24)}


def three(*slow, without="", allow_stale=False, **changed):
    """Segments a, b and c of 2 km, each listing its own part of what is under 35 km/h."""
    clock = Clock()
    maps = NewestMaps(clock=clock, allow_stale=allow_stale)
    for index, row in enumerate(np.split(road(*slow, length_m=6000), 3)):
        name, ends = "abc"[index], np.clip([each[:2] for each in slow], 0, 6000) - 2000 * index
        time_s = float((36 / row).sum())
        fields = {
            "queues": [
                Queue(id="q", back_m=back, front_m=front, speed_kmh=kmh, back_speed_kmh=-12)
                for (back, front), (*_, kmh) in zip(ends.clip(0, 2000), slow, strict=True)
                if front > back and kmh < 35
            ],
            "downstream_segment": "abc"[index + 1 : index + 2] or None,
            "age_s": np.full(200, 10.0),
            "free_flow_kmh": np.full(200, 100.0),
            "travel_time_s": time_s,
            "travel_time_interval_s": (0.9 * time_s, 1.1 * time_s),
            "posts": Posts(unit="km", start=POSTS[name][0], end=POSTS[name][1]),
        }
        if name not in without:
            maps.offer(map_of(row, segment=name, **fields | changed.get(name, {})), clock())
    return maps


def refusal(question, *arguments):
    with pytest.raises(NoAnswer) as caught:
        question(*arguments)
    return caught.value.segment, caught.value.reason


def test_the_next_queue_is_found_in_a_later_segment_and_followed_over_its_boundary():
    queue = three((100, 300, 10), (3500, 4500, 20)).queue_ahead("a", 500)
    assert (queue.segment, queue.position_m, queue.distance_m) == ("b", 1500, 3000)
    assert (queue.length_m, queue.speed_kmh, queue.growth_kmh) == (1000, 20, 12)


def test_the_back_of_a_queue_may_be_too_mild_for_its_own_segment_to_list():
    queue = three((1700, 2000, 45), (2000, 2600, 15)).queue_ahead("a", 1000, 800)
    assert (queue.segment, queue.distance_m, queue.growth_kmh) == ("a", 700, None)
    assert three((1700, 2300, 45)).queue_ahead("a", 1000) is None


def test_from_inside_a_queue_the_distance_is_nothing_and_beyond_reach_there_is_none():
    maps = three((1000, 3000, 10))
    inside = maps.queue_ahead("a", 1500)
    assert (inside.distance_m, inside.length_m) == (0, 1500)
    assert maps.queue_ahead("a", 0, 900) is None
    assert maps.queue_ahead("b", 1000) is None


def test_a_clear_road_is_claimed_only_as_far_as_it_is_seen():
    assert refusal(three(without="b").queue_ahead, "a", 1500, 1000) == ("b", "no_map")
    assert three(without="b").queue_ahead("a", 1000, 1000) is None
    assert three((1800, 2000, 10), without="b").queue_ahead("a", 1500, 1000).distance_m == 300
    assert refusal(three().queue_ahead, "c", 1500, 1000) == ("c", "road_ends")
    unseen = three(b={"age_s": np.full(200, np.nan)})
    assert refusal(unseen.queue_ahead, "a", 1500, 1000) == ("b", "unseen")
    assert unseen.queue_ahead("a", 1500, 1000, max_age_s=math.inf) is None
    stale = three(allow_stale=True, b={"status": "stale", "queues": None})
    assert refusal(stale.queue_ahead, "a", 1500, 1000) == ("b", "stale")
    assert refusal(stale.travel_time, "a", "c") == ("b", "stale")
    lost = Queue(id="q", back_m=100, front_m=300, speed_kmh=10, unknown=True)
    assert refusal(three(b={"queues": [lost]}).queue_ahead, "a", 0) == ("b", "queue_unknown")


def test_a_ring_road_is_gone_round_once():
    ring = three((100, 300, 10), c={"downstream_segment": "a"})
    assert ring.queue_ahead("a", 500).distance_m == 5600
    assert ring.travel_time(("a", 1000), ("a", 50)).distance_m == 5050


def test_a_trip_takes_the_part_of_each_segments_time_that_is_on_its_way():
    maps = three((0, 500, 10), (2000, 3000, 20))
    trip = maps.travel_time(("a", 1000), ("c", 500))
    assert (trip.distance_m, trip.travel_time_s) == (3500, 36 + 180 + 36 + 18)
    assert (trip.interval_s, trip.delay_s, trip.travel_time_index) == ((247.8, 292.2), 144, 2.14)
    assert maps.travel_time("c", "c").travel_time_s == 72
    assert maps.travel_time(("c", 7), ("c", 7)).travel_time_s == 0
    assert three(b={"free_flow_kmh": None}).travel_time("a", "c").delay_s is None


def test_a_trip_through_a_gap_or_against_the_traffic_is_refused():
    assert refusal(three(without="b").travel_time, "a", "c") == ("b", "no_map")
    for start, end in (("c", "a"), (("b", 900), ("b", 100))):
        with pytest.raises(WavegridError, match="not downstream"):
            three().travel_time(start, end)
    with pytest.raises(WavegridError, match="off segment"):
        three().travel_time("a", ("b", 2500))


def test_a_falling_post_is_found_further_down_the_road():
    assert three().at_post("a", 25.5) == ("c", 500)
    with pytest.raises(WavegridError, match="post 31 is not on"):
        three().at_post("a", 31)


def test_a_mistyped_segment_gets_the_list_of_those_that_exist():
    assert three().segments() == ["a", "b", "c"]
    with pytest.raises(NoAnswer, match=r"no map has arrived; there are 'b', '.', '.'$"):
        three().speed_at("bb", 0)


def test_no_caller_can_change_the_map_that_others_get():
    maps = three((100, 300, 10))
    mine = maps.newest("a")
    mine.speed_kmh[:] = mine.sigma_kmh[:] = mine.age_s[:] = 1
    mine.queues.clear()
    reading = maps.speed_at("a", 1000)
    assert (reading.speed_kmh, reading.sigma_kmh, reading.age_s) == (100, 5, 10)
    assert len(maps.newest("a").queues) == 1
