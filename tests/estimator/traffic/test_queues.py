import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from tests.helpers.maps import map_of, road
from wavegrid import Probes, Segment
from wavegrid.estimator.serializer import from_plain, to_plain
from wavegrid.estimator.traffic.queues.detector import QueueDetector
from wavegrid.estimator.traffic.queues.history import QueueHistory
from wavegrid.model.config.queues import QueueSettings

SEGMENT = Segment(id="a", length_m=2000, cell_m=10, upstream="before", downstream="after")
JAM = road((800, 1200, 10))
EVERYWHERE = np.arange(0, 2000, 50)


class Run:
    """Feeds a detector a row a tick. By default, vehicles all along the road bear it out."""

    def __init__(self, settings=None):
        self.detector = QueueDetector(SEGMENT, settings)
        self.time_s, self.events, self.queues = 1000.0, [], None

    def show(self, row, ticks=1, reports_at=EVERYWHERE, detector=False, **fields):
        for _ in range(ticks):
            self.time_s += 5
            at = np.array([] if row is None else reports_at, int)
            speeds = [] if row is None else row[at // 10]
            recent = Probes.of(np.full(len(at), self.time_s - 1), at, speeds, detector=detector)
            self.queues, events = self.detector.update(map_of(row, self.time_s, **fields), recent)
            self.events += events
        return self

    @property
    def story(self):
        return [event.event for event in self.events]


def test_free_flow_has_an_empty_list_and_no_events():
    run = Run().show(road(), 5)
    assert (run.queues, run.events) == ([], [])


def test_a_queue_starts_in_the_first_map_that_shows_it():
    run = Run().show(road()).show(JAM)
    (queue,) = run.queues
    assert (queue.back_m, queue.front_m, queue.speed_kmh) == (800, 1200, 10)
    assert (run.story, run.events[0].queue, queue.started_s) == (["start"], queue, 1010)


@pytest.mark.parametrize(
    ("before", "sigma", "ends"),
    [
        ([(740, 800, 60)], 5, [(800, 1200)]),
        ([(740, 800, 60)], 12, [(740, 1200)]),
        ([(300, 800, 60)], 12, [(720, 1200)]),
        ([(30, 90, 10), (0, 30, 60), (1200, 1300, 60)], 12, [(0, 90), (800, 1200)]),
        ([(300, 400, 60)], 12, [(800, 1200)]),
    ],
)
def test_an_uncertain_back_is_moved_up_to_80_m_upstream(before, sigma, ends):
    queues = Run().show(road((800, 1200, 10), *before), sigma=sigma).queues
    assert [(queue.back_m, queue.front_m) for queue in queues] == ends
    assert {queue.speed_kmh for queue in queues} == {10}


def test_a_speed_between_the_thresholds_neither_starts_nor_ends_a_queue():
    between = road((800, 1200, 42))
    assert Run().show(between, 10).events == []
    run = Run()
    for _ in range(5):
        run.show(road((800, 1200, 34))).show(between, 5)
    assert run.story.count("start") == 1
    assert "end" not in run.story


def test_a_queue_outlasts_a_short_absence_from_the_map():
    run = Run().show(JAM).show(road(), 2)
    assert [queue.back_m for queue in run.queues] == [800]
    assert run.show(JAM).story == ["start"]


def test_a_queue_ends_once_the_map_is_clear_and_vehicles_drive_through():
    run = Run().show(JAM).show(road(), 3)
    assert (run.story, run.queues, run.events[1].merged_into) == (["start", "end"], [], None)


def test_a_moving_queue_keeps_its_id_and_gives_the_speed_of_its_back():
    run = Run()
    for tick in range(30):
        run.show(road((1500 - 20 * tick, 1700 - 20 * tick, 10)))
    assert len({event.queue.id for event in run.events}) == 1
    assert run.queues[0].back_speed_kmh == pytest.approx(-20 / 5 * 3.6)
    assert [event.queue.back_m for event in run.events[:3]] == [1500, 1440, 1380]


def test_a_steady_queue_is_announced_again_before_its_last_event_runs_out():
    events = Run().show(JAM, 37).events
    assert [event.time_s for event in events] == [1005, 1065, 1125, 1185]
    assert [event.valid_until_s for event in events] == [1080, 1140, 1200, 1260]


@pytest.mark.parametrize(("row", "status"), [(road(), "stale"), (None, "no_data")])
def test_a_queue_on_a_silent_road_becomes_unknown_and_never_ends(row, status):
    run = Run().show(JAM).show(row, 200, reports_at=[], status=status)
    assert (run.story, run.queues) == (["start", "unknown"], None)
    assert run.events[1].queue.unknown


def test_a_silent_road_with_no_queue_does_not_claim_to_have_none():
    assert Run().show(road()).show(road(), reports_at=[], status="stale").queues is None


def test_a_queue_that_fades_for_want_of_reports_near_it_is_unknown_on_a_live_map():
    run = Run().show(JAM).show(road(), 100, reports_at=[0, 50])
    assert "end" not in run.story
    assert run.story[-1] == "unknown"
    assert [(queue.back_m, queue.unknown) for queue in run.queues] == [(800, True)]


@pytest.mark.parametrize(("row", "last"), [(JAM, "update"), (road(), "end")])
def test_an_unknown_queue_is_settled_when_reports_return(row, last):
    run = Run().show(JAM).show(None, 50).show(row)
    assert run.story == ["start", "unknown", last]
    assert len({event.queue.id for event in run.events}) == 1
    assert not run.events[-1].queue.unknown


def test_a_vehicle_that_passed_before_the_silence_does_not_clear_a_queue_after_it():
    run = Run().show(JAM).show(road()).show(None, 50).show(road(), 5, reports_at=[0])
    assert run.story == ["start", "unknown"]


def test_detectors_either_side_of_a_queue_can_clear_it():
    run = Run().show(JAM).show(road(), 3, reports_at=[500, 1500], detector=True)
    assert run.story == ["start", "end"]


def test_a_wave_that_is_found_again_further_upstream_is_the_same_queue():
    run = Run().show(road((1500, 1600, 10)), reports_at=[1550]).show(road(), 10, reports_at=[0])
    assert run.show(road((1100, 1200, 10))).story == ["start", "update"]


def test_when_two_queues_join_the_older_goes_on_and_the_other_names_it():
    run = Run().show(road((1400, 1600, 10))).show(road((500, 900, 10), (1400, 1600, 10)))
    younger, older = run.queues
    run.show(road((500, 1600, 10)))
    assert [(queue.id, queue.back_m) for queue in run.queues] == [(older.id, 500)]
    (end,) = [event for event in run.events if event.event == "end"]
    assert (end.queue.id, end.merged_into) == (younger.id, older.id)


def test_a_queue_splits_only_at_a_wider_gap_than_the_one_at_which_it_joins():
    narrow, wide = road((400, 1000, 10), (1200, 1400, 10)), road((400, 800, 10), (1200, 1400, 10))
    assert len(Run().show(narrow).queues) == 2
    run = Run().show(road((400, 1400, 10))).show(narrow)
    (whole,) = run.queues
    assert [queue.id == whole.id for queue in run.show(wide).queues] == [True, False]


def test_a_queue_that_touches_an_end_names_the_neighbour():
    first, last = Run().show(road((0, 300, 10), (1700, 2000, 10)), 5).queues
    assert (first.open_back, first.upstream_segment, first.back_speed_kmh) == (True, "before", None)
    assert (last.open_front, last.downstream_segment, last.back_speed_kmh) == (True, "after", 0)
    assert (first.open_front, first.downstream_segment) == (False, None)


def test_closing_makes_open_queues_unknown_and_drops_them():
    run = Run().show(JAM)
    assert [event.event for event in run.detector.close(run.time_s, 0)] == ["unknown"]
    assert run.show(road()).queues == []


def test_the_thresholds_are_settings():
    assert Run(QueueSettings(start_kmh=60, clear_kmh=70)).show(road((0, 500, 55))).queues
    with pytest.raises(ValidationError, match="clear_kmh is below start_kmh"):
        QueueSettings(start_kmh=60)


_stretch = st.tuples(st.integers(0, 190), st.integers(1, 60), st.sampled_from([0, 20, 45]))
_tick = st.tuples(st.none() | st.lists(_stretch, max_size=4), st.integers(1, 30), st.booleans())


@given(st.lists(_tick, min_size=2, max_size=10))
def test_any_history_announces_each_queue_in_order_and_the_same_across_restarts(history):
    whole, restarted = Run(), Run()
    for slow, ticks, reported in history:
        row = None
        if slow is not None:
            row = road(*[(10 * at, 10 * (at + cells), kmh) for at, cells, kmh in slow])
        for run in (whole, restarted):
            run.show(row, ticks, EVERYWHERE if reported else [])
        state = json.dumps(to_plain(restarted.detector.tracks), allow_nan=False)
        restarted.detector = QueueDetector(SEGMENT)
        restarted.detector.tracks = from_plain(list[QueueHistory], json.loads(state))

    assert restarted.events == whole.events
    assert len({event.id for event in whole.events}) == len(whole.events)
    last = {}
    for event in whole.events:
        assert (event.event == "start") == (event.queue.id not in last)
        assert last.get(event.queue.id) != "end"
        last[event.queue.id] = event.event
    if whole.queues is not None:
        assert {queue.id: queue.unknown for queue in whole.queues} == {
            name: change == "unknown" for name, change in last.items() if change != "end"
        }


def test_both_parts_of_a_split_keep_the_start_time_and_a_separate_queue_has_its_own():
    run = Run().show(road((400, 1400, 10)), 3)
    run.show(road((400, 800, 10), (1200, 1400, 10), (1800, 1900, 10)), 2)
    assert [queue.started_s for queue in run.queues] == [1005, 1005, 1020]
