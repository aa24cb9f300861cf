"""One partition in the live mode, on a wall clock that the test moves."""

from itertools import dropwhile, groupby

import numpy as np
import pytest

from tests.helpers.service_rig import NOW_S, Rig
from tests.helpers.traffic import PROBE, ROAD, batches, flush, traffic
from wavegrid.service.live_clock import Anchor, LiveClock

YEAR_2005_S = 1_118_846_400


def live(**changes):
    return Rig(mode="live", **changes).wait(0.25)


def play(rig, probes, start_s, seconds, stamp=lambda now_s: now_s):
    """Feeds each second's probes when it is over. Returns the wall time of each new map."""
    made_s = []
    for second in range(seconds):
        for quarter in range(4):
            before = len(rig.stamps_s())
            rig.wait(0.25)
            due = (probes.time_s >= start_s + second) & (probes.time_s < start_s + second + 1)
            if quarter == 3 and due.any():
                rig.accept(batches("road", probes[due]), stamp(rig.now_s)).work()
            made_s += [rig.now_s] * (len(rig.stamps_s()) - before)
    return np.array(made_s)


def times_s(rig):
    return [each["time_s"] for each in rig.on("maps")]


def from_the_first_probes(rig):
    """Until the first vehicle is borne out, the maps are of today and have no data."""
    return list(dropwhile(lambda each: each["status"] == "no_data", rig.on("maps")))


def test_a_segment_that_never_had_a_probe_gets_no_data_maps_and_one_checkpoint():
    rig = live().wait(21)
    assert times_s(rig) == [NOW_S + 5, NOW_S + 10, NOW_S + 15, NOW_S + 20]
    assert {each["status"] for each in rig.on("maps")} == {"no_data"}
    assert list(rig.checkpoints()) == ["road"]  # It says which partition the segment is on.
    assert rig.wait(21).checkpoints() == {}


@pytest.mark.parametrize("start_s", [NOW_S, YEAR_2005_S, 0])
def test_a_road_that_falls_silent_gets_every_tick_stale_then_without_data(start_s):
    rig = live(estimator={"window_s": 130})
    play(rig, traffic(30, start_s), start_s, 30)
    rig.wait(150)
    maps = from_the_first_probes(rig)
    statuses = [status for status, _ in groupby(each["status"] for each in maps)]
    assert statuses == ["live", "stale", "no_data"]
    assert [each["time_s"] for each in maps] == list(start_s + np.arange(5, 180, 5))
    assert list(rig.checkpoints()) == ["road"]
    assert rig.wait(20).checkpoints() == {}


@pytest.mark.parametrize("start_s", [NOW_S, YEAR_2005_S + 0.4])
def test_a_task_says_when_its_next_map_is_due_so_that_the_loop_may_idle(start_s):
    rig = live()
    play(rig, traffic(22, start_s), start_s, 22)
    for _ in range(4):
        due_s, maps = rig.task.due_s, len(rig.stamps_s())
        assert rig.now_s < due_s <= rig.now_s + 5.01
        for now_s, more in ((due_s - 0.01, 0), (due_s + 0.01, 1)):
            rig.now_s = now_s
            rig.task.caught_up(rig.now_s)
            assert len(rig.work().stamps_s()) == maps + more


def test_there_is_no_idling_on_a_feed_whose_timestamps_trail():
    rig = live()
    play(rig, traffic(20, YEAR_2005_S), YEAR_2005_S, 20, stamp=lambda now_s: now_s - 900)
    assert rig.task.due_s < rig.now_s


def test_sparse_probes_do_not_delay_the_maps():
    probes = traffic(100, NOW_S)
    rig = live()
    made_s = play(rig, probes[probes.time_s % 20 < 1], NOW_S, 100)
    assert len(made_s) == 19
    # The allowed lateness, the feed's second, and two steps of the test's clock.
    assert (made_s - times_s(rig)).max() <= 1 + 1 + 0.5


def test_a_producer_whose_clock_is_slow_does_not_make_its_own_probes_late():
    rig = live()
    play(rig, traffic(60, YEAR_2005_S), YEAR_2005_S, 60, stamp=lambda now_s: now_s - 900)
    assert times_s(rig)[-1] == YEAR_2005_S + 55
    assert rig.on("rejected") == []


def test_when_the_feed_falls_back_a_minute_maps_keep_coming_and_meet_it_again():
    probes, rig = traffic(300, YEAR_2005_S), live()
    play(rig, probes, YEAR_2005_S, 30)
    rig.wait(60)
    made_s = play(rig, probes, YEAR_2005_S + 30, 200)
    assert np.diff(made_s).max() <= 10.5
    assert times_s(rig)[-1] == YEAR_2005_S + 225


def test_the_clock_stands_still_until_the_partition_is_read_to_its_end():
    probes, rig = traffic(900, NOW_S), live()
    play(rig, probes, NOW_S, 20)
    assert times_s(rig.wait(880, caught_up=False))[-1] == NOW_S + 15
    for chunk in probes[probes.time_s >= NOW_S + 20].chunks(20):
        rig.accept(batches("road", chunk), chunk.time_s[-1])
    rig.work().wait(2)
    assert rig.on("rejected") == []
    assert {each["status"] for each in rig.on("maps")} == {"live"}
    assert times_s(rig) == list(NOW_S + np.arange(5, 901, 5))


