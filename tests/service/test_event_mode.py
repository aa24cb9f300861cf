"""One partition in the event mode: input, checkpoints and failures, with no broker."""

from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.service_rig import Rig
from tests.helpers.traffic import (
    PROBE,
    ROAD,
    batches,
    flush,
    ids,
    in_process,
    live_rms_kmh,
    singles,
    traffic,
    without_run,
)
from wavegrid import Estimator
from wavegrid.estimator.checkpoint import unpack
from wavegrid.model.messages.headers import FORWARDED
from wavegrid.service.serve import state_record

OTHER = ROAD | {"id": "other"}
KEYED = {"privacy": {"vehicle_id_key": {"env": "ID_KEY"}}}


def of(segment, messages):
    return without_run(each for each in messages if each["segment"] == segment)


@pytest.mark.parametrize("per_poll", [1, 37, 10_000])
def test_single_probes_and_batches_in_any_polls_give_the_maps_of_the_estimator(per_poll):
    probes, rig = traffic(), Rig()
    records = [*singles("road", probes[:400]), *batches("road", probes[400:]), flush("road")]
    for start in range(0, len(records), per_poll):
        rig.accept(records[start : start + per_poll]).work()
    maps, anomalies = in_process(probes)
    assert (of("road", rig.on("maps")), of("road", rig.on("anomalies"))) == (
        without_run(maps),
        without_run(anomalies),
    )


def test_the_wall_clock_moves_nothing():
    rig = Rig().feed(batches("road", traffic(100)))
    before = len(rig.sent)
    assert len(rig.wait(60).sent) == before > 0


def test_two_segments_whose_clocks_differ_by_years_share_a_partition():
    old, new = traffic(100, 1.1e9), traffic(100, 1.8e9)
    pairs = zip(batches("road", old), batches("other", new), strict=True)
    rig = Rig([ROAD, OTHER]).feed([record for pair in pairs for record in pair])
    rig.feed([flush("road"), flush("other")])
    assert of("road", rig.on("maps")) == without_run(in_process(old)[0])
    assert of("other", rig.on("maps")) == without_run(in_process(new, OTHER)[0])
    assert rig.on("rejected") == []


def test_probes_out_of_order_are_used_and_those_past_the_window_are_rejected_as_late():
    probes = traffic(900)
    jitter_s = np.random.default_rng(0).uniform(0, 20, len(probes))
    rig = Rig().feed(batches("road", probes[np.argsort(probes.time_s + jitter_s)]))
    offset = rig.offset
    rig.feed(
        [*batches("road", replace(probes[:3], position_m=probes.position_m[:3] + 1)), flush("road")]
    )
    [late] = rig.on("rejected")
    assert (late["reason"], late["count"], late["origin"]["offset"]) == ("late", 3, offset)
    assert rig.metric("probes_total", outcome="used") == len(probes)
    assert ids(rig.on("maps")) == ids(in_process(probes)[0])


def test_a_record_that_spans_an_hour_is_worked_a_minute_at_a_time():
    rig = Rig().accept(batches("road", traffic(3600)[::10], 5000))
    assert rig.task.full
    assert rig.task.work(rig.now_s, 0)
    assert 0 < len(rig.on("maps")) <= 26
    assert not rig.task.prepare_checkpoint()


def test_a_flooded_segment_does_not_keep_another_from_its_turn():
    rig = Rig([ROAD, OTHER]).accept(
        batches("road", traffic(900), 5000) + batches("other", traffic(30))
    )
    rig.task.work(rig.now_s, 0)
    assert of("other", rig.on("maps"))
    assert rig.task.full


def test_the_run_is_the_offset_after_its_flush():
    once = [flush("road"), *batches("road", traffic(30))]
    rig = Rig().feed([*once, *once, flush("road")])
    assert sorted({each["run"] for each in rig.on("maps")}) == [1, len(once) + 1]


def test_a_new_owner_skips_what_the_checkpoint_holds_flushes_included():
    probes = traffic()
    records = [flush("road"), *batches("road", probes), flush("road")]
    first = Rig().feed(records[:10])
    second = Rig(checkpoints=first.checkpoints()).feed(records)
    maps, (expected, anomalies) = (
        first.on("maps") + second.on("maps"),
        in_process(probes, ROAD, 450),
    )
    assert [(each["id"], each["run"]) for each in maps] == [(each["id"], 1) for each in expected]
    assert ids(first.on("anomalies") + second.on("anomalies")) == ids(anomalies)
    assert without_run(maps) == without_run(expected)
    assert second.metric("passed_records_total", kind="replayed") == 10


def test_after_a_first_checkpoint_only_segments_that_changed_get_another():
    rig = Rig([ROAD, OTHER])
    assert list(rig.checkpoints()) == ["road", "other"]
    rig.feed(batches("road", traffic(30)))
    assert list(rig.checkpoints()) == ["road"]
    assert rig.checkpoints() == {}


@pytest.mark.parametrize("assignment", [{"topic_id": "B"}, {"partition": 1}, {"end_offset": 1}])
def test_a_checkpoint_keeps_its_window_but_skips_nothing_of_another_log(assignment):
    probes = traffic()
    first = Rig().feed(batches("road", probes[:500]))
    second = Rig(checkpoints=first.checkpoints(), assignment=assignment)
    second.feed([*batches("road", probes[500:]), flush("road")])
    assert second.metric("passed_records_total", kind="replayed") == 0
    expected = in_process(probes, ROAD, restored_at=500)[0]
    assert without_run(first.on("maps") + second.on("maps")) == without_run(expected)


