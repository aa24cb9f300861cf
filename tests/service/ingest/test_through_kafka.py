"""`ingest` and `serve` as an operator runs them, on a real broker."""

import json
import time
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.broker import Tap, produce, read_topic
from tests.helpers.files import (
    bend,
    bend_vertices,
    bsm,
    command,
    degrees,
    error_kmh,
    geojson,
    live_rows,
    read_lines,
    save,
)
from tests.helpers.serving import Service, write_config
from tests.helpers.traffic import long_run
from wavegrid.broker.publish import ProbePublisher
from wavegrid.intake.files.read import read_probes
from wavegrid.lab.simulator.files import write_simulation

pytestmark = pytest.mark.broker

START_S = 1_750_000_000
ROTATION_S = 300
REPORTS = "wavegrid_ingest_reports_total"


def configure(folder, kafka, length_m, *flags, **sections):
    road = save(folder, geojson(bend_vertices(length_m)), "road.geojson")
    command("segments", road, "--out", folder / "cut.toml", *flags)
    segments = tomllib.loads((folder / "cut.toml").read_text())["segments"]
    ingest = {"topic": f"{kafka.group}.raw", "group_id": f"{kafka.group}-ingest"}
    return write_config(folder, kafka, segments, ingest=ingest, **sections), ingest["topic"]


