"""Schemas and their records, with a stand-in for the registry that can be made to misbehave."""

import base64
import json
import uuid
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal

import pytest
import trustme
from confluent_kafka.schema_registry.confluent.types import decimal_pb2
from google.protobuf import descriptor_pb2, timestamp_pb2, wrappers_pb2
from google.type.latlng_pb2 import LatLng
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers.broker import wait_until
from tests.helpers.registry import FIELDS, MILLIS, PARTS, PLACE, REPORT, as_avro, framed, record_of
from tests.helpers.web import json_server
from wavegrid.intake.records.mapped import MappedDecoder
from wavegrid.intake.records.registry.avro import avro_reader
from wavegrid.intake.records.registry.client import RegistryClient, Schema
from wavegrid.intake.records.registry.framing import Framed, unframe
from wavegrid.intake.records.registry.protobuf import protobuf_reader
from wavegrid.intake.records.registry.schemas import RETRY_AFTER_S, UNKNOWN_FOR_S, Schemas
from wavegrid.model.config.ingest import FieldMapping, RegistrySettings
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.decode import Refusal

MAPPING = FieldMapping(**FIELDS, timezone="America/Denver")
TIME_S = 1_750_000_000.25
SOUND = {
    "seen": int(TIME_S * 1000),
    "place": {"lat": 41.5, "lon": -105.25},
    "speed": 61.5,
    "course": 12.0,
    "trip": "a81",
}
NO_SUCH = (404, {"error_code": 40403})


def fix_of(schema, payload, **references):
    texts = {name: json.dumps(each) for name, each in references.items()}
    read = avro_reader(Schema("AVRO", json.dumps(schema), texts), MAPPING.names)
    return MappedDecoder(MAPPING)(read(payload))


@pytest.mark.parametrize(
    ("name", "kind", "value"),
    [
        ("seen", MILLIS | {"logicalType": "timestamp-micros"}, int(TIME_S * 1e6)),
        ("seen", MILLIS | {"logicalType": "timestamp-nanos"}, int(TIME_S * 4) * 250_000_000),
        (
            "seen",
            MILLIS | {"logicalType": "local-timestamp-millis"},
            datetime(2025, 6, 15, 9, 6, 40, 250_000),
        ),
        ("seen", ["null", "string"], "2025-06-15T15:06:40.25Z"),
        ("speed", ["null", "float"], 61.5),
        (
            "speed",
            {"type": "bytes", "logicalType": "decimal", "precision": 5, "scale": 2},
            Decimal("61.50"),
        ),
        ("place", {"type": "map", "values": "double"}, SOUND["place"]),
        ("never_read", MILLIS, 2**63 - 1),
    ],
)
def test_an_avro_value_of_any_fitting_type_gives_the_same_fix(name, kind, value):
    schema = record_of("Report", **PARTS | {name: kind})
    fix = fix_of(schema, as_avro(schema, SOUND | {name: value}))
    assert (round(fix.time_s, 6), *fix[1:6]) == (TIME_S, 41.5, -105.25, 61.5, 12.0, "a81")


def test_an_id_may_be_a_uuid_or_bytes():
    name = uuid.UUID(int=7)
    for kind, value, text in (
        ({"type": "string", "logicalType": "uuid"}, name, str(name)),
        ("bytes", b"\xff\x01", "ff01"),
    ):
        schema = record_of("Report", **PARTS | {"trip": kind})
        assert fix_of(schema, as_avro(schema, SOUND | {"trip": value})).vehicle_id == text


def test_a_renamed_avro_field_is_found_by_its_alias():
    renamed = json.loads(json.dumps(REPORT))
    renamed["fields"][2] |= {"name": "ground_speed", "aliases": ["speed"]}
    assert fix_of(renamed, as_avro(REPORT, SOUND)).speed_kmh == 61.5


def test_a_union_of_referenced_events_is_read():
    report = record_of("fleet.Report", **PARTS | {"place": "fleet.Place"})
    references = {"place": PLACE, "beat": record_of("Beat", n="int"), "report": report}
    fix = fix_of(["Beat", "fleet.Report"], b"\x02" + as_avro(REPORT, SOUND), **references)
    assert (fix.time_s, fix.latitude) == (TIME_S, 41.5)


def field(number, message):
    data = message.SerializeToString()
    return bytes([number << 3 | 2, len(data)]) + data


