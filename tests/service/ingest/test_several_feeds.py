"""Follows docs/how-to/several-feeds.md."""

import json
import re
import textwrap
from pathlib import Path

import numpy as np
import pytest

from tests.helpers.broker import Tap, produce, read_topic
from tests.helpers.files import bend, bend_vertices, command, degrees, iso, read_lines
from tests.helpers.serving import Service
from tests.helpers.surroundings import ROOT
from wavegrid.model.config.load import load_settings

GUIDE = (ROOT / "docs/how-to/several-feeds.md").read_text("utf-8")
START_S, DURATION_S, LENGTH_M, RADIUS_M, MILE_M = 1_750_000_020, 180, 3200, 4000, 1609.344


def blocks(language):
    return list(map(textwrap.dedent, re.findall(rf"```{language}\n(.*?) *```", GUIDE, re.S)))


def mph_at(position_m):
    return 15.0 if 2400 < position_m < 2900 else 60.0


def fleet():
    rng, records = np.random.default_rng(3), []
    for trip in range(-12, 12):
        position_m, first_s = 0.0, 15 * trip
        for time_s in range(first_s, DURATION_S, 3):
            mph = round(mph_at(position_m) + rng.normal(0, 2), 1)
            position_m += 3 * mph * MILE_M / 3600
            east_m, north_m, course = bend(position_m, rng.normal(0, 2), RADIUS_M)
            lon, lat = map(float, degrees(east_m, north_m))
            values = f"t{trip}", 1000 * (START_S + time_s), lat, lon, float(course), mph
            if time_s >= 0 and position_m < LENGTH_M:
                records.append(dict(zip(json.loads(blocks("json")[0]), values, strict=True)))
    return sorted(records, key=lambda record: record["ts"])


def radar():
    rng, names = np.random.default_rng(4), json.loads(blocks("json")[1])
    return [
        dict(zip(names, (station, lane, iso(START_S + end_s), volume, speed), strict=True))
        for end_s in range(30, DURATION_S + 1, 30)
        for station, mph in (("R1", 60), ("R2", 15))
        for lane, volume, speed in (
            (1, int(rng.integers(8, 14)), mph + 2),
            (2, 6, mph - 3),
            (3, 0, 0),
        )
    ]


@pytest.fixture
def feeds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = {
        "type": "LineString",
        "coordinates": bend_vertices(LENGTH_M, radius_m=RADIUS_M).tolist(),
    }
    posts = {"BEG_MP": 12.2, "END_MP": round(12.2 + LENGTH_M / MILE_M, 3)}
    Path("northbound.geojson").write_text(json.dumps({"geometry": line, "properties": posts}))
    Path("stations.csv").write_text(blocks("csv")[0])
    made = {"fleet": fleet(), "radar": radar()}
    for name, records in made.items():
        Path(f"{name}.jsonl").write_text("".join(f"{json.dumps(each)}\n" for each in records))
    return made


def configure():
    command(*blocks("sh")[0].split()[1:])
    config = Path("wavegrid.toml").absolute()
    config.write_text(re.sub(r"\[ingest\]\n(.+\n)+", blocks("toml")[0], config.read_text()))
    return config


def by_time(messages, name="segment"):
    return {(each[name], each["time_s"]): each for each in messages}


@pytest.mark.broker
def test_two_topics_give_the_maps_of_a_replay_of_the_two_files(feeds, kafka_settings):
    config, kafka = configure(), kafka_settings
    command(*blocks("sh")[1].split()[1:], "--no-picture")
    replayed = by_time(read_lines(Path("out/north/maps.jsonl")))
    joined = by_time(read_lines(Path("out/north/corridors.jsonl")), "corridor")

    # The shared broker needs names of this test's own.
    own = kafka.model_dump(mode="json", include={"bootstrap_servers", "group", "partitions"})
    table = "".join(f"{key} = {json.dumps(value)}\n" for key, value in own.items())
    table += f'topics.prefix = "{kafka.topics.prefix}"\n[http]\nport = 0\n'
    table += f'[service]\ncheckpoint_every_s = 3600\n[ingest]\ngroup_id = "{kafka.group}-ingest"\n'
    text = re.sub(r"bootstrap_servers = .*\n", table, config.read_text())
    config.write_text(text.replace('topic = "', f'topic = "{kafka.group}.') + blocks("toml")[1])
    for source in load_settings(config).ingest.sources:
        produce(kafka, source.topic, [(None, record) for record in feeds[source.name]])

    last_s = START_S + DURATION_S - 15
    with Service(config) as service, Tap(kafka, kafka.topics.corridors) as tap:
        service.ready()
        live = by_time(tap.until(lambda got: got and got[-1]["time_s"] >= last_s), "corridor")
        for name, records in feeds.items():
            labels = {"source": name, "outcome": "matched"}
            assert service.metric("wavegrid_source_reports_total", **labels) == len(records)
        assert service.stop() == 0
    served = by_time(read_topic(kafka, kafka.topics.maps))
    assert read_topic(kafka, kafka.topics.rejected) == []

    for ours, theirs in ((served, replayed), (live, joined)):
        keys = [key for key in theirs if key[1] <= last_s]
        assert len(keys) >= 30
        for key in keys:
            for field in ("speed_kmh", "status", "flow_vph"):
                assert ours[key].get(field) == theirs[key].get(field), (key, field)
    newest = served["north-2", last_s]
    assert newest["flow_vph"]
    assert newest["queues"][0]["back_place"]["post"] == pytest.approx(13.7, abs=0.1)

    with Service(config, command="ingest") as again:
        again.ready()
        assert again.metric("wavegrid_source_reports_total") == 0, "both topics' offsets were kept"


def test_init_writes_the_guide_s_sources(feeds):
    by_hand = load_settings(configure())
    command(*re.search(r"^wavegrid (init .*)", GUIDE, re.M)[1].split(), "--out", "made.toml")
    made = load_settings("made.toml")
    assert made.segments == by_hand.segments
    assert made.ingest.sources[1] == by_hand.ingest.sources[1]
    assert made.ingest.sources[0].fields.names == by_hand.ingest.sources[0].fields.names


def test_a_corridor_takes_any_gps_files_and_keeps_their_ids_apart(feeds):
    command(*blocks("sh")[0].split()[1:])
    first, second = feeds["fleet"][:150], feeds["fleet"][150:300]
    for name, records in (("a.csv", first), ("b.csv", second)):
        rows = [",".join(map(str, each.values())) for each in records] + ["t1,noon,1,1,1,1"]
        Path(name).write_text("\n".join(["trip,ts,lat,lon,course,speed_mph", *rows]))
    flags = ["--config", "wavegrid.toml", "--segment", "north", "--no-picture", "--out", "out"]
    command("replay", "a.csv", "b.csv", *flags)
    rejected = [(each["file"], each["line"]) for each in read_lines(Path("out/rejected.jsonl"))]
    assert rejected == [("a.csv", 152), ("b.csv", 152)]
    newest = read_lines(Path("out/corridors.jsonl"))[-1]
    assert newest["time_s"] >= second[-1]["ts"] / 1000
    assert newest["queues"][0]["back_m"] == pytest.approx(2400, abs=150)
