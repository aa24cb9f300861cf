"""A segment's or a corridor's own queue thresholds."""

import numpy as np
import pytest

from wavegrid.estimator.estimator import Estimator
from wavegrid.lab.replay.corridor import CorridorReplay
from wavegrid.model.config.settings import Settings
from wavegrid.model.probes import Probes

WORK_ZONE = {"start_kmh": 15, "clear_kmh": 22}


def configured(first=None, second=None, corridor=None):
    segments = [
        {"id": name, "length_m": 500, "cell_m": 25, "queues": own}
        for name, own in (("a", first), ("b", second))
    ]
    corridors = [{"id": "road", "segments": ["a", "b"], "queues": corridor}]
    return Settings(kafka={"bootstrap_servers": "x:1"}, segments=segments, corridors=corridors)


def steady(speed_kmh):
    time_s, start_m = (a.ravel() for a in np.mgrid[0:60:2.0, -600:1000:50.0])
    position_m = start_m + time_s * speed_kmh / 3.6
    probes = Probes.of(time_s, position_m, np.full(len(time_s), speed_kmh), start_m.astype(str))
    return probes[(position_m >= 0) & (position_m < 1000)]


@pytest.mark.parametrize(
    ("speed_kmh", "own", "queued", "extent_m"),
    [
        (28, {}, {"a", "b"}, [(0, 1000)]),
        (28, {"second": WORK_ZONE}, {"a"}, [(0, 500)]),
        (28, {"corridor": WORK_ZONE}, set(), []),
        (
            60,
            {"corridor": WORK_ZONE, "second": {"start_kmh": 70, "clear_kmh": 80}},
            {"b"},
            [(500, 1000)],
        ),
    ],
)
def test_they_reach_the_segment_and_the_corridor(speed_kmh, own, queued, extent_m):
    settings = configured(**own)
    replay = CorridorReplay(settings.layout().corridors[0], settings.estimator, settings.clock)
    newest = {each.segment: each for each in replay.push(steady(speed_kmh)).maps}
    assert {name for name, each in newest.items() if each.queues} == queued
    assert [(each.back_m, each.front_m) for each in replay.joined()[-1].queues] == extent_m


def test_a_checkpoint_stays_valid_when_they_change():
    before = Estimator(configured().segments[0])
    before.push(steady(28))
    after = Estimator.restore(before.checkpoint(), configured(WORK_ZONE).segments[0])
    assert (after.clock_s, after.settings.queues.start_kmh) == (before.clock_s, 15)


def test_each_value_comes_from_the_nearest_table_that_sets_it():
    settings = configured({"start_kmh": 10}, corridor=WORK_ZONE)
    queues = Estimator(settings.layout().segments[0]).settings.queues
    assert (queues.start_kmh, queues.clear_kmh, queues.join_m) == (10, 22, 150)


def test_a_start_above_the_inherited_clear_speed_is_refused():
    with pytest.raises(ValueError, match=r"segment 'a': queues.clear_kmh \(50\) is below"):
        configured({"start_kmh": 60})
