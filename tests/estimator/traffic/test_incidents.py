"""Bottlenecks, closures and stopped vehicles, through the whole estimator."""

import numpy as np
import pytest

from tests.helpers.incidents import END_S, PLACE_M, SEGMENT, START_S, by_incident, staged
from tests.helpers.trips import anonymous, run, steady, stopping, together
from wavegrid import Estimator, EstimatorSettings, Incident, Probes, Segment
from wavegrid.lab.replay.corridor import CorridorReplay
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.service import ClockSettings

STATIONS = {"share": 0, "detector_spacing_m": 500, "duration_s": 1500}


def only_incident(output):
    [messages] = by_incident(output.incidents)
    assert [each.event for each in messages] == ["start", *["update"] * (len(messages) - 2), "end"]
    return messages


@pytest.mark.parametrize("kind", ["bottleneck", "closure"])
@pytest.mark.parametrize("feed", [{}, STATIONS, {"detector_spacing_m": 500}, None], ids=str)
def test_a_staged_incident_is_found_once_from_any_feed(kind, feed):
    probes = anonymous(staged(kind)) if feed is None else staged(kind, **feed)
    start, *later, end = only_incident(run(probes, segment=SEGMENT))
    assert START_S < start.started_s < start.time_s < END_S < end.time_s
    assert abs(start.position_m - PLACE_M) < 350
    assert ("closure" in {each.kind for each in (start, *later)}) == (kind == "closure")
    assert start.needs_operator
    assert start.usual is None
    assert (start.stations if feed == STATIONS else start.vehicles + start.stations) >= 1
    assert any(each.queue_length_m for each in later)
    for message, following in zip((start, *later), (*later, end), strict=True):
        assert following.time_s < message.valid_until_s
    assert Incident.from_json(start.to_json()) == start


def test_stop_and_go_waves_are_no_incident():
    probes = simulate(Scenario(2000, 50, 1800, interval_s=3)).probes
    output = run(probes, segment=Segment(id="road", length_m=2000, cell_m=100))
    assert output.queue_events
    assert output.incidents == []


def test_a_restart_changes_no_id_and_no_event():
    probes, estimator = staged("bottleneck"), Estimator(SEGMENT)
    output = estimator.push(probes[probes.time_s < 600])
    assert output.incidents
    estimator = Estimator.restore(estimator.checkpoint(), SEGMENT)
    output.extend(estimator.push(probes[probes.time_s >= 600]))
    expected = run(probes, segment=SEGMENT).incidents
    assert [each.id for each in output.incidents] == [each.id for each in expected]


@pytest.mark.parametrize("kind", ["bottleneck", "closure"])
def test_it_does_not_end_when_the_reports_stop(kind):
    probes, estimator = staged(kind), Estimator(SEGMENT)
    output = estimator.push(probes[probes.time_s < 600])
    for time_s in range(610, 1500, 10):
        output.extend(estimator.advance(time_s))
    output.extend(estimator.flush())
    [messages] = by_incident(output.incidents)
    assert (messages[-1].event, messages[-1].kind) == ("update", kind)
    assert messages[-1].observed_s < 600 < 1400 < messages[-1].time_s


@pytest.mark.parametrize("kind", ["bottleneck", "closure"])
@pytest.mark.parametrize("boundary_m", [PLACE_M - 130, PLACE_M - 25, PLACE_M])
def test_one_segment_publishes_a_front_on_a_boundary(kind, boundary_m):
    lengths_m = {"a": boundary_m, "b": 3000 - boundary_m}
    parts = tuple(Segment(id=n, length_m=m, cell_m=100, margin_m=750) for n, m in lengths_m.items())
    road = CorridorReplay(Corridor("road", parts), EstimatorSettings(), ClockSettings())
    start = only_incident(road.push(staged(kind)))[0]
    assert start.kind == kind
    assert abs(start.position_m + boundary_m * (start.segment == "b") - PLACE_M) < 350


@pytest.mark.parametrize("drives_on", [True, False])
def test_a_stopped_vehicle_ends_only_when_it_drives_on(drives_on):
    after_s = np.arange(1.0, 20)
    leaving = Probes.of(200 + after_s, 500 + after_s**2 / 2, 3.6 * after_s, "vin-7")
    parts = steady(500), stopping("vin-7", 30, 500, 201), *[leaving] * drives_on
    [messages] = by_incident(run(together(*parts)).incidents)
    assert {(each.kind, each.needs_operator) for each in messages} == {("stopped_vehicle", False)}
    assert messages[0].position_m == pytest.approx(500, abs=30)
    assert messages[-1].event == ("end" if drives_on else "update")
    assert not any(b"vin-7" in each.to_json() for each in messages)
