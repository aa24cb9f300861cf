"""Arrivals in the service: from the message, or in the live mode from the Kafka timestamp."""

from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.service_rig import NOW_S, Rig
from tests.helpers.traffic import (
    PROBE,
    ROAD,
    batches,
    flush,
    in_process,
    singles,
    traffic,
    without_run,
)
from tests.helpers.trips import steady
from tests.service.test_live_mode import YEAR_2005_S, live, play, times_s
from wavegrid import Estimator

MARKED = (("wavegrid-replay", b""),)


def seconds_of(probes, delay_s):
    """Each second's probes, and when they were sent."""
    second = probes.time_s // 1
    return [(probes[second == each], each + 1 + delay_s) for each in np.unique(second)]


def send(rig, probes, *, arrival=False, headers=()):
    """With `arrival`, a gateway noted each probe half a second after its time."""
    if arrival:
        probes = replace(probes, arrival_s=probes.time_s + 0.5)
    if len(probes):
        rig.accept([(*record, headers) for record in batches("road", probes)]).work()


def stream(rig, probes, start_s, seconds, *, pace=1, **options):
    """In each second, it sends `pace` seconds of the probes."""
    for second in range(seconds):
        rig.wait(1)
        send(rig, probes[(probes.time_s - start_s) // pace == second], **options)
    return rig


def seen(rig, field):
    return {each[field] for each in rig.on("maps") if each["speed_kmh"]}


@pytest.mark.parametrize("arrival", [False, True])
@pytest.mark.parametrize(
    ("delay_s", "status"), [(40, "live"), (300, "stale"), (900, "no_data"), (7200, "no_data")]
)
def test_a_late_feed_gets_the_map_of_now_and_its_delay_is_a_metric(
    delay_s, status, arrival, caplog
):
    rig = stream(live(), traffic(100, NOW_S - delay_s), NOW_S - delay_s, 100, arrival=arrival)
    maps = rig.on("maps")
    assert times_s(rig) == list(NOW_S + np.arange(5, 100, 5))
    assert {each["status"] for each in maps[1:]} == {status}
    assert {(each["run"], each["replay"]) for each in maps} == {(0, False)}
    assert status == "live" or all(each["queues"] is None for each in maps)
    assert rig.metric("feed_delay_seconds") == pytest.approx(delay_s, abs=1.5)
    assert [each.event for each in caplog.records] == ["feed_late"] * (status != "live")


@pytest.mark.parametrize("arrival", [False, True])
@pytest.mark.parametrize("pace", [4, 20, 40])
def test_a_feed_that_catches_up_after_an_outage_is_live_only_once_it_is_recent(pace, arrival):
    """Its vehicles are slow, so each is in many deliveries, which move it on by `pace` ticks."""
    probes = steady(1300, speed_kmh=3, every_s=2, headway_s=100, length_m=600)
    probes, rig = replace(probes, time_s=probes.time_s + NOW_S), live()
    stream(rig, probes, NOW_S, 30, arrival=arrival).wait(800).sent.clear()
    sent_s = NOW_S + 30
    while rig.now_s < NOW_S + 845 + 800 / (pace - 1):
        from_s, sent_s = sent_s, min(sent_s + pace, rig.wait(1).now_s)
        send(rig, probes[(probes.time_s >= from_s) & (probes.time_s < sent_s)], arrival=arrival)
    maps = list(zip(rig.on("maps"), rig.stamps_s(), strict=True))
    ages_s = [
        stamp_s - each["newest_probe_s"] for each, stamp_s in maps if each["status"] == "live"
    ]
    assert maps[-1][0]["status"] == "live"
    assert max(ages_s) <= 60 + 15


@pytest.mark.parametrize("stamp_s", [-1, NOW_S + 9000])
def test_a_late_feed_is_not_live_with_no_timestamp_or_a_wrong_one(stamp_s):
    rig = live()
    play(rig, traffic(30, NOW_S - 900), NOW_S - 900, 30, stamp=lambda _: stamp_s)
    assert {each["status"] for each in rig.on("maps")} == {"no_data"}


@pytest.mark.parametrize("mode", ["live", "event"])
@pytest.mark.parametrize("age_s", [40, 300, 7200, NOW_S - YEAR_2005_S])
def test_a_marked_replay_of_any_age_is_on_its_own_times_and_says_so(mode, age_s, caplog):
    rig, start_s = Rig(mode=mode).feed([flush("road")]).wait(7), NOW_S - age_s
    stream(rig, traffic(30, start_s), start_s, 15, pace=2, headers=MARKED).feed([flush("road")])
    own = [each for each in rig.on("maps") if each["speed_kmh"]]
    assert [each["time_s"] - start_s for each in own] == [5, 10, 15, 20, 25, 30]
    assert (seen(rig, "status"), seen(rig, "replay"), caplog.records) == ({"live"}, {True}, [])
    rig.sent.clear()
    stream(rig, traffic(30, rig.now_s), rig.now_s, 15)
    assert seen(rig, "replay") == {False}


def test_a_new_owner_knows_a_replay_and_one_that_was_cut_short_hides_no_late_feed():
    first = stream(live(), traffic(30, NOW_S - 7200), NOW_S - 7200, 20, headers=MARKED)
    rig = Rig(mode="live", checkpoints=first.checkpoints())
    rig.now_s, rig.offset = first.now_s, first.offset
    assert seen(rig.wait(10), "replay") == {True}
    stream(rig, traffic(30, rig.now_s - 900), rig.now_s - 900, 20)
    newest = rig.on("maps")[-1]
    assert (newest["status"], newest["replay"]) == ("no_data", False)
    assert rig.now_s - newest["time_s"] < 7


def test_a_replay_stays_marked_when_it_is_forwarded():
    rig = Rig([ROAD, ROAD | {"id": "other"}], assignment={"keys": ["road"]})
    [moved] = rig.feed([("other", PROBE | {"segment": "other"}, MARKED)]).sent
    assert moved.headers[1:] == MARKED


def test_a_backlog_from_ingest_is_on_its_source_records_timestamps():
    """Ingest sends minutes of a backlog in one record, with a timestamp of at most 50 minutes."""
    probes = traffic(100, NOW_S - 7200)
    probes = replace(probes, arrival_s=probes.time_s + 1)
    records = [(*each, (("wavegrid-ingested", b""),)) for each in batches("road", probes, 5000)]
    rig = Rig(mode="live").feed(records, NOW_S - 3000).feed([flush("road")])
    assert without_run(rig.on("maps")) == without_run(in_process(probes)[0])
    assert max(rig.stamps_s()) == NOW_S - 3000


def test_in_the_event_mode_a_map_that_is_old_is_marked_as_a_replay():
    for delay_s, replay in ((0, False), (300, True)):
        rig = stream(Rig(), traffic(30, NOW_S - delay_s), NOW_S - delay_s, 30)
        assert seen(rig, "replay") == {replay}


def test_a_fast_clock_is_corrected_logged_and_a_metric(caplog):
    rig = stream(live(), traffic(30, NOW_S + 20), NOW_S + 20, 30)
    newest = rig.on("maps")[-1]
    assert 0 <= newest["time_s"] - newest["newest_probe_s"] < 2
    assert rig.on("maps")[1]["status"] == "live"
    assert rig.metric("clock_offset_seconds") == pytest.approx(20, abs=1.5)
    assert [each.event for each in caplog.records] == ["clock_fast"]


def test_a_wrong_unit_is_logged_as_it_starts_and_ends_and_is_a_metric(monkeypatch, caplog):
    caplog.set_level("INFO")
    rig = live()
    for unit, segments in (("mph", [1, 0]), ("m/s", [0, 1]), (None, [0, 0]), ("mph", [1, 0])):
        monkeypatch.setattr(Estimator, "suspected_unit", unit)
        rig.wait(11)
        assert [rig.metric("wrong_unit_segments", unit=u) for u in ("mph", "m/s")] == segments
    assert [(each.event, each.fields["unit"]) for each in caplog.records] == [
        ("wrong_unit", "mph"),
        ("wrong_unit", "m/s"),
        ("wrong_unit_ended", "m/s"),
        ("wrong_unit", "mph"),
    ]
    rig.task.close(rig.now_s, graceful=False)
    assert rig.metric("wrong_unit_segments", unit="mph") == 0


def test_a_setting_keeps_a_late_feed_on_its_own_times():
    rig = live(clock={"follow": "own_times"})
    play(rig, traffic(100, NOW_S - 40), NOW_S - 40, 100)
    assert times_s(rig)[-1] == NOW_S + 55
    assert seen(rig, "replay") == {True}
    assert rig.metric("feed_delay_seconds") == pytest.approx(40, abs=1.5)


def test_a_feed_that_trails_by_more_than_a_day_is_a_replay_and_is_warned_of_once(caplog):
    rig = live()
    play(rig, traffic(30, NOW_S - 86_405), NOW_S - 86_405, 30)
    assert times_s(rig)[-1] == NOW_S - 86_405 + 25
    assert seen(rig, "replay") == {True}
    assert [(each.event, each.fields) for each in caplog.records] == [
        ("feed_trails", {"segment": "road"})
    ]
    assert "clock" in caplog.text


def test_a_straggler_is_no_reason_for_that_warning(caplog):
    rig = live()
    play(rig, traffic(30, NOW_S), NOW_S, 30)
    rig.feed([("road", PROBE | {"time_s": NOW_S - 3600})])
    assert [each["reason"] for each in rig.on("rejected")] == ["late"]
    assert caplog.records == []


@pytest.mark.parametrize("records", [singles, batches])
def test_a_backlog_gives_the_maps_of_the_same_arrivals_in_process(records):
    sent = seconds_of(traffic(100, NOW_S - 400), 40)
    rig = Rig(mode="live")
    for probes, sent_s in sent:
        rig.accept(records("road", probes), sent_s)
    rig.feed([flush("road")])
    probes = traffic(100, NOW_S - 400)
    expected, _ = in_process(replace(probes, arrival_s=probes.time_s // 1 + 41))
    assert without_run(rig.on("maps")) == without_run(expected)


def test_the_event_mode_takes_arrivals_from_the_messages_alone():
    probes = traffic(60, NOW_S - 100)
    given = replace(probes, arrival_s=probes.time_s + 20)
    for sent, last_s in ((probes, NOW_S - 40), (given, NOW_S - 20)):
        rig = Rig().feed([*batches("road", sent, 250), flush("road")])
        assert without_run(rig.on("maps")) == without_run(in_process(sent)[0])
        assert times_s(rig)[-1] == last_s


def test_a_paced_replay_of_old_uploads_runs_on_their_arrivals_between_them():
    probes, rig = traffic(90, YEAR_2005_S), live()
    probes = replace(probes, arrival_s=probes.time_s // 30 * 30 + 32)
    for upload_s in YEAR_2005_S + np.array([32, 62, 92]):
        rig.accept(batches("road", probes[probes.arrival_s == upload_s])).work().wait(30)
        assert times_s(rig)[-1] == upload_s + 28
    assert times_s(rig) == list(YEAR_2005_S + np.arange(35, 125, 5))
    assert rig.on("rejected") == []


def test_one_station_that_reports_every_five_minutes_is_used_at_once():
    rig = live().wait(10)
    for used in range(2):
        mean = {"time_s": rig.now_s - 152, "speed_kmh": 80, "interval_s": 300}
        rig.accept([("road", PROBE | mean | {"source": "detector", "flow_vph": 900})]).wait(7)
        assert rig.metric("probes_total", outcome="used") == used + 1
        rig.wait(293)
    assert times_s(rig) == list(NOW_S + np.arange(5, 610, 5))


@pytest.mark.parametrize(
    ("changes", "stamp_s"),
    [({"arrival_s": NOW_S - 100}, NOW_S), ({}, NOW_S - 100), ({"time_s": NOW_S + 99}, NOW_S + 99)],
)
def test_probes_ahead_of_their_arrival_get_one_warning_that_names_the_clock(
    changes, stamp_s, caplog
):
    rig = live()
    for _ in range(3):
        rig.feed([("road", PROBE | {"time_s": NOW_S} | changes)], stamp_s)
    assert [each["reason"] for each in rig.on("rejected")] == 3 * ["future"]
    assert [each.event for each in caplog.records] == ["clock_ahead"]
    assert "clock" in caplog.records[0].getMessage()


def test_a_producer_whose_clock_is_fast_does_not_take_the_maps_past_now():
    rig = live()
    play(rig, traffic(30, NOW_S), NOW_S, 30, stamp=lambda now_s: now_s + 20)
    assert times_s(rig)[-1] == NOW_S + 25


def test_a_bad_interval_or_arrival_costs_only_its_own_row():
    batch = {name: [1, 2, 3, 4] for name in ("time_s", "position_m", "speed_kmh")}
    timing = {"interval_s": [-1, 3601, None, 2], "arrival_s": [5, 5, "noon", None]}
    rig = Rig().feed([("road", PROBE | batch | timing), flush("road")])
    assert {each["reason"]: each["count"] for each in rig.on("rejected")} == {
        "bad_interval": 2,
        "bad_field": 1,
    }
    assert rig.metric("probes_total", outcome="used") == 1
