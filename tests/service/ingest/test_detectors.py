"""Several sources in one stage, with detectors among them."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from tests.helpers.files import bend, bend_vertices, degrees
from wavegrid.broker.group.stage import Assignment
from wavegrid.intake.roads.cut import cut_line
from wavegrid.model.centre_line import CentreLine
from wavegrid.model.config.segment import Segment
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.service.ingest.stage import IngestStage
from wavegrid.service.metrics import Metrics

NOW_S = 1_750_000_000.0
PATTERN = Segment(id="r", length_m=500, cell_m=10, margin_m=100)
SEGMENTS = cut_line(CentreLine.through(bend_vertices(1000)), PATTERN)
OPPOSITE = cut_line(
    CentreLine.through(bend_vertices(1000, aside_m=-14)[::-1]),
    Segment(id="back", length_m=2000, cell_m=10),
)
POSTS = {"unit": "km", "start": 8, "end": 7}
CORRIDOR = {"id": "r", "segments": [each.id for each in SEGMENTS], "posts": POSTS}
FIELDS = {"time": "t", "interval_s": 30, "station": "id", "count": "n", "speed": "v"}
GPS = {"time": "t", "latitude": "y", "longitude": "x", "speed": "v", "speed_unit": "kmh"}


def radar(fields=None, **more):
    fields = FIELDS | {"speed_unit": "kmh"} | ({"post": "km"} if fields is None else fields)
    return {"name": "radar", "topic": "radar", "detector_fields": fields} | more


def vendor(name):
    return {"name": name, "topic": name, "fields": GPS | {"vehicle_id": "id"}}


def place(position_m, aside_m=0.0):
    return dict(zip("xy", map(float, degrees(*bend(position_m, aside_m)[:2])), strict=True))


class Rig:
    def __init__(self, *sources, ingest=None, **sections):
        settings = Settings(
            kafka={"bootstrap_servers": "127.0.0.1:1"},
            segments=SEGMENTS + OPPOSITE,
            corridors=[CORRIDOR],
            ingest={"sources": sources} | (ingest or {}),
            **sections,
        )
        self.metrics, self.sent = Metrics(), []
        self.stage = IngestStage(settings, self.metrics)
        self.tasks = {
            t: self.stage.open(Assignment(t, 0), self.sent.append) for t in self.stage.inputs
        }

    def give(self, *values, topic="radar", at_s=NOW_S):
        for value in values:
            value = json.dumps({"t": NOW_S, "id": "A", "km": 7.8} | value).encode()
            record = SimpleNamespace(offset=0, key=None, value=value, timestamp=1000 * at_s)
            self.tasks[topic].accept([record], at_s)
        self.tasks[topic].work(at_s, 0)
        return self

    def wait(self, until_s=NOW_S + 100):
        for task in self.tasks.values():
            task.caught_up(until_s)
            task.work(until_s, 0)
        return self

    def on(self, role):
        return [json.loads(each.value) for each in self.sent if each.topic == f"wavegrid.{role}"]

    def column(self, name):
        return [v for b in self.on("probes") for v in b.get(name, [None] * len(b["time_s"]))]

    def count(self, source, outcome):
        labels = {"source": source, "outcome": outcome}
        return self.metrics.registry.get_sample_value("wavegrid_source_reports_total", labels)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    ("lanes", "speed_kmh", "flow_vph"),
    [
        ([(9, 100), (1, 20)], 92, 1200),
        ([(5, 80), (0, 105)], 80, 600),
        ([(0, 105), (0, 0)], None, 0),
        ([(5, None), (5, -1)], None, 1200),
        ([(5, 60), (5, 410)], 60, 1200),
        ([(9, 100), (-1, 20)], 60, None),
    ],
)
def test_lanes_are_combined_by_their_counts(nested, lanes, speed_kmh, flow_vph):
    records = [{"lane": lane, "n": n, "v": v} for lane, (n, v) in enumerate(lanes)]
    rig = Rig(radar({"post": "km"} | ({"lanes": "all"} if nested else {"lane": "lane"})))
    rig.give(*([{"all": records}] if nested else [*records, records[0]])).wait()
    assert (rig.column("speed_kmh"), rig.column("flow_vph")) == ([speed_kmh], [flow_vph])
    assert (rig.column("time_s"), rig.column("interval_s")) == ([NOW_S - 15], [30])
    assert (rig.column("vehicle_id"), rig.column("source")) == (["radar:A"], ["detector"])


def test_a_station_with_a_lane_missing_gives_no_count():
    rig = Rig(radar({"post": "km", "lane": "lane"}))
    rig.give({"lane": 1, "n": 5, "v": 90}, {"lane": 2, "n": 5, "v": 70})
    rig.give({"t": NOW_S + 30, "lane": 1, "n": 5, "v": 90}, at_s=NOW_S + 30).wait()
    assert (rig.column("speed_kmh"), rig.column("flow_vph")) == ([80, 90], [1200, None])


def test_no_offset_is_committed_while_its_lane_waits_for_the_others():
    rig = Rig(radar({"post": "km", "lane": "lane"})).give({"lane": 1, "n": 5, "v": 90})
    task = rig.tasks["radar"]
    assert task.reads_during_checkpoint
    assert not task.prepare_checkpoint()
    rig.give({"lane": 2, "n": 5, "v": 70}, at_s=NOW_S + 1)
    assert (task.prepare_checkpoint(), rig.sent) == (False, [])
    task.work(NOW_S + 2.5, 0)  # As at shutdown, when the partition's end is no longer measured
    assert (task.prepare_checkpoint(), rig.column("flow_vph")) == (True, [1200])


BY_PLACE = {"latitude": "y", "longitude": "x", "heading": "dir"}


@pytest.mark.parametrize(
    ("fields", "record", "expected"),
    [
        (None, {"km": 7.55}, {"r-1": 450, "r-2": -50}),
        (None, {"km": 7.5}, {"r-1": 500, "r-2": 0}),
        (None, {"km": 3}, "off_road"),
        (BY_PLACE, place(700, 10), {"r-2": 200}),
        (BY_PLACE, place(700, -7) | {"dir": "EB"}, {"r-2": 200}),
        (BY_PLACE, place(700, -7), "rejected"),
        (BY_PLACE, place(700, 80), "off_road"),
    ],
)
def test_a_station_is_placed_by_its_records(fields, record, expected):
    rig = Rig(radar(fields)).give({"n": 3, "v": 50} | record).wait()
    placed = {each["segment"]: each["position_m"][0] for each in rig.on("probes")}
    if isinstance(expected, str):
        assert (placed, rig.count("radar", expected)) == ({}, 1)
    else:
        assert placed == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("station,road,post,position_m\nA,r,7.8,\nB,r-2,,250\n", "utf-8"),
        ("Station ID;ROAD;Milepost;Position (m)\r\nA;r;7,8;\r\nB;r;;750\r\n", "utf-16"),
    ],
)
def test_a_station_is_placed_by_a_table(tmp_path, text, encoding):
    (table := tmp_path / "stations.csv").write_bytes(text.encode(encoding))
    rig = Rig(radar({}, stations=table)).give(*({"id": name, "n": 3} for name in "ABC")).wait()
    assert [(b["segment"], b["position_m"]) for b in rig.on("probes")] == [
        ("r-1", [pytest.approx(200, abs=0.1)]),
        ("r-2", [250]),
    ]
    assert (rig.count("radar", "unknown_station"), rig.on("rejected")) == (1, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("station,post\nA,7.1\nA,7.2\n", "line 3 gives A a second place"),
        ("station,post\nA,7.1\nB,\n", "station B cannot be placed"),
        ("station,post\nA,70\n", "no station in its table is on a segment"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, cause):
    (table := tmp_path / "stations.csv").write_text(text)
    with pytest.raises(WavegridError, match=f"source radar: .*{cause}"):
        Rig(radar({}, stations=table))


def test_a_wrong_field_name_is_rejected_with_the_setting_to_fix():
    (rejected,) = Rig(radar()).give({"volume": 3}).on("rejected")
    assert rejected["detail"].startswith("check source radar's detector_fields.speed, count")


def test_two_vendors_ids_differ_and_the_table_s_own_feed_keeps_its_ids():
    own = {"topic": "old", "format": "json", "fields": GPS | {"vehicle_id": "id"}}
    rig = Rig(vendor("a"), vendor("b"), ingest=own)
    for topic in ("old", "a", "b"):
        rig.give({"id": 7, "v": 90} | place(200, 3), topic=topic)
    rig.give({"id": "x" * 128, "v": 90} | place(210, 3), topic="b").wait()
    *short, long = rig.column("vehicle_id")
    assert (short, long[:2], len(long)) == (["7", "a:7", "b:7"], "b:", 34)
    assert [rig.count(name, "matched") for name in ("ingest", "a", "b")] == [1, 1, 2]


@pytest.mark.parametrize("mode", ["live", "event"])
def test_one_source_s_backlog_does_not_overtake_another_s(mode):
    rig = Rig(vendor("a"), radar(), clock={"mode": mode})
    for topic, step_s in (("a", 7), ("radar", 30)):
        for time_s in NOW_S + np.arange(-300, 0, step_s):
            record = {"t": time_s, "v": 90, "n": 3} | place(200, 3)
            rig.give(record, topic=topic, at_s=time_s if mode == "live" else NOW_S)
    rig.wait()
    ends_s = np.add(rig.column("time_s"), [(each or 0) / 2 for each in rig.column("interval_s")])
    assert (len(ends_s), np.diff(ends_s).min()) == (53, 0)


@pytest.mark.parametrize(
    ("sources", "cause"),
    [
        ([vendor("a"), vendor("a")], "2 sources have the name 'a'"),
        ([vendor("a"), radar(topic="a")], "2 sources have the topic 'a'"),
        ([radar({})], "to place the detectors"),
        ([radar(topic="wavegrid.probes")], "one of wavegrid's own topics"),
        ([radar(road="nowhere")], "not the id of a corridor"),
    ],
)
def test_an_invalid_source_is_refused(sources, cause):
    with pytest.raises((ValueError, WavegridError), match=cause):
        Rig(*sources)
