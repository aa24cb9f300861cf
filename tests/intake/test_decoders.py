import json
import math
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers.files import bsm, iso, save
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read import read_rows
from wavegrid.intake.records.decode import DuplicateFilter, decode_record
from wavegrid.intake.records.mapped import MappedDecoder
from wavegrid.intake.records.ode import decode_ode
from wavegrid.intake.roads.fixes import Fix, Fixes
from wavegrid.model.config.ingest import FieldMapping

NOON_S = datetime.fromisoformat("2025-01-15T12:00:00Z").timestamp()
FIX = Fix(NOON_S + 1.5, 41.25, -105.5, 72.0, 90.5, "0A", 0)
FLAT = {"t": NOON_S + 1.5, "at": {"lat": 41.25, "lon": -105.5}, "v": 20, "h": 90.5, "id": "0A"}
NAMES = {"latitude": "at.lat", "longitude": "at.lon", "heading": "h", "vehicle_id": "id"}
MAPPED = MappedDecoder(FieldMapping(time="t", speed="v", speed_unit="mps", **NAMES))


def record(shape=9, metadata=(), **changes):
    message = bsm(NOON_S + 1.5, -105.5, 41.25, 72, 90.5, shape=shape)
    data = message.get("payload", {}).get("data", {})
    core = data.get("value", {}).get("BasicSafetyMessage", data).get("coreData")
    (core or message["properties"]).update(changes)
    message.get("metadata", {}).update(metadata)
    return message


@pytest.mark.parametrize("shape", [8, 9, 0])
def test_all_three_shapes_give_the_same_fix(shape):
    assert decode_ode(record(shape)) == FIX


def test_raw_integers_as_strings_in_the_old_shape_are_scaled():
    position = {"latitude": "412500000", "longitude": "-1055000000"}
    assert decode_ode(record(8, position=position, speed="1000", heading="7240")) == FIX


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (record(lat=900000001), "no_position"),
        (record(long=1800000001), "no_position"),
        (record(speed=8191), "no_speed"),
        (record(secMark=65535), "no_time"),
        (record(8, position={"latitude": 90.0000001, "longitude": 0}), "no_position"),
        (record(8, speed=163.82), "no_speed"),
        (record(8, speed=None), "no_speed"),
        (record(8, speed=True), "no_speed"),
        (record(metadata={"odeReceivedAt": ""}), "no_time"),
    ],
)
def test_unavailable_is_never_a_measurement(message, reason):
    assert decode_ode(message) == reason


def test_an_unavailable_heading_leaves_the_rest_usable():
    fix = decode_ode(record(heading=28800))
    assert math.isnan(fix.heading_deg)
    assert fix[:4] == FIX[:4]


@pytest.mark.parametrize(
    ("generated", "received", "sec_mark", "after_noon_s"),
    [
        ("", "2025-01-15T12:00:00.200Z", 59_900, -0.1),
        ("", "2025-01-15T11:59:59.900Z", 100, 0.1),
        ("", "2025-01-15T11:59:59.900Z", 60_500, 0.5),
        ("2025-01-15T12:00:02Z[UTC]", "2025-02-20T08:00:00Z", 1500, 1.5),
        ("2025-01-15 07:00:02.000 [ET]", "2025-02-20T08:00:00Z", 1500, 1.5),
        ("2024-11-03 01:30:02 [ET]", "2024-11-03T06:30:03Z", 0, 1730615400 - NOON_S),
    ],
)
def test_the_time_is_the_sec_mark_nearest_the_record_s_own(
    generated, received, sec_mark, after_noon_s
):
    metadata = {"recordGeneratedAt": generated, "odeReceivedAt": received}
    assert decode_ode(record(9, metadata, secMark=sec_mark)).time_s == NOON_S + after_noon_s


@pytest.mark.parametrize("time", [FIX.time_s, FIX.time_s * 1000, str(FIX.time_s), iso(FIX.time_s)])
def test_a_mapping_reads_any_spelling_of_the_time(time):
    assert MAPPED(FLAT | {"t": time}) == FIX._replace(message_count=None)


def test_a_standing_vehicle_s_next_report_and_a_neighbour_s_are_no_copies():
    copies = DuplicateFilter(remembered=3)
    fixes = [FIX, FIX._replace(time_s=FIX.time_s + 60), FIX._replace(message_count=1)]
    assert [copies.is_copy(fix) for fix in fixes] == [False] * 3
    assert copies.is_copy(FIX._replace(vehicle_id="other"))


def test_a_log_with_a_broken_line_and_a_copy_loses_nothing_else(tmp_path):
    lines = [json.dumps(record(shape, msgCnt=shape)) for shape in (8, 9, 0, 0)]
    path = save(tmp_path, "\n".join([lines[0][40:], *lines, lines[1][:40]]))
    fixes, report = read_rows(path, ReadOptions())
    assert fixes.origin.tolist() == [2, 3, 4]
    assert list(report.rejected_lines()) == [(1, "not_json"), (6, "not_json")]
    assert report.left_out == {"copy": 1}


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=30)
LEAVES |= st.sampled_from([10**400, "1e999", "0001-01-01T00:00:00+23:00", "9999-12-31 23:59[ET]"])
VALUES = st.recursive(LEAVES, lambda v: st.lists(v) | st.dictionaries(st.text(), v), max_leaves=4)


@st.composite
def with_one_value_changed(draw, document):
    if not isinstance(document, dict) or not draw(st.integers(0, 7)):
        return draw(VALUES)
    key = draw(st.sampled_from(list(document)))
    return document | {key: draw(with_one_value_changed(document[key]))}


def assert_fixes_or_reasons(results):
    assert results
    for result in results:
        if isinstance(result, str):
            assert result.isidentifier()
        else:
            assert all(map(math.isfinite, result[:4]))
            assert abs(result.latitude) <= 90 and abs(result.longitude) <= 180
            assert not result.heading_deg < 0 and not result.heading_deg > 360
            assert len(Fixes.of([result], [0])) == 1
            assert result.vehicle_id.encode().decode() == result.vehicle_id
            assert not DuplicateFilter().is_copy(result)


@pytest.mark.parametrize("decoder", [decode_ode, MAPPED])
@given(value=st.none() | st.binary() | VALUES.map(lambda each: json.dumps(each).encode()))
def test_any_bytes_give_fixes_or_a_reason(decoder, value):
    assert_fixes_or_reasons(decode_record(value, decoder))


@pytest.mark.parametrize(
    ("decoder", "document"),
    [*((decode_ode, record(shape)) for shape in (8, 9, 0)), (MAPPED, FLAT)],
)
@given(data=st.data())
def test_any_value_in_any_field_gives_a_fix_or_a_reason(decoder, document, data):
    for _ in range(5):
        changed = json.dumps(data.draw(with_one_value_changed(document))).encode()
        assert_fixes_or_reasons(decode_record(changed, decoder))


@given(
    time_s=st.integers(10**12, 4 * 10**12).map(lambda time_ms: time_ms / 1000),
    longitude=st.floats(-180, 180),
    latitude=st.floats(1, 90),
    speed_kmh=st.floats(0, 500),
    shape=st.sampled_from([8, 9, 0]),
)
def test_what_is_encoded_is_decoded_to_within_a_step(time_s, longitude, latitude, speed_kmh, shape):
    fix = decode_ode(bsm(time_s, longitude, latitude, speed_kmh, 10, shape=shape))
    assert fix[:3] == pytest.approx((time_s, latitude, longitude), abs=1e-6)
    assert fix.speed_kmh == pytest.approx(speed_kmh, abs=0.04)
