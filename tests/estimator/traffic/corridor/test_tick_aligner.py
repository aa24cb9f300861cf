"""When a corridor's tick goes out. A row of arrivals is (wall time, segment, map time, run)."""

from tests.helpers.maps import corridor_of, map_of, road
from wavegrid.estimator.traffic.corridor.joiner import CorridorJoiner

ROW = road(length_m=100)


def published(arrivals, **options):
    """(wall time, run, time, holes) of each message. A row with no segment only looks."""
    joiner, seen = CorridorJoiner(corridor_of(*"abc", length_m=100), **options), []
    for now_s, names, time_s, run in arrivals:
        for name in names:
            joiner.offer(map_of(ROW, time_s, segment=name, run=run), 1e6 + now_s)
        for each in joiner.due(1e6 + now_s):
            seen.append((now_s, each.run, each.time_s, "".join(h.segment for h in each.holes)))
    return seen


def test_a_tick_goes_as_soon_as_it_is_whole_and_otherwise_after_a_second():
    arrivals = [(0, "ab", 100, 0), (0.3, "c", 100, 0), (20, "a", 120, 0), (20.9, "", 0, 0)]
    assert published([*arrivals, (21, "", 0, 0)]) == [(0.3, 0, 100, ""), (21, 0, 120, "bc")]


def test_late_segments_do_not_hold_up_the_rest_even_when_they_are_most_of_the_road():
    arrivals = [(0, "abc", 100, 0), (60, "a", 160, 0), (60.5, "bc", 105, 0), (61, "", 0, 0)]
    assert published(arrivals)[-1] == (61, 0, 160, "bc")


def test_a_repeat_or_a_map_of_an_earlier_run_publishes_nothing():
    arrivals = [(0, "abc", 100, 1), (1, "abc", 100, 1), (2, "abc", 95, 1), (3, "abc", 900, 0)]
    assert published([*arrivals, (9, "", 0, 0)]) == [(0, 1, 100, "")]


def test_one_segment_dated_years_ahead_is_a_hole_and_does_not_take_the_road_with_it():
    arrivals = [(0, "abc", 100, 0)]
    for now_s in range(5, 25, 5):
        arrivals += [(now_s, "c", 1e9 + now_s, 0), (now_s, "ab", 100 + now_s, 0)]
        arrivals.append((now_s + 2, "", 0, 0))
    assert [row[2:] for row in published(arrivals)][-2:] == [(115, "c"), (120, "c")]


def test_a_replay_waits_for_a_segment_that_is_catching_up():
    arrivals = [(0, "ab", time_s, 0) for time_s in range(5, 50, 5)]
    arrivals += [(time_s / 10, "c", time_s, 0) for time_s in range(5, 50, 5)]
    seen = published(arrivals, wait_for_backlog=True)
    assert [row[2:] for row in seen] == [(time_s, "") for time_s in range(5, 50, 5)]


def test_a_second_replay_is_a_new_run_whichever_segment_starts_it_first():
    arrivals = [(0, "abc", 5, 1), (1, "ab", 10, 1), (1, "a", 5, 3), (2, "c", 10, 1)]
    arrivals += [(3, "b", 5, 3), (3, "c", 5, 3), (4, "abc", 10, 3)]
    seen = published(arrivals, wait_s=5, wait_for_backlog=True)
    assert [row[1:] for row in seen] == [(1, 5, ""), (1, 10, ""), (3, 5, ""), (3, 10, "")]


def test_what_is_left_of_one_replay_does_not_get_into_the_next():
    arrivals = [(0, "abc", 5, 1), (1, "ab", 5, 3), (1, "c", 10, 1), (2, "c", 5, 3), (9, "", 0, 0)]
    seen = published(
        [*arrivals, (10, "ab", 10, 3), (11, "c", 10, 3)], wait_s=5, wait_for_backlog=True
    )
    assert seen[1:] == [(9, 3, 5, ""), (11, 3, 10, "")]


def test_one_segment_that_restarts_on_a_live_road_does_not_restart_the_corridor():
    arrivals = [(0, "abc", 100, 0), (5, "ab", 105, 0), (6, "", 0, 0), (7, "c", 105, 1)]
    seen = published([*arrivals, (10, "ab", 110, 0), (10, "c", 110, 1)])
    assert [row[1:] for row in seen] == [(0, 100, ""), (0, 105, ""), (0, 110, "")]


def test_workers_that_have_lost_their_state_are_followed_after_a_minute():
    seen = published([(0, "abc", 5000, 4), (30, "abc", 5, 0), (61, "abc", 10, 0)])
    assert [row[1:] for row in seen] == [(4, 5000, ""), (5, 10, "")]
