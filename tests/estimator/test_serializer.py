import json
import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pytest

from wavegrid import Probes, Segment
from wavegrid.estimator.checkpoint import pack, unpack
from wavegrid.estimator.serializer import ERRORS, from_plain, to_plain
from wavegrid_solver.compiled import Float32Matrix


class Key(NamedTuple):
    source: int
    name: str


@dataclass
class Example:
    since_s: float = -math.inf
    tick: int | None = None
    by_source: dict[int, list[float]] = field(default_factory=dict)
    by_key: dict[Key, Literal["a", "b"]] = field(default_factory=dict)
    segment: Segment | None = None
    derived: int = field(default=0, init=False)


@dataclass
class WithArrays:
    sums: Float32Matrix
    probes: Probes


def test_state_with_no_arrays_is_strict_json_with_named_fields():
    segment = Segment(id="road", length_m=1000, cell_m=25)
    state = Example(-math.inf, np.int64(3), {2**47 + 1: [1.5]}, {Key(1, "7"): "a"}, segment)
    plain = json.loads(json.dumps(to_plain(state), allow_nan=False))
    assert plain["by_key"] == [{"key": {"source": 1, "name": "7"}, "value": "a"}]
    assert "derived" not in plain
    assert from_plain(Example, plain) == state
    assert from_plain(Example, {}) == Example()


def test_arrays_keep_their_shape_and_type_in_a_checkpoint():
    state = WithArrays(np.ones((2, 3), np.float32), Probes.of([1, 2], [3, 4], [5, 6], ["a", ""]))
    restored = from_plain(WithArrays, unpack(pack(to_plain(state))))
    np.testing.assert_array_equal(restored.sums, state.sums, strict=True)
    for got, wanted in zip(restored.probes.columns(), state.probes.columns(), strict=True):
        np.testing.assert_array_equal(got, wanted, strict=True)


@pytest.mark.parametrize(
    "plain", [[], {"other": 1}, {"tick": "x"}, {"since_s": None}, {"by_source": {"1": 2}}]
)
def test_data_of_the_wrong_shape_is_refused(plain):
    with pytest.raises(ERRORS):
        from_plain(Example, plain)
