import json
import math

import numpy as np
import pytest

from tests.helpers.maps import corridor_of, map_of, road
from wavegrid.estimator.traffic.corridor.joiner import CorridorJoiner
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import CheckpointError
from wavegrid.model.messages.corridor import CorridorMap
from wavegrid.model.messages.outputs import Dispute, Queue


class Road:
    """Three segments of 2 km, a tick at a time."""

    def __init__(self, **fields):
        self.joiner, self.time_s = CorridorJoiner(corridor_of(*"abc", **fields)), 1000.0

    def tick(self, *slow, without="", times=1, fields=None):
        for _ in range(times):
            self.time_s += 5
            for name, row in zip("abc", np.split(road(*slow, length_m=6000), 3), strict=True):
                if name not in without:
                    own = (fields or {}).get(name, {})
                    self.joiner.offer(map_of(row, self.time_s, segment=name, **own), self.time_s)
            [message] = self.joiner.due(self.time_s + 1)
        return CorridorMap.from_json(message.to_json())


def spans(message):
    return [(queue.back_m, queue.front_m) for queue in message.queues]


def ids(message):
    return [queue.id for queue in message.queues]


def test_the_live_rows_lie_end_to_end_and_the_trip_goes_through_them_all():
    message = Road().tick((2000, 4000, 50))
    assert (message.status, message.holes, message.queues) == ("live", [], [])
    assert (message.segments, message.starts_m) == (["a", "b", "c"], [0, 2000, 4000])
    assert message.speed_kmh.tolist() == [100] * 200 + [50] * 200 + [100] * 200
    assert message.travel_time_s == pytest.approx(72 + 144 + 72, abs=1)
    low_s, high_s = message.travel_time_interval_s
    assert low_s < message.travel_time_s < high_s


def test_a_corridor_is_a_replay_if_any_of_its_maps_is():
    assert not Road().tick().replay
    assert Road().tick(fields={"b": {"replay": True}}).replay


def test_segments_of_unlike_cells_come_out_on_one_even_grid():
    parts = Segment(id="a", length_m=995, cell_m=10), Segment(id="b", length_m=1000, cell_m=50)
    joiner = CorridorJoiner(Corridor("road", parts))
    joiner.offer(map_of(np.full(100, 80.0), segment="a", length_m=995))
    joiner.offer(map_of(60.0 + np.arange(20), segment="b", cell_m=50))
    [message] = joiner.due()
    assert (message.cell_m, len(message.speed_kmh)) == (10, 200)
    assert message.speed_kmh[[98, 100, 103, 105, 199]].tolist() == [80, 60, 60, 61, 79]


def test_a_very_long_road_has_coarser_cells_that_hold_the_mean():
    joiner = CorridorJoiner(corridor_of(*"abcdef", length_m=2000, cell_m=1))
    for name in "abcdef":
        joiner.offer(map_of(np.tile([60.0, 80.0], 1000), segment=name, cell_m=1))
    [message] = joiner.due()
    assert (message.cell_m, message.speed_kmh.tolist()) == (2, [70] * 6000)


def test_a_queue_keeps_one_id_as_it_grows_and_travels_through_two_boundaries():
    way = Road()
    seen = [way.tick((back_m, min(back_m + 2500, 4600), 15)) for back_m in range(4400, 900, -50)]
    assert len({name for message in seen for name in ids(message)}) == 1
    [queue] = seen[-1].queues
    assert (queue.back_m, queue.front_m, queue.back_speed_kmh) == (950, 3450, -36)
    assert (queue.open_back, queue.open_front) == (False, False)
    assert (queue.front_place.segment, queue.front_place.position_m) == ("b", 1450)


def test_a_queue_goes_on_past_a_boundary_where_it_is_too_mild_to_start_one():
    assert spans(Road().tick((1500, 2000, 20), (2000, 2600, 45))) == [(1500, 2600)]


def test_the_older_id_survives_a_merge_and_the_larger_part_keeps_it_in_a_split():
    way = Road()
    [older] = ids(way.tick((2500, 3000, 15)))
    assert ids(way.tick((1000, 1500, 15), (2500, 3000, 15)))[1] == older
    assert ids(way.tick((1000, 3000, 15))) == [older]
    larger, smaller = ids(way.tick((1000, 2200, 15), (2800, 3000, 15)))
    assert larger == older != smaller


def test_a_faded_queue_lasts_until_its_segment_has_seen_vehicles_pass():
    way = Road()
    names = ids(way.tick((2500, 3000, 15)))
    own = Queue(id="b:1", back_m=500, front_m=1000, speed_kmh=15)
    assert ids(way.tick(times=10, fields={"b": {"queues": [own]}})) == names
    lost = {"b": {"queues": [own.model_copy(update={"unknown": True})]}}
    assert way.tick(fields=lost).queues[0].unknown
    assert way.tick().queues == []