def as_bsms(probes, rng, *, opposite=False):
    """With 2 m of GPS noise each way, ids that rotate, and a heading that is noise when slow."""
    rows = len(probes)
    position_m = 621 - probes.position_m if opposite else probes.position_m
    east_m, north_m, heading_deg = bend(position_m, -14.0 if opposite else 0.0)
    longitude, latitude = degrees(east_m + rng.normal(0, 2, rows), north_m + rng.normal(0, 2, rows))
    heading_deg += 180 * opposite + rng.normal(0, 2, rows)
    heading_deg = np.where(probes.speed_kmh < 4, rng.uniform(0, 360, rows), heading_deg)
    vehicle = probes.vehicle_id.astype(int) + 10_000 * opposite
    turn = ((probes.time_s + 37 * vehicle) // ROTATION_S).astype(int)
    names = [f"{number:08X}" for number in (vehicle * 7919 + turn * 104_729).tolist()]
    # The other carriageway is jammed at other times.
    time_s = START_S + ((probes.time_s + 700) % 2400 if opposite else probes.time_s)
    counts = (probes.time_s * 10).round().astype(int) + vehicle
    columns = (time_s, longitude, latitude, probes.speed_kmh, heading_deg)
    shapes = rng.choice([0, 8, 9], rows)
    values = zip(*(c.tolist() for c in columns), names, counts.tolist(), shapes, strict=True)
    return [(row[0], bsm(*row)) for row in values]


def heard_again(message):
    """By another roadside unit, and under another id."""
    copy = json.loads(json.dumps(message))
    data = copy.get("payload", {}).get("data", {})
    core = (
        copy.get("properties") or data.get("value", {}).get("BasicSafetyMessage", data)["coreData"]
    )
    core["id"] = core["id"][::-1]
    return copy


def test_noisy_bsms_on_a_curve_are_mapped_as_well_as_the_plain_file(tmp_path, kafka_settings):
    write_simulation(long_run(), tmp_path / "input")
    plain, rng = tmp_path / "input" / "probes.csv", np.random.default_rng(5)
    probes = read_probes(plain).probes
    distinct = np.unique(np.column_stack(probes.columns()[:3]), axis=0, return_index=True)[1]
    probes = probes[np.sort(distinct)]
    probes = replace(probes, vehicle_id=np.unique(probes.vehicle_id, return_inverse=True)[1])
    ours = as_bsms(probes, rng)
    oncoming = as_bsms(probes[probes.vehicle_id.astype(int) % 3 == 0], rng, opposite=True)
    copies = [(at + 0.2, heard_again(each)) for at, each in ours + oncoming if rng.random() < 0.2]
    feed = [(None, each) for _, each in sorted(ours + oncoming + copies, key=lambda each: each[0])]
    config, raw = configure(tmp_path, kafka_settings, 621, "--cell-m", 3, clock={"mode": "event"})
    produce(kafka_settings, raw, feed)

    topics = kafka_settings.topics
    with (
        Service(config, command="ingest") as ingest,
        Service(config, "--no-ingest") as serve,
        Tap(kafka_settings, topics.maps) as tap,
    ):
        ingest.until(lambda: ingest.metric(REPORTS) == len(feed), "every report", 600)
        assert ingest.metric(REPORTS, outcome="copy") == len(copies)
        matched = ingest.metric(REPORTS, outcome="matched")
        assert ingest.stop() == 0
        with ProbePublisher(kafka_settings) as publisher:
            publisher.send_flush("road")
        maps = tap.until(lambda maps: maps and maps[-1]["time_s"] >= START_S + 2400, "maps", 600)
        assert serve.stop() == 0

    command("replay", plain, "--length-m", 621, "--cell-m", 3, "--no-picture", "--out", tmp_path)
    truth = long_run().truth
    plain_kmh = error_kmh(live_rows(read_lines(tmp_path / "maps.jsonl")), truth, probes, 3)
    ingested_kmh = error_kmh(live_rows(maps, START_S), truth, probes, 3)
    print(
        f"live error: plain {plain_kmh:.3f}, ingested {ingested_kmh:.3f}; {matched=} of {len(ours)}"
    )
    assert abs(ingested_kmh - plain_kmh) <= 0.3
    assert 0.99 * len(ours) < matched <= len(ours)
    kinds = [anomaly["kind"] for anomaly in read_topic(kafka_settings, topics.anomalies)]
    assert "inconsistent" not in kinds
    assert read_topic(kafka_settings, topics.rejected) == []


def driving(start_s, seconds, name):
    for second in seconds:
        east_m, north_m, heading_deg = bend(20.0 * (second % 50) + 5)
        place = degrees(east_m, north_m)
        yield None, bsm(start_s + second, *place, 72, heading_deg, f"{name}{second // 50}", second)


def test_one_process_runs_both_stages_on_a_live_feed(tmp_path, kafka_settings):
    config, raw = configure(tmp_path, kafka_settings, 1000, "--length-m", 500, "--margin-m", 100)
    with Service(config) as service, Tap(kafka_settings, kafka_settings.topics.maps) as tap:
        service.ready()
        now_s = int(time.time())
        produce(kafka_settings, raw, [(None, b"not json"), *driving(now_s - 50, range(50), "A")])

        def live(maps):
            return {each["segment"]: each for each in maps if each["status"] == "live"}

        newest = live(tap.until(lambda maps: len(live(maps)) == 2))
        assert service.stop() == 0
    speeds_kmh = [np.median(each["speed_kmh"]) for each in newest.values()]
    assert speeds_kmh == pytest.approx([72, 72], abs=7)
    reasons = [
        each["reason"] for each in read_topic(kafka_settings, kafka_settings.topics.rejected)
    ]
    assert reasons == ["not_json"]


def test_no_report_is_lost_when_ingest_is_killed(tmp_path, kafka_settings):
    config, raw = configure(tmp_path, kafka_settings, 1000, service={"checkpoint_every_s": 0.3})
    produce(kafka_settings, raw, driving(START_S, range(6000), "A"))
    with Tap(kafka_settings, kafka_settings.topics.probes) as tap:
        with Service(config, command="ingest") as first:
            tap.until(lambda batches: batches)
            first.kill()
        produce(kafka_settings, raw, driving(START_S, range(6000, 6500), "A"))

        def times(batches):
            return {time_s - START_S for batch in batches for time_s in batch["time_s"]}

        with Service(config, command="ingest"):
            assert times(tap.until(lambda got: len(times(got)) >= 6500)) == set(range(6500))
