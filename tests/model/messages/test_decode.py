import json

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.helpers.traffic import BAD_RECORDS, PROBE
from wavegrid import Probes
from wavegrid.estimator import migration
from wavegrid.estimator.checkpoint import pack, unpack
from wavegrid.estimator.serializer import from_plain, to_plain
from wavegrid.model.messages.decode import (
    Decoded,
    Refusal,
    decode,
    parse_json,
    plain_batch,
    plain_probe,
    segment_of,
)
from wavegrid.model.messages.encode import encode_probes

SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner, min_size=2, max_size=2), max_leaves=4)
FIELDS = st.sampled_from(
    [*PROBE, "source", "arrival_s", "interval_s", "flow_vph", "schema_version", "control", "more"]
)
BATCH = {"segment": "road", "time_s": [1, 2], "position_m": [3, 4], "speed_kmh": [5, 6]}


def as_probes(rows):
    optional = dict(
        zip(("detector", "arrival_s", "interval_s", "flow_vph"), rows[4:8], strict=True)
    )
    return Probes.of(*rows[:4], **optional, origin=0)


def the_long_way(value):
    document = parse_json(value if isinstance(value, bytes | None) else json.dumps(value).encode())
    segment_of(document)
    return decode(document)


def columns(rows):
    return [list(column) for column in rows]


@pytest.mark.parametrize(
    ("reason", "value"),
    [(r, v) for r, _, v in BAD_RECORDS if r not in ("unknown_segment", "key_mismatch")],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_is_refused_with_its_reason_and_is_not_quoted(reason, value):
    assert plain_probe(value, "road") is plain_batch(value, "road") is None
    with pytest.raises(Refusal) as raised:
        the_long_way(value)
    assert raised.value.reason == reason
    assert "vin-" not in raised.value.detail


@pytest.mark.parametrize("bad", ["7", True, [7], {"a": 7}, 10**400])
def test_a_value_of_the_wrong_type_costs_only_its_own_row(bad):
    decoded = the_long_way(BATCH | {"speed_kmh": [bad, 6], "vehicle_id": ["a", 8]})
    assert columns(decoded.rows) == [[2], [4], [6], [8], [False], [None], [None], [None], [1]]
    assert columns(decoded.unreadable) == [[1], [3], [None], ["a"], [False], *[[None]] * 3, [0]]


def test_a_bad_id_or_source_costs_only_its_own_row():
    for change in ({"vehicle_id": ["a", ["b"]]}, {"source": ["detector", 5]}):
        decoded = the_long_way(BATCH | change)
        assert (list(decoded.rows.row), list(decoded.unreadable.row)) == ([0], [1])


def test_a_byte_order_mark_nan_and_unknown_fields_do_not_cost_the_record():
    value = json.dumps(BATCH | {"speed_kmh": [float("nan"), 6], "lane": 2}).encode("utf-8-sig")
    np.testing.assert_array_equal(the_long_way(value).rows.speed_kmh, [np.nan, 6])


def test_one_id_or_source_stands_for_the_whole_batch():
    rows = the_long_way(BATCH | {"vehicle_id": "loop", "source": "detector"}).rows
    assert (rows.vehicle_id, rows.detector) == (["loop", "loop"], [True, True])


@example(PROBE, {"vehicle_id": 2**64 + 1, "time_s": 10**400})
@example(BATCH, {"vehicle_id": [2**64 + 1, 7], "time_s": [2**53 + 1, 10**30]})
@example(BATCH, {"time_s": [2**53 + 1, 10**30]})
@example(BATCH, {"source": ["detector"]})
@example(BATCH, {"segment": "road", "time_s": [], "position_m": [], "speed_kmh": []})
@given(st.sampled_from([PROBE, BATCH]), st.dictionaries(FIELDS, VALUES, max_size=2))
def test_any_fields_give_rows_or_a_reason_and_the_short_cut_agrees(base, changes):
    value = json.dumps(base | changes).encode()
    quick = plain_batch(value, "road")
    if row := plain_probe(value, "road"):
        quick = [[each] for each in row]
    assert quick is not None or changes
    try:
        message = the_long_way(value)
    except Refusal:
        assert quick is None
        return
    assert quick is None or message.unreadable is None
    if isinstance(message, Decoded):
        probes = as_probes(message.rows)
        if quick is not None:
            same = as_probes(quick)
            np.testing.assert_equal(columns(same.columns()), columns(probes.columns()))


@given(st.binary(max_size=40))
def test_any_bytes_get_a_reason(value):
    assert plain_probe(value, "road") is None
    with pytest.raises(Refusal):
        the_long_way(value)


def test_encoded_batches_fit_a_message_and_decode_to_the_same_probes():
    count = 12_000
    names = ["", *(f"{'é' * 120}{number}" for number in range(1, count))]
    numbers = np.random.default_rng(0).random((3, count))
    fixed = np.arange(count) % 7 == 0
    probes = as_probes(
        [*numbers, names, fixed, np.where(fixed, np.nan, 2.5), 30 * fixed, 900 * fixed]
    )
    values = list(encode_probes("road", probes))
    assert max(map(len, values)) < 750_000
    parts = [the_long_way(value).rows for value in values]
    back = Probes.join([as_probes(rows) for rows in parts])
    np.testing.assert_equal(columns(back.columns()), columns(probes.columns()))


def test_a_count_travels_in_a_batch_alone_and_in_a_checkpoint():
    probes = Probes.of([1, 2], [3, 4], [5, 6], detector=True, flow_vph=[0, None])
    [batch] = encode_probes("road", probes)
    assert the_long_way(batch).rows.flow_vph == [0, None]
    assert plain_probe(json.dumps(PROBE | {"flow_vph": 900}).encode(), "road")[-1] == 900
    restored = from_plain(Probes, unpack(pack(to_plain(probes))))
    np.testing.assert_array_equal(restored.flow_vph, [0, np.nan])
    as_released = from_plain(Probes, migration._probes({"$probes": probes.columns()[:6]}))
    np.testing.assert_array_equal(as_released.flow_vph, [np.nan, np.nan])
