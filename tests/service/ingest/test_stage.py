"""The stage on its own, with records and the time passed in."""

import json
import re
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest

from tests.helpers.files import bend, bend_vertices, bsm, degrees
from tests.helpers.surroundings import ROOT
from wavegrid.broker.group.stage import Assignment
from wavegrid.intake.records.decode import decode_record
from wavegrid.intake.roads.cut import cut_line
from wavegrid.model.centre_line import CentreLine
from wavegrid.model.config.segment import Segment
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.service.ingest.stage import MAX_WAITING, IngestStage
from wavegrid.service.metrics import Metrics

NOW_S = 1_750_000_000.0
PATTERN = Segment(id="r", length_m=500, cell_m=10, margin_m=100)
SEGMENTS = cut_line(CentreLine.through(bend_vertices(1000)), PATTERN)


def message(position_m, time_s=NOW_S, aside_m=0.0, turn_deg=0.0, **more):
    east_m, north_m, heading_deg = bend(position_m, aside_m)
    return bsm(time_s, *degrees(east_m, north_m), 72, float(heading_deg) + turn_deg, **more)


class Rig:
    def __init__(self, partitions=1, segments=SEGMENTS, **sections):
        kafka = {"bootstrap_servers": "127.0.0.1:1"}
        settings = Settings(kafka=kafka, segments=segments, **{"ingest": {}} | sections)
        self.metrics, self.sent = Metrics(), []
        self.stage = IngestStage(settings, self.metrics)
        self.tasks = [self.open(partition) for partition in range(partitions)]

    def open(self, partition):
        return self.stage.open(Assignment(self.stage.topic, partition), self.sent.append)

    def give(self, values, partition=0, stamp_s=NOW_S):
        encoded = [json.dumps(v).encode() if isinstance(v, dict | list) else v for v in values]
        records = [
            SimpleNamespace(offset=offset, key=None, value=value, timestamp=1000 * stamp_s)
            for offset, value in enumerate(encoded)
        ]
        self.tasks[partition].accept(records, NOW_S)
        self.tasks[partition].work(NOW_S, 0)

    def on(self, role):
        return [json.loads(each.value) for each in self.sent if each.topic == f"wavegrid.{role}"]

    def count(self, outcome):
        name = "wavegrid_ingest_reports_total"
        return self.metrics.registry.get_sample_value(name, {"outcome": outcome})


def test_reports_become_batches_keyed_by_segment_and_a_margin_goes_to_both():
    rig = Rig()
    rig.give([message(position_m) for position_m in (100, 450, 550, 900)])
    first, second = rig.on("probes")
    assert [each.key for each in rig.sent] == [b"r-1", b"r-2"]
    assert first["position_m"] == pytest.approx([100, 450, 550], abs=0.1)
    assert second["position_m"] == pytest.approx([-50, 50, 400], abs=0.1)
    assert (first["speed_kmh"], first["vehicle_id"]) == ([72] * 3, ["0A"] * 3)


def test_what_matches_nothing_is_counted_and_not_published():
    rig = Rig()
    others = [message(10, aside_m=60), message(20, turn_deg=180), message(30, turn_deg=90)]
    rig.give([*others, {"payload": {"data": {"messageId": 31}}}])
    assert rig.sent == []
    assert [rig.count(o) for o in ("off_road", "wrong_way", "crossing", "not_a_bsm")] == [1] * 4


def test_a_copy_is_dropped_though_it_has_another_id_shape_and_partition():
    rig = Rig(partitions=2)
    rig.give([message(100), message(100, count=1)])
    rig.give([message(100, name="FF", shape=8)], partition=1)
    assert (rig.count("matched"), rig.count("copy")) == (2, 1)


def test_records_read_again_after_a_fault_are_not_taken_for_copies():
    rig = Rig()
    rig.give([message(100)])
    rig.tasks[0].close(NOW_S, graceful=False)
    rig.tasks[0] = rig.open(0)
    rig.give([message(100)])
    assert len(rig.on("probes")) == 2


def test_a_bad_record_is_rejected_with_its_reason_and_costs_no_other():
    rig = Rig()
    silent = message(200, shape=0)
    del silent["properties"]["speed"]
    rig.give([b"{", None, b"\xff", b"[" * 5000, b"7", {"a": 1}, silent, message(100)])
    reasons = "not_json tombstone not_utf8 too_deep not_an_object not_an_ode_record no_speed"
    rejected = {each["origin"]["offset"]: each["reason"] for each in rig.on("rejected")}
    assert rejected == dict(enumerate(reasons.split()))
    assert (rig.count("rejected"), rig.count("matched")) == (7, 1)


