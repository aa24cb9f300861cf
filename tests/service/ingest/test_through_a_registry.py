"""Avro, Protobuf and JSON Schema, through a real registry and a real broker."""

import json
import subprocess
import sys
import time
import tomllib

import numpy as np
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, message_factory

from tests.helpers.broker import Tap, own_topics, produce, read_topic
from tests.helpers.files import bend, bend_vertices, command, degrees, geojson, save
from tests.helpers.registry import (
    FIELDS,
    PARTS,
    PLACE,
    REPORT,
    LocalRegistry,
    as_avro,
    framed,
    record_of,
)
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.traffic import without_run
from tests.helpers.web import json_server
from wavegrid.broker.publish import ProbePublisher

pytestmark = pytest.mark.broker

START_S = 1_750_000_000
PLACE_PROTO = 'syntax = "proto3"; package fleet; message Place { double lat = 1; double lon = 2; }'
REPORT_PROTO = """syntax = "proto3"; package fleet;
import "geo/place.proto";
import "google/protobuf/timestamp.proto";
message Heartbeat { string unit = 1; }
message Report {
  google.protobuf.Timestamp seen = 1; Place place = 2;
  double speed = 3; double course = 4; string trip = 5;
}"""
SECOND_MESSAGE = b"\x02\x02"


@pytest.fixture(scope="module")
def registry():
    with LocalRegistry() as registry:
        yield registry


def reports(seconds=60):
    """Vehicles that slow down to a standstill, where Protobuf leaves the speed out."""
    for second in range(seconds):
        for car in range(4):
            moving_s = min(second, 40)
            east_m, north_m, heading_deg = bend(10.0 + 120 * car + moving_s * (20 - moving_s / 4))
            lon, lat = map(float, degrees(east_m, north_m))
            yield {
                "seen": 1000 * (START_S + second) + 7 * car,
                "place": {"lat": lat, "lon": lon},
                "speed": 1.8 * (40 - moving_s),
                "course": float(heading_deg),
                "trip": f"car-{car}",
            }


def configure(folder, kafka, url, kind="avro", **more):
    road = save(folder, geojson(bend_vertices(800)), "road.geojson")
    command("segments", road, "--out", cut := folder / f"{kafka.group}.toml")
    ingest = {"topic": f"{kafka.group}.raw", "group_id": f"{kafka.group}-ingest"}
    ingest |= {"format": kind, "fields": FIELDS} | ({"registry": {"url": url}} if url else {})
    segments = tomllib.loads(cut.read_text())["segments"]
    config = write_config(folder, kafka, segments, ingest=ingest, clock={"mode": "event"}, **more)
    return config, ingest["topic"]


def maps_of(values, folder, broker, url, kind):
    kafka = own_topics(broker, partitions=1)
    config, raw = configure(folder, kafka, url, kind)
    produce(kafka, raw, [(None, value) for value in values])
    with (
        Service(config) as service,
        Tap(kafka, kafka.topics.probes) as probes,
        Tap(kafka, kafka.topics.maps) as maps,
    ):
        probes.until(lambda got: len(times_of(got)) == len(values), "every probe", 60)
        with ProbePublisher(kafka) as publisher:
            publisher.send_flush("road")
        maps.until(lambda got: got and got[-1]["time_s"] >= START_S + 60)
        assert service.metric("wavegrid_rejected_total") == 0
    return without_run(maps.messages)


def times_of(batches):
    return [time_s for batch in batches for time_s in batch["time_s"]]