def test_protobuf_has_the_types_that_serializers_import_unasked():
    text = """syntax = "proto3";
    import "confluent/meta.proto"; import "confluent/type/decimal.proto";
    import "google/type/latlng.proto"; import "google/protobuf/wrappers.proto";
    import "google/protobuf/timestamp.proto";
    message Upload {
      map<string, string> tags = 1;
      message Fix {
        google.type.LatLng at = 1;
        confluent.type.Decimal ground_speed = 2 [(confluent.field_meta) = {
          params: [{key: "scale", value: "2"}] }];
        google.protobuf.DoubleValue course = 3;
        google.protobuf.Timestamp never = 4;
        optional double unset = 5;
        double zero = 6;
        repeated NotesEntry notes = 7;
        message NotesEntry { option map_entry = true; string key = 1; string value = 2; }
      }
    }"""
    payload = (
        field(1, LatLng(latitude=41.5))
        + field(2, decimal_pb2.Decimal(value=(6150).to_bytes(2), scale=2))
        + field(3, wrappers_pb2.DoubleValue(value=12))
        + field(4, timestamp_pb2.Timestamp(seconds=2**62))
    )
    assert protobuf_reader(Schema("PROTOBUF", text, {}))(b"\x04\x00\x00" + payload) == {
        "at": {"latitude": 41.5, "longitude": 0.0},
        "ground_speed": 61.5,
        "groundSpeed": 61.5,
        "course": 12.0,
        "never": None,
        "zero": 0.0,
        "notes": [],
    }


def test_a_header_may_name_the_schema():
    guid = uuid.UUID(int=5)
    assert unframe(b"xy", [("__value_schema_id", b"\1" + guid.bytes + b"\0")]) == (
        str(guid),
        b"\0xy",
    )
    assert unframe(b"xy", [("other", None), ("__value_schema_id", framed(9, b""))]) == (9, b"xy")
    assert [unframe(each) for each in (None, b"", b"\0\0\0\1", b'{"a": 1}')] == [None] * 4


def test_the_last_of_two_schema_headers_counts():
    first, last = (("__value_schema_id", framed(number, b"")) for number in (1, 2))
    assert unframe(b"xy", [first, last]) == (2, b"xy")
    assert unframe(framed(3, b"xy"), [first, ("__value_schema_id", None)]) == (3, b"xy")


@pytest.mark.parametrize("imported", ["fix.proto", "wrapper.proto"])
def test_a_protobuf_schema_that_only_re_exports_another_has_its_messages(imported):
    references = {
        "fix.proto": 'syntax = "proto3"; package fleet; message Beat {} message Upload {'
        "map<string, string> tags = 1; message Fix { int32 speed = 1; } }",
        "wrapper.proto": 'syntax = "proto3"; import public "fix.proto";',
    }
    text = f'syntax = "proto3"; package other; import public "{imported}";'
    read = protobuf_reader(Schema("PROTOBUF", text, references))
    assert read(b"\x04\x02\x00" + b"\x08\x3d") == {"speed": 61}


class Rig:
    def __init__(self):
        self.answers, self.asked, self.logins, self.now_s = {}, [], [], 0.0

    def answer(self, path, headers, _):
        self.asked.append(path)
        self.logins.append(headers["Authorization"])
        return self.answers.get(path, NO_SUCH)

    def holds(self, number, schema, kind="AVRO"):
        text = schema if isinstance(schema, str) else json.dumps(schema)
        self.answers[f"/schemas/ids/{number}"] = (200, {"schema": text, "schemaType": kind})

    def has(self, *wanted):
        """Once the registry has answered or has failed to."""
        self.schemas.have(wanted)
        self.schemas._fetch.is_alive() and self.schemas._fetch.join()
        return self.schemas.have(wanted)

    def reason(self, number, payload=b""):
        assert self.has(number)
        try:
            self.schemas.read(Framed(number, payload))
        except Refusal as refusal:
            return refusal.reason


@contextmanager
def rigged(certificate=None, *topic, **settings):
    rig = Rig()
    with json_server(rig.answer, certificate) as url:
        client = RegistryClient(RegistrySettings(url=url + "/", **settings), *topic)
        rig.schemas = Schemas(client, MAPPING.names, lambda: rig.now_s)
        yield rig


@pytest.fixture
def rig():
    with rigged() as rig:
        yield rig


def test_a_schema_is_fetched_once_and_an_unknown_id_is_asked_for_again_later(rig):
    rig.holds(1, REPORT)
    payload = as_avro(REPORT, SOUND)
    assert [rig.reason(number, payload) for number in (1, 2, 1, 2, 2**31)] == [
        *[None, "unknown_schema"] * 2,
        "unknown_schema",
    ]
    assert rig.asked == ["/schemas/ids/1", "/schemas/ids/2"]
    rig.holds(2, REPORT)
    rig.now_s += UNKNOWN_FOR_S + 1
    assert (rig.reason(1, payload), rig.reason(2, payload), len(rig.asked)) == (None, None, 3)