def test_a_probe_ahead_of_the_wall_clock_is_rejected_even_if_others_agree():
    ahead = [("road", PROBE | {"time_s": NOW_S + 3600 + n, "vehicle_id": n}) for n in range(5)]
    rig = live().feed(ahead).wait(6)
    assert [each["reason"] for each in rig.on("rejected")] == 5 * ["future"]
    assert times_s(rig) == [NOW_S + 5]


def backlog(behind_s):
    """Five minutes of probes, each read long after it was written."""
    rig, probes = Rig(mode="live"), traffic(300, NOW_S - 300)
    for chunk in (probes[:1], *probes[1:].chunks(20)):
        rig.feed(batches("road", chunk), chunk.time_s[-1], behind_s)
    rig.now_s += 1.5
    rig.task.caught_up(rig.now_s)
    return rig.work(behind_s)


def test_a_map_made_from_a_backlog_is_stamped_when_it_could_have_been_made():
    rig = backlog(0)
    late_s = np.array(rig.stamps_s()) - times_s(rig)
    assert len(late_s) == 60
    assert np.all((late_s >= 0) & (late_s <= 2))


def test_a_worker_that_is_behind_sheds_and_then_skips_only_superseded_ticks():
    def ticks(rig):
        return [rig.metric("ticks_total", outcome=each) for each in ("full", "shed", "skipped")]

    rigs = [backlog(behind_s) for behind_s in (1, 3, 31)]
    assert list(map(ticks, rigs)) == [[60, 0, 0], [12, 48, 0], [2, 0, 58]]
    for rig in rigs:
        newest = rig.on("maps")[-1]
        assert (newest["time_s"], newest["status"], newest["shed"]) == (NOW_S, "live", False)
        assert rig.metric("probes_total", outcome="used") == len(traffic())
    assert sum(each["shed"] for each in rigs[1].on("maps")) == 48


def test_under_lasting_overload_every_segment_gets_its_newest_map_in_turn(slow_ticks):
    """Each turn takes a second, so twelve segments need 12 s for every 5 s tick."""
    names = [f"road-{number}" for number in range(12)]
    rig, probes = live(segments=[ROAD | {"id": name} for name in names]), traffic(200, NOW_S)
    ages_s = {name: [] for name in names}
    for second in range(200):
        rig.now_s += 1
        due = probes[(probes.time_s - NOW_S) // 1 == second]
        if len(due):
            rig.accept([record for name in names for record in batches(name, due)])
        rig.task.caught_up(rig.now_s)
        rig.sent.clear()
        rig.task.work(rig.now_s, behind_s=second)
        assert not rig.task.full, "nothing piles up"
        if second > 60:
            [newest] = rig.on("maps")
            ages_s[newest["segment"]].append(rig.now_s - newest["time_s"])
    assert min(map(len, ages_s.values())) >= 11
    assert max(map(max, ages_s.values())) <= 7.5
    assert rig.metric("ticks_total", outcome="skipped") > 100


def test_a_new_owner_carries_the_clock_on_from_the_checkpoint():
    first = live()
    play(first, traffic(30, YEAR_2005_S), YEAR_2005_S, 30)
    second = Rig(mode="live", checkpoints=first.checkpoints())
    second.now_s = first.now_s + 40
    second.wait(0.25)
    maps = from_the_first_probes(first) + second.on("maps")
    assert [each["time_s"] for each in maps] == list(YEAR_2005_S + np.arange(5, 70, 5))


def test_after_a_replay_and_its_flush_the_wall_clock_takes_over_in_a_later_run():
    rig = live().wait(6).feed([flush("road"), *batches("road", traffic(30)), flush("road")]).wait(6)
    maps = rig.on("maps")
    assert times_s(rig) == [NOW_S + 5, 5, 10, 15, 20, 25, 30, NOW_S + 10]
    assert maps[0]["run"] < maps[1]["run"] == maps[-2]["run"] < maps[-1]["run"]


def test_a_feed_that_goes_back_two_days_with_no_flush_is_taken_up_again_in_a_new_run(caplog):
    rig = live(estimator={"window_s": 130})
    play(rig, traffic(30, NOW_S), NOW_S, 30)
    play(rig, traffic(300, NOW_S - 172_800), NOW_S - 172_800, 100)
    assert caplog.records == [], "not while the window has data"
    play(rig, traffic(300, NOW_S - 172_800), NOW_S - 172_700, 120)
    assert [record.event for record in caplog.records] == ["clock_reset", "feed_trails"]
    first, *_, last = rig.on("maps")
    assert (last["status"], last["time_s"]) == ("live", NOW_S - 172_800 + 215)
    assert last["run"] > first["run"]


def test_a_time_that_is_no_time_has_the_same_reason_as_in_the_event_mode():
    rig = live().feed([("road", PROBE | {"time_s": each}) for each in (1000 * NOW_S, np.inf)])
    assert {each["reason"] for each in rig.on("rejected")} == {"absurd_time", "not_finite"}


def test_a_short_last_batch_does_not_slow_the_clock_but_a_lasting_delay_does():
    clock = LiveClock(Anchor(100, 1000, 1000))
    clock.follow(Anchor(100.1, 1001, 1001), lateness_s=1)
    assert clock.event_time_s(1002) == pytest.approx(101.99)
    for second in range(1, 11):
        clock.follow(Anchor(100.1 + second, 1001 + second, 1001 + second), lateness_s=1)
    assert clock.event_time_s(1012) == pytest.approx(111.1)
    clock.follow(Anchor(111.1, 1017, 1017), lateness_s=1)
    assert clock.event_time_s(1017) == pytest.approx(111.1)