def test_with_a_key_no_output_holds_a_vehicle_id(tmp_path):
    (tmp_path / "key").write_text("k" * 20)
    rig = Rig(privacy={"vehicle_id_key": {"file": str(tmp_path / "key")}})
    rig.give([message(100, name="SECRET"), json.dumps(message(9, name="SECRET"))[:-1].encode()])
    assert rig.on("probes")[0]["vehicle_id"][0].startswith("anon-")
    assert len(rig.on("rejected")) == 1
    assert not any(b"SECRET" in each.value for each in rig.sent)


def test_any_json_is_read_through_a_mapping():
    fields = {"time": "at", "latitude": "gps.1", "longitude": "gps.0", "speed": "v"}
    rig = Rig(ingest={"format": "json", "fields": fields | {"speed_unit": "mph"}})
    place = [float(value) for value in degrees(*bend(100)[:2])]
    rig.give([[{"at": NOW_S * 1000, "gps": place, "v": 50}, {"at": NOW_S, "gps": place}]])
    (batch,), (rejected,) = rig.on("probes"), rig.on("rejected")
    assert (batch["time_s"], batch["speed_kmh"]) == ([NOW_S], [pytest.approx(80.4672)])
    assert "ingest.fields.speed" in rejected["detail"]


def test_a_backlog_on_several_partitions_comes_out_in_order():
    rig = Rig(partitions=2)
    for partition in (0, 1):
        for second in range(-100 + partition, 0, 2):
            rig.give([message(100, NOW_S + second)], partition, stamp_s=NOW_S + second)
        assert partition or rig.sent == []
    rig.tasks[0].caught_up(NOW_S)
    rig.tasks[0].work(NOW_S, 0)
    times_s = [time_s for batch in rig.on("probes") for time_s in batch["time_s"]]
    assert times_s == (NOW_S + np.arange(-100, 0)).tolist()
    assert rig.sent[0].timestamp_s == NOW_S - 99


@pytest.mark.parametrize(
    ("mode", "age_s", "times_s", "arrivals_s"),
    [
        ("live", 0, [-50, -60], [-20, -10]),
        ("live", 86_400, [-60, -50], [-10, -20]),
        ("event", 0, [-60, -50], []),
    ],
)
def test_probes_keep_their_record_s_arrival_in_the_order_that_the_clock_follows(
    mode, age_s, times_s, arrivals_s
):
    rig = Rig(partitions=2, clock={"mode": mode})
    rig.give([message(100, NOW_S - age_s - 50)], stamp_s=NOW_S - 20)
    rig.give([message(200, NOW_S - age_s - 60, name="0B")], stamp_s=NOW_S - 10)
    rig.tasks[1].caught_up(NOW_S)
    rig.tasks[0].work(NOW_S, 0)
    (batch,) = rig.on("probes")
    assert [each - NOW_S + age_s for each in batch["time_s"]] == times_s
    assert [each - NOW_S for each in batch.get("arrival_s", [])] == arrivals_s


def test_a_partition_that_runs_ahead_is_held_and_nothing_is_committed_unsent():
    rig = Rig(partitions=2)
    rig.give([message(100, NOW_S - n) for n in range(MAX_WAITING)])
    task = rig.tasks[0]
    assert task.full
    assert not task.prepare_checkpoint()
    task.work(NOW_S + 2, 0)
    assert task.prepare_checkpoint()
    assert len(rig.on("probes")[0]["time_s"]) == MAX_WAITING


def test_a_line_drawn_against_its_traffic_is_reported_once(caplog):
    rig = Rig()
    for start in (0, 200):
        rig.give([message(start + n, turn_deg=180) for n in range(1, 200)])
    assert [record.fields["segment"] for record in caplog.records] == ["r-1"]
    assert "--reverse" in caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"ingest": None}, r"no \[ingest\]"), ({"segments": [PATTERN]}, "wavegrid segments")],
)
def test_a_configuration_that_cannot_ingest_says_why(changes, cause):
    with pytest.raises(WavegridError, match=cause):
        Rig(**changes)


def test_the_guide_s_mapping_reads_the_guide_s_record():
    guide = (ROOT / "docs/how-to/gps.md").read_text()
    ingest = tomllib.loads(re.search(r"```toml(.*?)```", guide, re.DOTALL)[1])["ingest"]
    record = re.search(r"`(\{.*\})`", guide)[1].encode()
    (fix,) = decode_record(record, Rig(ingest=ingest).stage.sources["fleet.positions"].decoder)
    assert fix[:6] == (1750000000.5, 41.2, -105.1, pytest.approx(98.17, abs=0.01), 12, "a81")