def test_a_faded_queue_that_a_segment_lists_is_there_from_the_first_tick():
    own = Queue(id="b:1", back_m=500, front_m=1000, speed_kmh=15, unknown=True)
    assert spans(Road().tick(fields={"b": {"queues": [own]}})) == [(2500, 3000)]


def test_a_silent_segment_is_a_hole_once_its_last_map_runs_out_and_never_free_flow():
    way = Road()
    way.tick()
    bridged = way.tick(without="b", times=2)
    assert (bridged.holes, bridged.valid_until_s) == ([], 1020)
    message = way.tick(without="b")
    assert [hole.model_dump() for hole in message.holes] == [
        {"segment": "b", "from_m": 2000, "to_m": 4000, "reason": "late"}
    ]
    speeds = json.loads(message.to_json())["speed_kmh"]
    assert speeds == [100] * 200 + [None] * 200 + [100] * 200
    assert (message.status, message.queues, message.travel_time_s) == ("partial", None, None)


@pytest.mark.parametrize(
    ("fields", "reason"), [({"status": "stale"}, "stale"), ({"length_m": 1995}, "mismatch")]
)
def test_a_map_that_cannot_be_trusted_is_a_hole(fields, reason):
    assert [hole.reason for hole in Road().tick(fields={"c": fields}).holes] == [reason]


def test_a_queue_keeps_its_id_through_a_hole_in_its_middle():
    way = Road()
    names = ids(way.tick((1000, 5000, 15)))
    during = way.tick((900, 5000, 15), without="b", times=20)
    assert (ids(during), spans(during), during.status) == (names, [(900, 5000)], "partial")
    assert ids(way.tick((800, 5000, 15))) == names


def test_a_queue_inside_a_hole_is_unknown_until_the_hole_closes():
    way = Road()
    names = ids(way.tick((2500, 3000, 15)))
    [queue] = way.tick(without="b", times=20).queues
    assert (queue.unknown, queue.open_back, queue.back_speed_kmh) == (True, True, None)
    back = way.tick((2400, 3000, 15))
    assert (ids(back), back.queues[0].unknown) == (names, False)


def test_a_checkpoint_carries_the_ids_and_the_time_to_another_joiner():
    way = Road()
    names = ids(way.tick((1000, 5000, 15)))
    state = json.loads(json.dumps(way.joiner.state()))
    way.joiner = CorridorJoiner(way.joiner.corridor).load(state)
    way.joiner.offer(map_of(road(), way.time_s, segment="a"))
    assert way.joiner.due(math.inf) == []
    assert ids(way.tick((900, 5000, 15))) == names
    for other in (state | {"version": 3}, state | {"state": None}, {}):
        with pytest.raises(CheckpointError):
            CorridorJoiner(way.joiner.corridor).load(other)
    with pytest.raises(CheckpointError, match="other segments"):
        CorridorJoiner(corridor_of("a", "b")).load(state)


def test_delay_is_the_travel_time_beyond_that_of_free_flow():
    free = {name: {"free_flow_kmh": np.full(200, 100.0)} for name in "abc"}
    message = Road().tick((2000, 4000, 50), fields=free)
    assert (message.free_flow_time_s, message.travel_time_index) == (216, 1.33)
    assert message.delay_s == pytest.approx(72, abs=1)
    assert Road().tick(fields={"a": free["a"]}).delay_s is None


def joined_row(behind, ahead, margin_m=750):
    joiner = CorridorJoiner(corridor_of("a", "b", margin_m=margin_m))
    joiner.offer(map_of(behind, segment="a"))
    joiner.offer(map_of(ahead, segment="b"))
    return joiner.due()[0].speed_kmh


def test_neighbours_that_disagree_meet_half_way_and_keep_the_roads_own_slope():
    slope = 20 + 0.2 * np.arange(400)
    assert joined_row(slope[:200], slope[200:]) == pytest.approx(slope)
    row = joined_row(slope[:200] - 2, slope[200:] + 2)
    assert row[198:202] == pytest.approx(slope[198:202], abs=0.11)
    assert row[[160, 240]] == pytest.approx(slope[[160, 240]] + [-2, 2])


def test_a_standstill_that_begins_at_a_boundary_is_not_smoothed_away():
    assert joined_row(road(), road((0, 500, 0)))[200:250].max() < 5
    assert joined_row(road(), road((0, 500, 0)), margin_m=0)[199:201].tolist() == [100, 0]


def lane_queue(back_m, front_m, **fields):
    fields = {"lanes": "some", "passing_kmh": 90, "approach_kmh": 105} | fields
    return {"queues": [Queue(id="own", back_m=back_m, front_m=front_m, speed_kmh=8, **fields)]}