def as_protobuf(folder):
    (folder / "geo").mkdir()
    (folder / "geo/place.proto").write_text(PLACE_PROTO)
    (folder / "report.proto").write_text(REPORT_PROTO)
    flags = ["-I.", "--include_imports", "-oall", "report.proto"]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *flags], cwd=folder, check=True)
    files = descriptor_pb2.FileDescriptorSet.FromString((folder / "all").read_bytes()).file
    kind = message_factory.GetMessages(files)["fleet.Report"]
    return [
        kind(
            **each
            | {"seen": {"seconds": each["seen"] // 1000, "nanos": each["seen"] % 1000 * 10**6}}
        )
        for each in reports()
    ]


def test_the_same_probes_give_the_same_maps_in_every_encoding(registry, broker, tmp_path):
    """Each topic changes its schema half way: from Confluent's own serializer, to references."""
    client = SchemaRegistryClient({"url": registry.url})
    plain, messages, half = list(reports()), as_protobuf(tmp_path), 120

    write = AvroSerializer(client, json.dumps(REPORT))
    avro = [write(each, SerializationContext("a", MessageField.VALUE)) for each in plain[:half]]
    registry.register("fleet.Place", PLACE)
    later = {"fuel": ["null", "float"]} | PARTS
    avro_id = registry.register(
        "a-value",
        record_of("fleet.Report", **later | {"place": "fleet.Place"}),
        "AVRO",
        ["fleet.Place"],
    )
    whole = record_of("fleet.Report", **later)
    avro += [framed(avro_id, as_avro(whole, each | {"fuel": 0.5})) for each in plain[half:]]

    registry.register("geo/place.proto", PLACE_PROTO, "PROTOBUF")
    text_id = registry.register("p-value", REPORT_PROTO, "PROTOBUF", ["geo/place.proto"])
    protobuf = [framed(text_id, SECOND_MESSAGE + each.SerializeToString()) for each in messages]
    write = ProtobufSerializer(type(messages[0]), client)
    context = SerializationContext("p", MessageField.VALUE)
    protobuf[:half] = [write(each, context) for each in messages[:half]]

    described = {"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"}
    json_id = registry.register("j-value", described, "JSON")
    texts = [json.dumps(each).encode() for each in plain]
    json_schema = texts[:half] + [framed(json_id, text) for text in texts[half:]]

    expected = maps_of(texts, tmp_path, broker, None, "json")
    assert [each["status"] for each in expected] == ["live"] * 12
    assert np.min(expected[0]["speed_kmh"][24]) > 50 > 10 > np.min(expected[-1]["speed_kmh"][24])
    for kind, values in (("avro", avro), ("protobuf", protobuf), ("json", json_schema)):
        assert len({value[:5] for value in values}) == 2
        assert maps_of(values, tmp_path, broker, registry.url, kind) == expected, kind


def test_an_outage_pauses_the_input_and_an_unknown_id_costs_one_record(
    registry, kafka_settings, tmp_path
):
    kafka, plain = kafka_settings, list(reports())
    newer = record_of("fleet.Report", **PARTS, note="string")
    old_id, new_id = registry.register("o-value", REPORT), registry.register("o-value", newer)
    old = [framed(old_id, as_avro(REPORT, each)) for each in plain]
    new = [framed(new_id, as_avro(newer, each | {"note": ""})) for each in plain]
    config, raw = configure(tmp_path, kafka, registry.url, service={"checkpoint_every_s": 0.2})

    def send(values):
        produce(kafka, raw, [(None, v, {"partition": i % 2}) for i, v in enumerate(values)])

    with Tap(kafka, kafka.topics.probes) as tap:
        with Service(config, command="ingest") as first:
            send(old[:40])
            tap.until(lambda got: len(times_of(got)) == 40)
            with registry.frozen():
                send(old[40:80])
                tap.until(lambda got: len(times_of(got)) == 80, "a known schema's records")
                send([*new[80:160], framed(987_654, b"?"), old[0][:-3], *old[160:]])
                first.until(lambda: first.metric("wavegrid_registry_away"), "the outage")
                time.sleep(1)  # Several commits, none of which may pass the waiting records.
                assert first.get("/healthz")[0] == 200
                assert len(times_of(tap.to_the_end())) == 80
                assert read_topic(kafka, kafka.topics.rejected) == []
                assert registry.url in first.events("registry_away")[0]["message"]
                first.kill()
                second = Service(config, command="ingest")
                try:
                    second.until(lambda: second.metric("wavegrid_registry_away"), "the outage")
                except BaseException:
                    second.kill()
                    raise
        with second:
            tap.until(lambda got: len(set(times_of(got))) == len(plain))
            assert second.metric("wavegrid_registry_away") == 0
            assert second.stop() == 0
    assert set(times_of(tap.messages)) == {each["seen"] / 1000 for each in plain}
    rejected = {each["reason"]: each for each in read_topic(kafka, kafka.topics.rejected)}
    assert rejected.keys() == {"unknown_schema", "bad_encoding"}
    assert "987654" in rejected["unknown_schema"]["detail"]


def test_ingest_sends_the_subject_of_its_topic(kafka_settings, tmp_path):
    """Apicurio has no contexts. Confluent's registry searches them only when given a subject."""
    kafka = kafka_settings

    def answer(path, *_):
        if path == f"/schemas/ids/1?subject={kafka.group}.raw-value":
            return 200, {"schema": json.dumps(REPORT)}
        return 404, {"error_code": 40403}

    with json_server(answer) as url:
        config, raw = configure(tmp_path, kafka, url)
        produce(kafka, raw, [(None, framed(1, as_avro(REPORT, each))) for each in reports(2)])
        with Service(config, command="ingest") as service, Tap(kafka, kafka.topics.probes) as tap:
            tap.until(
                lambda got: len(times_of(got)) == 8 or service.metric("wavegrid_rejected_total")
            )
            assert service.metric("wavegrid_rejected_total") == 0


def test_check_tries_the_registry(registry, kafka_settings, tmp_path):
    done = run_wavegrid("check", "--config", configure(tmp_path, kafka_settings, registry.url)[0])
    assert f"{registry.url} answers, with AVRO, JSON, PROTOBUF" in done.stdout
    wrong = registry.url.removesuffix("/ccompat/v6")
    config, _ = configure(tmp_path, own_topics(kafka_settings.bootstrap_servers), wrong)
    done = run_wavegrid("check", "--config", config)
    assert done.returncode == 1
    assert "check ingest.registry.url" in done.stderr
