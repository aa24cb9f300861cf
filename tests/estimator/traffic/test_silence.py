"""Vehicles and counts that go missing make an unknown queue, and harmless silences do not."""

from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.silent_roads import HARMLESS, ROAD, fleet, stations
from wavegrid.estimator.estimator import Estimator
from wavegrid.intake.files.read import read_probes
from wavegrid.model.messages.decode import Refusal, decode
from wavegrid.model.plausibility import count_only, keep_plausible


def closed_to_a_fleet(every_s, at_m):
    def change(random, time_s, position_m, speed_kmh, ids):
        there_s = time_s[0] + (at_m - position_m[0]) / speed_kmh.mean() * 3.6
        return position_m < (at_m if 800 < there_s < 1100 else np.inf)

    return fleet(every_s, 1300, change=change)


def closed_to_stations(every_s, at_m, counted=0.0):
    return stations(every_s, 1300, share=lambda s, m: counted if m > at_m and 780 < s < 1100 else 1)


@pytest.mark.parametrize(
    ("feed", "every_s", "at_m"),
    [
        (closed_to_a_fleet, 3, 900),
        (closed_to_a_fleet, 10, 2100),
        (closed_to_a_fleet, 30, 1500),
        (closed_to_stations, 20, 1200),
        (closed_to_stations, 60, 1800),
    ],
)
def test_a_blockage_is_an_unknown_queue_until_traffic_comes_through(feed, every_s, at_m):
    probes = feed(every_s, at_m)
    estimator, early = Estimator(ROAD), probes.time_s < 900
    before = estimator.push(probes[early])
    restored = Estimator.restore(estimator.checkpoint(), ROAD)
    after = estimator.push(probes[~early])
    events = before.queue_events + after.queue_events
    assert (events[0].event, events[-1].event) == ("start", "end")
    assert events[0].queue.unknown
    assert 800 < events[0].time_s < 1020
    assert events[-1].time_s > 1100
    for speed_map in after.maps:
        if 1020 <= speed_map.time_s < 1100 and speed_map.queues is not None:
            assert any(q.back_m <= at_m <= q.front_m + 200 for q in speed_map.queues)
    assert after.maps[-1].queues == []
    again = restored.push(probes[~early])
    assert [each.id for each in again.queue_events] == [each.id for each in after.queue_events]


@pytest.mark.parametrize("change", HARMLESS)
def test_a_fleets_harmless_silence_makes_no_queue(change):
    assert Estimator(ROAD).push(fleet(10, 1300, change=change)).queue_events == []


@pytest.mark.parametrize(
    "share",
    [
        pytest.param(lambda s, m: 0.0 if s > 400 and m == 1500 else 1, id="one counts 0"),
        pytest.param(lambda s, m: np.nan if s > 400 and m == 1500 else 1, id="one is silent"),
        pytest.param(lambda s, m: np.nan if 400 < s < 700 else 1, id="outage"),
        pytest.param(lambda s, m: 0.02 if s > 400 else 1, id="night"),
        pytest.param(lambda s, m: 0.3 if m > 1000 else 1, id="exit"),
    ],
)
def test_the_stations_harmless_silence_makes_no_queue(share):
    assert Estimator(ROAD).push(stations(30, 900, share=share)).queue_events == []


@pytest.mark.parametrize("method", ["wavegrid", "asm"])
def test_the_speed_that_comes_with_a_count_of_0_is_not_used(method):
    probes = stations(30, 300, share=lambda s, m: m != 1500)
    settings = Estimator(ROAD).settings.model_copy(update={"method": method})
    maps = []
    for said_kmh in (np.nan, 0.0, 400.0):
        said = replace(probes, speed_kmh=np.where(probes.flow_vph, probes.speed_kmh, said_kmh))
        output = Estimator(ROAD, settings).push(said)
        assert not output.rejections
        assert not output.anomalies
        maps.append(output.maps[-1])
    assert all(np.array_equal(each.speed_kmh, maps[0].speed_kmh) for each in maps)
    assert maps[0].live_speed_kmh.min() > 90
    assert np.isfinite(maps[0].flow_vph).all()


def test_a_count_with_no_speed_gives_flow():
    counts = stations(30, 300)
    counts = replace(counts, speed_kmh=np.full(len(counts), np.nan))
    output = Estimator(ROAD).push(counts.join([counts, fleet(5, 300)]).by_arrival())
    assert output.maps[-1].flow_vph.mean() == pytest.approx(1800, rel=0.25)


@pytest.mark.parametrize("place", [1.0, [1.0]])
def test_only_a_count_may_leave_out_its_speed(place):
    record = {"segment": "road", "time_s": place, "position_m": place, "source": "detector"}
    assert decode(record | {"flow_vph": 0}).rows.speed_kmh == [None]
    with pytest.raises(Refusal, match="speed_kmh is missing"):
        decode(record)


def test_a_lane_that_counted_nobody_has_its_stations_total_and_no_speed(tmp_path):
    path = tmp_path / "lanes.csv"
    path.write_text(
        "station,time_s,position_m,lane,speed_kmh,volume,interval_s\n"
        "A,15,100,1,0,0,30\nA,15,100,2,90,10,30\nA,45,100,1,,4,30\nA,45,100,2,80,1,30\n"
    )
    probes = read_probes(path).probes
    assert probes.flow_vph.tolist() == [1200, 1200, 600, 600]
    assert count_only(probes).tolist() == [True, False, True, False]
    assert keep_plausible(probes, ROAD)[0].speed_kmh.tolist() == [90, 80]
