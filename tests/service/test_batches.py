"""The fast path for a batch gives the same rows as the general one, or leaves the record to it."""

import json

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.helpers.service_rig import Rig
from tests.helpers.traffic import ROAD
from wavegrid.model.messages.decode import decode, parse_json, plain_batch

BATCH = {"segment": "road", "time_s": [1, 2, 3], "position_m": [4, 5, 6], "speed_kmh": [7, 8, 9]}
FIELDS = [*BATCH, "vehicle_id", "source", "arrival_s", "interval_s", "flow_vph", "more"]
VALUES = st.none() | st.booleans() | st.integers(-99, 99) | st.floats() | st.just("detector")


@example({"vehicle_id": [2**64 + 1, 7, 7]})
@example({"time_s": [], "position_m": [], "speed_kmh": []})
@given(st.dictionaries(st.sampled_from(FIELDS), VALUES | st.tuples(*[VALUES] * 3), max_size=2))
def test_both_paths_agree(changes):
    value = json.dumps(BATCH | changes).encode()
    if (rows := plain_batch(value, "road")) is not None:
        expected, unreadable = decode(parse_json(value))
        assert unreadable is None
        np.testing.assert_equal(list(map(list, rows)), list(map(list, expected)))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"speed_kmh": [7, -8, 9]}, "negative_speed"),
        ({"vehicle_id": ["a", "b" * 200, "c"]}, "long_vehicle_id"),
    ],
)
def test_a_bad_row_is_rejected_alone(changes, reason):
    rig = Rig([ROAD]).feed([("road", json.dumps(BATCH | changes).encode())])
    assert [(each["reason"], each["count"]) for each in rig.on("rejected")] == [(reason, 1)]
