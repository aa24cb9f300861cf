"""Incidents in the SUMO scenes of the evaluation data."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.incidents import DAY_S, MONDAY_S, by_incident, moved
from wavegrid import Estimator, EstimatorSettings, Probes, Segment
from wavegrid.lab.replay.corridor import CorridorReplay
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.service import ClockSettings

ROAD = Segment(id="road", length_m=5000, cell_m=50)


def scene(data, name):
    folder = data / "scenes" / name
    ids, *columns, arrival_s = np.loadtxt(folder / "probes.csv", delimiter=",", skiprows=1).T
    probes = Probes.of(*columns, ids.astype(int), arrival_s=arrival_s)
    return probes, json.loads((folder / "scene.json").read_text())["place_m"]


def summary(incidents, boundary_m=0):
    return [
        (first.kind, first.position_m + boundary_m * (first.segment == "b"), rest[-1].event)
        for first, *rest in by_incident(incidents)
    ]


@pytest.mark.parametrize("name", ["crash_1", "closure_1"])
def test_a_cut_road_has_the_same_incidents_once_each(data, name):
    probes, place_m = scene(data, name)
    expected = summary(Estimator(ROAD).push(probes).incidents)
    assert expected
    for boundary_m in (3000, place_m):
        lengths_m = {"a": boundary_m, "b": 5000 - boundary_m}
        parts = [Segment(id=n, length_m=m, cell_m=50, margin_m=750) for n, m in lengths_m.items()]
        road = CorridorReplay(Corridor("road", tuple(parts)), EstimatorSettings(), ClockSettings())
        found = summary(road.push(probes).incidents, boundary_m)
        assert found == [(kind, pytest.approx(at_m, abs=200), end) for kind, at_m, end in expected]


def test_a_lane_drop_is_usual_on_the_third_day_and_a_crash_elsewhere_is_not(data):
    (lane_drop, drop_m), (crash, crash_m) = scene(data, "lane_drop_1"), scene(data, "crash_1")
    crash = moved(crash, by_m=drop_m - 1500 - crash_m)
    crash = replace(crash, vehicle_id="crash-" + crash.vehicle_id)[crash.position_m >= 0]
    estimator, usual = Estimator(ROAD), []
    for day, probes in enumerate([lane_drop] * 3 + [crash]):
        incidents = estimator.push(moved(probes, MONDAY_S + day * DAY_S)).incidents
        usual.append({each.usual for each in incidents if each.kind == "bottleneck"})
    assert usual == [{None}, {None}, {True}, {False}]
