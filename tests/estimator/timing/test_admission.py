"""The one loop that waves reports through never passes what the full checks would not."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from wavegrid import Probes, Segment
from wavegrid.estimator.timing.admission import admitted
from wavegrid.model.arrivals import as_followed
from wavegrid.model.plausibility import keep_plausible

ROAD = Segment(id="road", length_m=1000, cell_m=50, margin_m=100)
SOUND = {"time_s": 1000.0, "position_m": 5.0, "speed_kmh": 50.0, "vehicle_id": "a"}
SOUND |= {"arrival_s": 1001.0, "interval_s": 0.0}
EDGES = {
    "time_s": [0, 1e11, 401, 1061],
    "position_m": [-100, 1100],
    "speed_kmh": [0, 300],
    "arrival_s": [940, 1600],
    "interval_s": [0, 3600],
}
CHANGES = [
    {name: value}
    for name, edges in EDGES.items()
    for value in (math.nan, math.inf, -math.inf, *np.add.outer(edges, [-0.01, 0, 0.01]).ravel())
] + [{"vehicle_id": "x" * chars} for chars in (128, 129)]


def described(probes, rejections):
    reasons = [(each.reason, each.probes.origin.tolist()) for each in rejections]
    return probes.origin.tolist(), probes.arrival_s.tobytes(), reasons


def check(rows, delay_s=600.0):
    probes = Probes.of(**{name: [row[name] for row in rows] for name in SOUND})
    wanted = keep_plausible(as_followed(probes, delay_s), ROAD, 60.0)
    assert described(*admitted(probes, ROAD, delay_s, 60.0)) == described(*wanted)
    return bool(wanted[1])


def test_each_limit_is_where_the_full_checks_have_it():
    assert {check([SOUND, SOUND | change, SOUND]) for change in CHANGES} == {True, False}


@given(
    st.lists(st.tuples(*[st.sampled_from(CHANGES)] * 2), max_size=3),
    st.sampled_from([600.0, -math.inf]),
)
def test_so_it_is_with_several_at_once(changes, delay_s):
    check([SOUND | first | second for first, second in changes], delay_s)


def test_columns_that_are_views_or_of_another_type_need_no_compiling():
    probes = Probes.of(np.arange(10), np.arange(10), [50] * 10)
    single = Probes(probes.time_s.astype(np.float32), *probes.columns()[1:])
    assert [len(admitted(each, ROAD, 600.0, 60.0)[0]) for each in (probes[::2], single)] == [5, 10]