def test_a_schema_and_its_references_are_found_in_the_context_of_the_topics_subject():
    """The default context has other schemas with the same id and the same subject."""
    report = record_of("fleet.Report", **PARTS | {"place": "fleet.Place"})
    found = {
        "/schemas/ids/1?subject=fleet-value": {
            "subject": ":.west:fleet-value",
            "schema": json.dumps(report),
            "references": [{"name": "fleet.Place", "subject": "place", "version": 1}],
        },
        "/subjects/%3A.west%3Aplace/versions/1?deleted=true": {"schema": json.dumps(PLACE)},
        "/subjects/place/versions/1?deleted=true": {"schema": json.dumps(record_of("fleet.Place"))},
    }
    with rigged(None, "fleet") as rig:
        rig.answers = {path: (200, answer) for path, answer in found.items()}
        rig.holds(1, record_of("Other", n="int"))
        rig.holds(2, REPORT)  # Under a subject that is not named after the topic
        assert [rig.reason(number, as_avro(REPORT, SOUND)) for number in (1, 2)] == [None, None]


def test_a_guid_is_fetched_too(rig):
    rig.answers["/schemas/guids/a-b"] = (200, {"schema": "{}", "schemaType": "JSON"})
    assert rig.has("a-b")
    assert rig.schemas.read(Framed("a-b", b'{"speed": 3}')) == {"speed": 3}


@pytest.mark.parametrize(
    "answer",
    [
        (503, {}),
        (429, {}),
        (404, "no backend"),
        (200, "a login page"),
        (302, {}, ("Location", "/x")),
    ],
)
def test_an_answer_that_is_not_the_registrys_costs_no_record(answer, rig):
    rig.answers["/schemas/ids/1"] = answer
    assert (rig.has(1), rig.has(1), rig.schemas.away) == (False, False, True)
    assert rig.asked == ["/schemas/ids/1"]
    rig.holds(1, REPORT)
    rig.now_s += RETRY_AFTER_S
    assert (rig.reason(1, as_avro(REPORT, SOUND)), rig.schemas.away) == (None, False)


def test_it_logs_in_over_tls_and_a_refusal_is_one_line(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "correct-horse")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    certificate, login = (
        authority.issue_cert("127.0.0.1"),
        {"username": "me", "password": {"env": "SECRET"}},
    )
    with rigged(certificate, **login, tls={"ca_file": tmp_path / "ca.pem"}) as rig:
        rig.answers["/schemas/ids/1"] = (401, {})
        with pytest.raises(WavegridError, match=r"denied access.*\[ingest.registry\]"):
            rig.has(1)
        assert rig.logins == ["Basic " + base64.b64encode(b"me:correct-horse").decode()]
    with rigged(certificate, **login) as rig:
        with pytest.raises(WavegridError, match=r"ingest\.registry\.tls\.ca_file"):
            rig.has(1)
        assert rig.logins == []


@pytest.mark.parametrize(
    ("schema", "kind", "payload", "reason"),
    [
        ("{not json", "AVRO", b"", "bad_schema"),
        (record_of("R", a="Missing"), "AVRO", b"", "bad_schema"),
        (record_of("R", a={"type": "array", "items": "null"}), "AVRO", b"\0", "bad_schema"),
        ("message {", "PROTOBUF", b"\0", "bad_schema"),
        ('syntax = "proto3"; import "absent.proto";', "PROTOBUF", b"\0", "bad_schema"),
        ("<schema/>", "XSD", b"", "bad_schema"),
        (REPORT, "AVRO", as_avro(REPORT, SOUND) + b"\0", "bad_encoding"),
        (REPORT, "AVRO", bytes(2 << 20), "too_large"),
        (record_of("N", n=["null", "N"]), "AVRO", b"\2\2\0", None),
        (record_of("N", n=["null", "N"]), "AVRO", b"\2" * 10**6 + b"\0", "bad_encoding"),
        ('syntax = "proto3"; message R {}', "PROTOBUF", b"\2\2", "bad_encoding"),
        ("{}", "JSON", b"{", "not_json"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_bad_schema_or_record_has_its_reason(schema, kind, payload, reason, rig):
    rig.holds(1, schema, kind)
    assert rig.reason(1, payload) == reason


def test_any_bytes_give_a_document_or_a_reason(rig):
    rig.holds(1, REPORT)
    rig.holds(2, base64.b64encode(descriptor_pb2.DESCRIPTOR.serialized_pb).decode(), "PROTOBUF")
    wait_until(lambda: rig.has(1, 2), "the schemas")
    assert rig.reason(2, b"\0") is None

    @given(st.sampled_from([1, 2]), st.binary(max_size=60))
    def check(number, payload):
        assert rig.reason(number, b"\0" + payload) in (None, "bad_encoding")

    check()
