"""A source whose clock is fast is corrected, so that its warnings are not late."""

from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.trips import ROAD, anonymous, encoded, rejected, run, steady
from wavegrid import Estimator, Probes


def slowing(every_s):
    """A vehicle every 100 m, at 100 km/h until 150 s and at 10 km/h from then on."""
    vehicle, time_s = np.mgrid[-12:50, 0:240:every_s].reshape(2, -1)
    time_s = time_s + vehicle * 7 % every_s
    position_m = (100 * np.minimum(time_s, 150) + 10 * np.maximum(time_s - 150, 0)) / 3.6
    position_m -= 100 * vehicle
    probes = Probes.of(time_s, position_m, np.where(time_s < 150, 100, 10), vehicle)
    return probes[(position_m >= 0) & (position_m <= 1000)]


def arriving(probes, offset_s, delay_s=0.2):
    arrival_s = probes.time_s + delay_s
    return replace(probes, time_s=probes.time_s + offset_s, arrival_s=arrival_s).by_arrival()


def named(output):
    return {name for each in output.anomalies for name in each.vehicle_ids}


def warned_s(output):
    return next(each.time_s for each in output.maps if each.queues)


@pytest.mark.parametrize(("offset_s", "every_s"), [(7, 1), (20, 3), (29, 10), (12, 30)])
@pytest.mark.parametrize("feed", ["prompt", "uneven", "uploads", "anonymous", "two fleets"])
def test_a_warning_comes_as_soon_as_with_a_right_clock(offset_s, every_s, feed):
    probes, delay_s = slowing(every_s), 0.2
    if feed == "uneven":
        delay_s = np.random.default_rng(0).uniform(0.1, 3, len(probes))
    elif feed == "uploads":
        delay_s = 15.2 - probes.time_s % 15
    elif feed == "anonymous":
        probes = anonymous(probes)
    elif feed == "two fleets":
        offset_s = offset_s * (probes.vehicle_id.astype(int) % 3 > 0)
    right, fast = (run(arriving(probes, each, delay_s)) for each in (0, offset_s))
    assert 150 < warned_s(fast) <= warned_s(right) + 5 * (feed == "uploads")
    assert named(fast) <= named(right)
    assert rejected(fast) == []
    assert fast.maps[-1].time_s == right.maps[-1].time_s


def test_a_small_offset_among_longer_delays_names_no_vehicle():
    probes = steady(200)
    output = run(arriving(probes, 3, np.random.default_rng(0).uniform(0.1, 6, len(probes))))
    assert output.anomalies == []
    assert not any(each.queues for each in output.maps)


def test_batching_repeats_and_a_checkpoint_change_nothing():
    probes = arriving(steady(60), 20)
    whole = run(probes)
    assert encoded(run(*probes.chunks(7))) == encoded(whole)
    first = Estimator(ROAD)
    first.push(probes[:100])
    second = Estimator.restore(first.checkpoint(), ROAD)
    assert second.clock_offset_s == first.clock_offset_s == pytest.approx(19.8)
    second.push(Probes.join([probes[90:100], probes[100:]]))
    assert second.flush().maps[-1].newest_probe_s == whole.maps[-1].newest_probe_s
    assert second.counts["repeated"] == 10


def test_the_correction_ends_once_the_clock_is_set_right():
    time_s = np.arange(0.0, 400, 10)
    station = Probes.of(time_s, 500 + 0 * time_s, 80 + time_s % 3, "station", detector=True)
    estimator = Estimator(ROAD)
    maps = estimator.push(arriving(station, 15 * (time_s < 100))).maps
    assert all(each.time_s - each.newest_probe_s <= 10 for each in maps if each.time_s > 130)
    assert estimator.clock_offset_s == 0
