"""Status, ages and queues on feeds that are sparse, late or batched. The speeds are given."""

import json

import numpy as np
import pytest

from tests.helpers.maps import map_of, road
from tests.helpers.surroundings import RELEASED
from tests.helpers.trips import ROAD, run, steady, together, trip
from wavegrid import Estimator, EstimatorSettings, Probes, Segment
from wavegrid.estimator.checkpoint import pack, unpack
from wavegrid.estimator.serializer import from_plain, to_plain
from wavegrid.estimator.traffic.conditions import TrafficConditions, TrafficState
from wavegrid.estimator.traffic.sightings.sources import Sources

SEGMENT = Segment(id="a", length_m=2000, cell_m=10, margin_m=750)
JAM = road((800, 1200, 10))


def play(probes, until_s, arrival_s=None, *, shown=lambda _: road(), restart=False):
    """The maps by time, and the queue events. A report is taken in the tick of its arrival."""
    arrival_s = probes.time_s + probes.interval_s / 2 if arrival_s is None else arrival_s
    conditions, maps, events = TrafficConditions(SEGMENT, EstimatorSettings()), {}, []
    for time_s in range(5, until_s + 5, 5):
        known_s = probes.time_s[arrival_s < time_s]
        newest_s = float(known_s.max()) if len(known_s) else None
        row = None if newest_s is None else shown(time_s)
        recent = probes[arrival_s // 5 == time_s // 5 - 1]
        maps[time_s], new = conditions.update(map_of(row, time_s, newest_probe_s=newest_s), recent)
        events += new
        if restart:
            state = to_plain(conditions.snapshot())
            json.dumps(state, allow_nan=False, default=np.shape)  # Arrays go raw.
            conditions = TrafficConditions(SEGMENT, EstimatorSettings())
            conditions.restore(from_plain(TrafficState, unpack(pack(state))))
    return maps, events


def statuses(maps, from_s, to_s):
    return {one.status for time_s, one in maps.items() if from_s <= time_s <= to_s}


def fleet(until_s, **options):
    return steady(until_s, length_m=2000, **options)


def stations(speeds_kmh, at_m=(400, 1000, 1600), *, first_s=0, named=True, interval_s=300):
    """A row of speeds for every five minutes."""
    time_s = np.repeat(first_s + 150 + 300 * np.arange(len(speeds_kmh)), len(at_m))
    position_m = np.tile(at_m, len(speeds_kmh))
    names = position_m if named else None
    return Probes.of(
        time_s, position_m, np.ravel(speeds_kmh), names, detector=True, interval_s=interval_s
    )


@pytest.mark.parametrize("every_s", [1, 30, 60])
@pytest.mark.parametrize(("late_s", "status"), [(40, "live"), (300, "stale")])
def test_a_late_feed_is_live_only_while_it_is_recent_enough(every_s, late_s, status):
    probes = fleet(600, every_s=every_s)
    assert statuses(play(probes, 600, probes.time_s + late_s)[0], 310, 600) == {status}


def test_stations_are_live_until_their_next_report_is_overdue():
    maps, _ = play(stations([[100] * 3] * 2), 1100)
    assert statuses(maps, 305, 960) == {"live"}
    assert statuses(maps, 965, 1050) == {"stale"}


def test_stations_that_are_five_minutes_late_are_never_live():
    probes = stations([[100] * 3] * 3)
    assert "live" not in statuses(play(probes, 1300, probes.time_s + 445)[0], 0, 1300)


@pytest.mark.parametrize("named", [True, False])
def test_stations_that_state_no_interval_show_it_by_repeating_it(named):
    maps, _ = play(stations([[100] * 3] * 4, named=named, interval_s=0), 1450)
    assert statuses(maps, 215, 450) == {"stale"}
    assert statuses(maps, 455, 1410) == {"live"}
    assert maps[1415].status == "stale"


@pytest.mark.parametrize("named", [True, False])
def test_a_feed_that_is_uploaded_every_two_minutes_is_live_in_between(named):
    probes = fleet(900, every_s=3, speed_kmh=120)
    probes = probes if named else Probes.of(*probes.columns()[:3])
    maps, _ = play(probes, 900, (probes.time_s // 120 + 1) * 120 + 2)
    assert statuses(maps, 245, 900) == {"live"}


def test_a_vehicle_that_keeps_a_long_interval_is_waited_for():
    maps, _ = play(trip("a", 0, 18, every_s=90, length_m=2000), 600)
    assert statuses(maps, 185, 510) == {"live"}
    assert maps[515].status == "stale"


@pytest.mark.parametrize("times_s", [[0, 170], [0, 1, 6, 11, 170]])
def test_one_long_gap_does_not_extend_the_wait(times_s):
    probes = Probes.of(times_s, np.multiply(times_s, 5), [18] * len(times_s), "a")
    maps, _ = play(probes, 240)
    assert (maps[230].status, maps[240].status) == ("live", "stale")


def test_reports_from_a_margin_do_not_make_the_segment_live():
    outside = Probes.of(np.arange(0, 800), [-100] * 800, [100] * 800)
    maps, _ = play(together(outside, Probes.of([100], [500], [100])), 800)
    assert [maps[time_s].status for time_s in (100, 105, 160, 165, 700, 705)] == (
        ["no_data", "live", "live", "stale", "stale", "no_data"]
    )
    assert (maps[700].newest_probe_s, maps[700].age_at(0)) == (100, 1)
    silent = maps[705]
    assert (silent.speed_kmh, silent.queues, silent.travel_time_s) == (None, None, None)
    assert type(silent).from_json(silent.to_json()).status == "no_data"


def test_a_crowd_of_vehicles_does_not_evict_a_station():
    sources = Sources(5.0, 600.0)
    for time_s in (0, 300):
        sources.follow(time_s + 5.0, Probes.of(time_s, 500, 72, "station", detector=True))
    even = np.ones(2500)
    sources.follow(555.0, Probes.of(550 * even, 100 * even, 72 * even, np.arange(2500)))
    seen = sources.follow(605.0, Probes.of(600, 500, 72, "station", detector=True))
    assert seen.interval_s[0] == 300


def test_a_report_is_seen_for_200_m_and_for_the_window():
    maps, _ = play(Probes.of([2], [1005], [100]), 605)
    ages_s = json.loads(maps[30].live_only().to_json())["age_s"]
    assert ages_s == [None] * 80 + [28] * 41 + [None] * 79
    assert (maps[600].age_at(100), maps[605].age_at(100)) == (598, None)


@pytest.mark.parametrize("arrival_s", [[0, 60], [70, 70], [70, 64]])
def test_the_path_between_two_reports_counts(arrival_s):
    probes = Probes.of([0, 60], [100, 1300], [72, 72], "a")
    ages_s = play(probes, 75, np.array(arrival_s))[0][75].age_s
    left_s = np.minimum((np.arange(150) * 10 + 210 - 100) / 20, 60)
    assert ages_s[:150] == pytest.approx(75 - left_s, abs=2.5)
    assert np.isnan(ages_s[151:]).all()


@pytest.mark.parametrize(
    ("then_s", "names"), [(60, ["a", "b"]), (60, None), (5, "a"), (400, "a")], ids=str
)
def test_there_is_no_path_between_two_vehicles_or_over_a_jump_or_a_break(then_s, names):
    maps, _ = play(Probes.of([0, then_s], [100, 1300], [72, 72], names), 405)
    assert maps[405].age_at(70) is None


def test_a_station_sees_its_place_until_the_end_of_its_interval():
    speed_map = play(stations([[100] * 3]), 400)[0][400]
    assert (speed_map.age_at(100), speed_map.age_at(70)) == (100, None)


def test_stations_keep_their_queue_between_reports_and_then_end_it():
    probes = stations([[100, 10, 100]] * 2 + [[100] * 3])
    maps, events = play(probes, 1000, shown=lambda now_s: JAM if 320 <= now_s < 950 else road())
    assert all([q.unknown for q in maps[now_s].queues] == [False] for now_s in range(320, 950, 5))
    assert (events[-1].event, events[-1].time_s) == ("end", 960)


def test_a_free_station_does_not_end_the_queue_that_its_neighbour_reported():
    probes = together(stations([[10]], [1000]), stations([[100]], [1500], first_s=60))
    maps, _ = play(probes, 590, shown=lambda now_s: JAM if now_s < 400 else road())
    assert [queue.unknown for queue in maps[590].queues] == [False]


def queue_story(passing, arrival_s, slow_kmh=40):
    """A vehicle is slow in a queue at 100 s, and the map forgets it at 110 s."""
    probes = Probes.join([Probes.of([100], [1000], [slow_kmh], "slow"), passing])
    _, events = play(
        probes, 215, np.r_[100, arrival_s], shown=lambda now_s: JAM if now_s == 105 else road()
    )
    return [event.event for event in events if event.event != "update"]


@pytest.mark.parametrize("arrival_s", [[100, 160], [140, 200], [165, 165]])
def test_a_queue_ends_when_a_sparse_vehicles_path_crosses_it_at_speed(arrival_s):
    passing = Probes.of([100, 160], [200, 1800], [96, 96], "a")
    assert queue_story(passing, arrival_s)[-1] == "end"
    # One that was last heard standing may still be there, in another lane.
    assert "end" not in queue_story(passing, arrival_s, slow_kmh=5)


def test_a_vehicle_that_was_held_up_between_its_reports_ends_no_queue():
    assert queue_story(Probes.of([100, 160], [400, 1500], [96, 96], "a"), [100, 160]) == ["start"]


def test_a_late_upload_from_before_the_queue_does_not_end_it():
    passing = trip("a", 30, length_m=2000)
    assert queue_story(passing, np.full(len(passing), 140)) == ["start", "unknown"]


@pytest.mark.parametrize(("every_s", "late_s"), [(30, 0), (3, 40), (30, 40)])
def test_sparse_and_late_trips_calibrate_the_travel_time(every_s, late_s):
    """The map says 72 s, and they take 100 s."""
    probes = steady(900, every_s=every_s, length_m=3500)
    probes = Probes.of(probes.time_s, probes.position_m - 750, probes.speed_kmh, probes.vehicle_id)
    maps, _ = play(probes, 900, probes.time_s + late_s)
    assert maps[120].travel_time_interval_s[1] < 85 < 90 < maps[900].travel_time_interval_s[1]


def test_restarts_change_nothing():
    probes = together(fleet(200, every_s=30), stations([[100, 10, 100]]))
    whole, restarted = (
        play(probes, 400, probes.time_s + 160 * probes.detector, shown=lambda _: JAM, restart=again)
        for again in (False, True)
    )
    assert whole[1] == restarted[1] != []
    assert [m.to_json() for m in whole[0].values()] == [m.to_json() for m in restarted[0].values()]


def test_a_silent_segment_with_a_busy_margin_has_no_speeds():
    outside = Probes.of(np.arange(20), 20 * np.arange(20) - 700, [72] * 20, "a")
    maps = run(outside, segment=SEGMENT).maps
    assert {(one.status, one.speed_kmh, one.queues) for one in maps} == {("no_data", None, None)}


def test_reports_of_skipped_ticks_count():
    estimator = Estimator(ROAD.model_copy(update={"margin_m": 100}))
    estimator.skip_before_s = 70
    estimator.push(trip("a", 0))
    first = estimator.advance(75).maps[0]
    assert (first.time_s, first.status, first.age_at(99)) == (70, "live", 21)


@pytest.mark.parametrize("method", ["wavegrid", "asm", "paper"])
def test_every_method_has_ages(method):
    last = run(trip("a", 0)[:9], settings=EstimatorSettings(method=method)).maps[-1]
    assert (last.status, last.age_at(0), last.age_at(99)) == ("live", 2, None)


def test_a_checkpoint_of_format_1_is_seen_as_of_its_newest_report():
    data = (RELEASED / "checkpoint_format_1.bin").read_bytes()
    maps = Estimator.restore(data, ROAD).advance(200).maps
    assert (maps[0].status, maps[-1].status) == ("live", "stale")
    assert maps[0].age_s.max() < 10


def test_the_state_of_a_shorter_segment_is_refused():
    short = TrafficConditions(ROAD, EstimatorSettings()).snapshot()
    with pytest.raises(ValueError, match="another segment"):
        TrafficConditions(SEGMENT, EstimatorSettings()).restore(TrafficState(passes=short.passes))
