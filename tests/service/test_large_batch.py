"""The compiled reading of a batch gives what the long way gives, or leaves the record to it."""

import json

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.helpers.service_rig import Rig
from tests.helpers.traffic import ROAD
from wavegrid import Probes
from wavegrid.model.messages.decode import Refusal, decode, parse_json, segment_of
from wavegrid.model.messages.inputs import MAX_BATCH_ROWS
from wavegrid.service.serve.large_batch import LARGE_BYTES, large_batch

BATCH = {"segment": "road", "time_s": [1, 2, 3], "position_m": [4, 5, 6], "speed_kmh": [7, 8, 9]}
DECIMALS = st.builds(
    lambda whole, places: whole / 10**places, st.integers(-(10**16), 10**16), st.integers(0, 12)
)
NUMBERS = DECIMALS | st.none() | st.floats(allow_nan=False, allow_infinity=False)
IDS = st.none() | st.integers(-99, 99) | st.text(st.sampled_from('a,"\\[]é \n'), max_size=4)
SOURCES = st.sampled_from(["detector", "vehicle", None])
SCALARS = NUMBERS | IDS | st.booleans() | st.integers() | st.floats()
ANYTHING = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(IDS, inner, max_size=2)
)
OPTIONAL = {"vehicle_id": IDS, "source": SOURCES} | dict.fromkeys(
    ["arrival_s", "interval_s", "flow_vph"], NUMBERS
)
LAYOUTS = st.sampled_from([{}, {"separators": ",:"}, {"indent": "\t", "ensure_ascii": False}])


def column(values):
    return st.lists(values, min_size=3, max_size=3)


def large(document, **layout):
    return json.dumps(document, **layout).encode() + b" " * LARGE_BYTES


def assert_agrees(probes, value):
    segment_of(document := parse_json(value))
    rows, unreadable = decode(document)
    more = {name: getattr(rows, name) for name in rows._fields[4:-1]}
    expected = Probes.of(*rows[:4], **more, origin=50 + np.array(rows.row, int))
    assert unreadable is None
    for ours, theirs in zip(probes.columns(), expected.columns(), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


@given(
    st.fixed_dictionaries(
        dict.fromkeys(["time_s", "position_m", "speed_kmh"], column(DECIMALS) | column(NUMBERS)),
        optional={name: values | column(values) for name, values in OPTIONAL.items()},
    ),
    LAYOUTS,
)
def test_a_sound_batch_is_read_exactly(columns, layout):
    value = large(BATCH | columns, **layout)
    assert_agrees(large_batch(value, "road", 50), value)


@example({"time_s": [], "position_m": [], "speed_kmh": [], "vehicle_id": []}, {})
@example({"time_s": [1], "position_m": [1], "speed_kmh": [1], "vehicle_id": []}, {})
@example({"time_s": [[1], [2], [3]]}, {})
@example({"vehicle_id": [["a", "a"], "a"]}, {})
@example({"vehicle_id": [2**64 + 1, 7, 7], "time_s": [2**53 + 1, 10**30, 1e-7]}, {})
@example({"time_s": 1}, {})
@given(st.dictionaries(st.sampled_from([*BATCH, *OPTIONAL, "more"]), ANYTHING, max_size=2), LAYOUTS)
def test_any_other_is_read_exactly_or_left(changes, layout):
    value = large(BATCH | changes, **layout)
    if (probes := large_batch(value, "road", 50)) is not None:
        assert_agrees(probes, value)


@pytest.mark.parametrize(
    "text", ["01", "1.", ".5", "-", "1 2", "1-2", "+1", "1,", "[" * 50_000 + "]" * 50_000], ids=len
)
def test_what_is_not_json_or_too_deep_is_left(text):
    value = large(BATCH).replace(b"[1,", b"[%b," % text.encode())
    assert large_batch(value, "road", 0) is None
    with pytest.raises(Refusal):
        parse_json(value)


def test_an_id_that_is_not_utf_8_is_left():
    value = large(BATCH | {"vehicle_id": ["a", "b", "?"]}).replace(b"?", b"\xff")
    assert large_batch(value, "road", 0) is None


def test_more_ids_than_it_has_slots_for_are_told_apart_up_to_the_limit_of_rows():
    def batch(rows):
        numbers = list(range(rows))
        columns = dict.fromkeys(["time_s", "position_m", "speed_kmh"], numbers)
        return large(BATCH | columns | {"vehicle_id": [f"v{n * n % 7001}" for n in numbers]})

    assert_agrees(large_batch(batch(MAX_BATCH_ROWS), "road", 50), batch(MAX_BATCH_ROWS))
    assert large_batch(batch(MAX_BATCH_ROWS + 1), "road", 50) is None


def test_a_bad_row_of_a_large_batch_is_rejected_alone():
    for changes, reason in (
        ({"speed_kmh": [7, -8, 9]}, "negative_speed"),
        ({"vehicle_id": ["a", "b" * 200, "c"]}, "long_vehicle_id"),
    ):
        rig = Rig([ROAD]).feed([("road", large(BATCH | changes))])
        assert [(each["reason"], each["count"]) for each in rig.on("rejected")] == [(reason, 1)]
