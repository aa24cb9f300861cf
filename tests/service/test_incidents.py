"""Incidents and the history in a worker, with no broker."""

import pytest

from tests.helpers.incidents import DAY_S, ROAD, moved, staged
from tests.helpers.service_rig import NOW_S, Rig
from tests.helpers.traffic import batches, flush
from tests.helpers.trips import steady
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.headers import REPLAY
from wavegrid.service.optional_topics import turn_off_refused
from wavegrid.service.serve.stage import EstimationStage

SHORT = {"id": "road", "length_m": 1000, "cell_m": 100}


def test_an_incident_is_published_and_counted_unless_it_is_a_replay():
    for start_s, replay in ((NOW_S, False), (0, True)):
        rig = Rig([ROAD]).feed(batches("road", moved(staged("closure"), start_s), 500))
        assert {each["replay"] for each in rig.on("incidents")} == {replay}
        assert rig.metric("incidents_total", kind="closure", usual="unknown") == 1 - replay


@pytest.mark.parametrize("cell_m", [100, 50])
def test_the_history_survives_a_replay_a_restart_and_a_change_of_the_grid(cell_m):
    def feed(rig, weeks, speed_kmh, *headers):
        rig.now_s = NOW_S + 7 * weeks * DAY_S
        records = batches("road", moved(steady(120, speed_kmh=speed_kmh), rig.now_s), 500)
        rig.feed([*((*each, *headers) for each in records), flush("road")])

    rig = Rig([SHORT])
    feed(rig, 0, 72)
    feed(rig, 1, 20, [(REPLAY, b"")])
    assert rig.on("maps")[-1]["replay"]
    rig = Rig([SHORT | {"cell_m": cell_m}], checkpoints=rig.checkpoints())
    rig.offset = 1000
    feed(rig, 2, 100)
    assert rig.on("maps")[0]["usual_travel_time_s"] == pytest.approx(50, abs=2)


def test_only_a_refusal_of_the_incidents_topic_turns_it_off():
    rig = Rig([ROAD])
    stage = EstimationStage(rig.settings, rig.metrics)
    errors = [f"denied access (failed: wavegrid.{role})" for role in ("maps", *["incidents"] * 2)]
    assert [turn_off_refused(stage, WavegridError(each)) for each in errors] == [False, True, False]
    assert stage.unavailable == {"wavegrid.incidents"}