def test_a_queue_in_some_lanes_is_listed_across_a_boundary_though_the_mean_is_high():
    way = Road()
    way.tick()
    fields = {"a": lane_queue(1600, 2000), "b": lane_queue(0, 300, passing_kmh=80, approach_kmh=9)}
    [queue] = way.tick(fields=fields).queues
    assert (queue.back_m, queue.front_m, queue.speed_kmh) == (1600, 2300, 8)
    assert (queue.lanes, queue.passing_kmh, queue.approach_kmh) == ("some", 80, 105)
    assert ids(way.tick(fields=fields, times=10)) == [queue.id]
    fields["b"] = lane_queue(0, 300, lanes="all", passing_kmh=None)
    [queue] = way.tick(fields=fields).queues
    assert (queue.lanes, queue.passing_kmh) == ("all", None)


def test_every_queue_that_a_segment_lists_is_covered():
    way, rng = Road(), np.random.default_rng(0)
    for _ in range(60):
        ends_m = {name: np.sort(rng.choice(2000, 2, replace=False)).tolist() for name in "abc"}
        slow_m = rng.uniform(0, 5000)
        fields = {name: lane_queue(*ends) for name, ends in ends_m.items()}
        found = spans(way.tick((slow_m, slow_m + 500, rng.uniform(0, 60)), fields=fields))
        for start_m, (back_m, front_m) in zip((0, 2000, 4000), ends_m.values(), strict=True):
            assert any(b <= start_m + back_m and start_m + front_m <= f for b, f in found)


def test_through_traffic_passes_a_slow_lane_and_disputes_are_in_the_corridors_metres():
    def dispute(back_m, front_m):
        return {"disputed": [Dispute(back_m=back_m, front_m=front_m, slow_kmh=5, fast_kmh=100)]}

    message = Road().tick((3500, 4500, 55), fields={"b": dispute(1500, 2000), "c": dispute(0, 500)})
    assert [(each.back_m, each.front_m) for each in message.disputed] == [(3500, 4500)]
    assert message.travel_time_s == pytest.approx(216, abs=1)


def chances(**own):
    return {name: {"slow_ahead": np.full(200, own.get(name, 0.01))} for name in "abc"}


def test_slow_ahead_reaches_back_across_a_boundary_for_1000_m():
    fields = chances(b=0.9)
    fields["b"] |= lane_queue(800, 1200)
    chance = Road().tick(fields=fields).slow_ahead
    assert chance[:200].tolist() == [0.01] * 180 + [0.9] * 20
    assert Road().tick((2500, 2600, 20), fields=chances(b=0.9)).slow_ahead[150] == 0.9


def test_slow_ahead_is_never_low_within_reach_of_a_hole():
    fields = chances(a=np.r_[np.full(190, 0.01), np.full(10, 0.8)])
    fields["b"]["status"] = "stale"
    chance = Road().tick(fields=fields).slow_ahead
    assert np.flatnonzero(np.isnan(chance)).tolist() == [*range(100, 190), *range(200, 400)]
    assert Road().tick(fields={name: {"status": "stale"} for name in "abc"}).slow_ahead is None


@pytest.mark.parametrize(("queue_kmh", "answered"), [(0, True), (20, False), (100, False)])
def test_only_a_standstill_explains_a_road_with_no_data(queue_kmh, answered):
    joiner = CorridorJoiner(corridor_of("a", "b"))
    joiner.offer(map_of(road((1500, 1800, queue_kmh)), segment="a"))
    joiner.offer(map_of(None, segment="b"))
    [message] = joiner.due()
    assert (message.travel_time_s is not None) == message.travel_time_is_lower_bound == answered
    assert (message.status, len(message.holes)) == ("partial", 1)
    assert message.queues != []


@pytest.mark.parametrize(("newest_s", "lower_bound"), [(930, False), (800, True)])
def test_a_stale_segment_is_driven_through_and_a_long_silence_is_a_lower_bound(
    newest_s, lower_bound
):
    stale = {"status": "stale", "newest_probe_s": newest_s}
    message = Road().tick((2000, 4000, 50), fields={"b": stale})
    assert message.travel_time_s == pytest.approx(288, abs=1)
    assert (message.travel_time_is_lower_bound, message.queues) == (lower_bound, None)


def test_a_queue_whose_segment_has_no_data_any_more_gives_a_lower_bound_while_that_is_late():
    way = Road()
    way.tick((2500, 3000, 15))
    way.joiner.offer(map_of(None, way.time_s + 5, segment="b"), way.time_s + 5)
    message = way.tick(without="b", times=10)
    assert ([hole.reason for hole in message.holes], len(message.queues)) == (["late"], 1)
    assert message.travel_time_is_lower_bound
    assert message.travel_time_s > 144


def test_a_queue_keeps_the_earliest_start_of_its_segments_parts_and_through_a_split():
    way, own = Road(), Queue(id="b:1", back_m=0, front_m=1000, speed_kmh=15, started_s=700)
    [whole] = way.tick((1000, 3000, 15), fields={"b": {"queues": [own]}}).queues
    parts = way.tick((1000, 1900, 15), (2800, 3000, 15)).queues
    assert [queue.started_s for queue in (whole, *parts)] == [700] * 3