@pytest.mark.parametrize(
    ("spoil", "changes", "run"),
    [
        (bytes, {"segments": [ROAD | {"cell_m": 20}]}, 1),
        (bytes, KEYED, 1),
        (lambda data: data[:-50], {}, 1),
        (lambda data: data.replace(b'"version":1', b'"version":2', 1), {}, 0),
        (lambda _: b"\xff", {}, 0),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_set_aside_with_a_warning(
    spoil, changes, run, caplog, monkeypatch
):
    monkeypatch.setenv("ID_KEY", "sixteen letters!")
    data = Rig().feed([flush("road"), *batches("road", traffic(100))]).checkpoints()["road"]
    rig = Rig(checkpoints={"road": spoil(data)}, **changes).feed(batches("road", traffic(30)))
    assert [record.event for record in caplog.records] == ["checkpoint_set_aside"]
    assert rig.metric("checkpoints_set_aside_total") == 1
    assert (rig.on("maps")[0]["time_s"], rig.on("maps")[0]["run"]) == (5, run)


def test_a_failure_restarts_that_segment_cold_and_touches_no_other(monkeypatch):
    probes, rig, push = traffic(100), Rig([ROAD, OTHER]), Estimator.pushing

    def failing(estimator, rows):
        if estimator.segment.id == "road" and probes.time_s[120] in rows.time_s:
            yield
            raise FloatingPointError
        return (yield from push(estimator, rows))

    with monkeypatch.context() as patch:
        patch.setattr(Estimator, "pushing", failing)
        for pair in zip(batches("road", probes), batches("other", probes), strict=True):
            rig.feed(pair)
    rig.feed([flush("road"), flush("other")])
    assert of("other", rig.on("maps")) == without_run(in_process(probes, OTHER)[0])
    assert of("road", rig.on("maps"))[-1]["time_s"] == 100
    assert rig.metric("restarts_total") == 1
    assert [(each["reason"], each["count"]) for each in rig.on("rejected")] == [
        ("estimator_failure", 50)
    ]


def test_a_record_is_forwarded_only_once_and_its_copy_is_used_only_once():
    astray = Rig(assignment={"keys": [], "partition": 3}).feed([(None, PROBE)])
    [moved] = astray.sent
    assert (moved.topic, moved.key, moved.headers) == (
        "wavegrid.probes",
        b"road",
        ((FORWARDED, b"3:0"),),
    )
    again = ("road", moved.value, moved.headers)
    assert [each["reason"] for each in astray.feed([again]).on("rejected")] == ["wrong_partition"]

    home = Rig().feed([again])
    successor = Rig(checkpoints=home.checkpoints()).feed([again, again, flush("road")])
    assert successor.metric("passed_records_total", kind="replayed") == 2
    assert successor.metric("probes_total", outcome="used") == 1


def test_rejections_past_the_rate_limit_are_counted_but_not_published():
    rig = Rig(service={"max_rejected_per_s": 1})
    rig.feed(40 * [("road", b"?")] + 40 * [("road", PROBE | {"speed_kmh": -1})])
    assert len(rig.on("rejected")) == 60
    assert rig.metric("rejected_unpublished_total", stage="serve") == 20
    assert rig.metric("rejected_total", stage="serve", unit="probe", reason="negative_speed") == 40
    assert len(rig.wait(5).feed(40 * [("road", b"?")]).on("rejected")) == 65


def test_hashed_ids_change_no_speed_and_reach_no_checkpoint(monkeypatch):
    monkeypatch.setenv("ID_KEY", "sixteen letters!")
    plain, keyed = (Rig(**each).feed(batches("road", traffic())) for each in ({}, KEYED))
    assert live_rms_kmh(keyed.on("maps"), plain.on("maps")) < 0.05
    for rig, shown in ((plain, True), (keyed, False)):
        state = unpack(state_record.unpack(rig.checkpoints()["road"])[1])
        with np.printoptions(threshold=10**6):
            assert ("vin-" in repr(state)) == shown


def test_input_that_comes_during_a_checkpoint_is_used_exactly_once(slow_ticks):
    probes = traffic()
    pairs = zip(batches("road", probes), batches("other", probes), strict=True)
    records = [*(record for pair in pairs for record in pair), flush("road"), flush("other")]
    first = Rig([ROAD, OTHER]).feed(records[:4]).accept(records[4:6])
    assert not first.task.prepare_checkpoint()
    first.task.work(first.now_s, 0)  # One is saved now, and the other after its next record.
    first.accept(records[6:8])
    second = Rig([ROAD, OTHER], checkpoints=first.checkpoints())
    second.offset = 6
    second.feed(records[6:])
    assert second.metric("passed_records_total", kind="replayed") == 1
    assert second.metric("probes_total", outcome="repeated") == 0
    for segment, rows in ((ROAD, 150), (OTHER, 200)):
        got = of(segment["id"], second.on("maps"))
        assert got == without_run(in_process(probes, segment, rows)[0])[-len(got) :]


def test_large_and_small_batches_and_single_probes_keep_their_order():
    probes = traffic()
    records = [
        *singles("road", probes[:30]),
        *batches("road", probes[30:430], 400),
        *batches("road", probes[430:450], 10),
        *batches("road", probes[450:], 300),
        flush("road"),
    ]
    assert without_run(Rig().feed(records).on("maps")) == without_run(in_process(probes)[0])
