"""A feed that changes its unit is found, left out, and taken back once it is mended."""

import numpy as np
import pytest

from tests.helpers.silent_roads import ROAD, fleet
from wavegrid.estimator.estimator import Estimator


@pytest.mark.parametrize(
    ("every_s", "factor", "unit"),
    [(2, 1 / 1.609, "mph"), (10, 1 / 3.6, "m/s"), (30, 1 / 1.852, "knots")],
)
def test_a_wrong_unit_is_named_until_it_is_mended(every_s, factor, unit):
    def change(random, time_s, position_m, speed_kmh, ids):
        speed_kmh[(time_s > 200) & (time_s < 800)] *= factor
        return slice(None)

    probes, estimator = fleet(every_s, 1200, headway_s=10, change=change), Estimator(ROAD)
    part = np.digitize(probes.time_s, [200, 450, 800])
    estimator.push(probes[part == 0])
    assert estimator.suspected_unit is None
    estimator.push(probes[part == 1])
    estimator = Estimator.restore(estimator.checkpoint(), ROAD)
    assert estimator.suspected_unit == unit
    wrong = estimator.push(probes[part == 2])
    assert not wrong.anomalies
    assert all(each.status != "live" or each.live_speed_kmh.min() > 85 for each in wrong.maps)
    mended = estimator.push(probes[part == 3]).maps[-1]
    assert estimator.suspected_unit is None
    assert (mended.status, mended.queues) == ("live", [])


def test_a_few_faulty_sensors_are_not_the_feeds_fault():
    def change(random, time_s, position_m, speed_kmh, ids):
        speed_kmh /= 3.6 if random.random() < 0.15 else 1
        return slice(None)

    estimator = Estimator(ROAD)
    for part in fleet(5, 900, headway_s=8, change=change).chunks(20):
        estimator.push(part)
        assert estimator.suspected_unit is None
