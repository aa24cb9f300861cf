"""A simulated closure of all lanes, on a road cut into short segments."""

import json

import numpy as np

from wavegrid import Segment
from wavegrid.intake.files.read import read_probes
from wavegrid.lab.replay.corridor import CorridorReplay
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.service import ClockSettings


def test_the_corridor_has_a_travel_time_and_no_queue_reaches_far_past_the_blockage(data):
    folder = data / "scenes" / "closure_3"
    scene = json.loads((folder / "scene.json").read_text())
    probes = read_probes(folder / "probes.csv").probes
    segments = (Segment(id=str(n), length_m=1000, cell_m=50, margin_m=750) for n in range(5))
    replay = CorridorReplay(Corridor("road", tuple(segments)), EstimatorSettings(), ClockSettings())
    joined = []
    for first in range(0, len(probes), 50):
        replay.push(probes[first : first + 50])
        joined += replay.joined()

    assert np.mean([each.travel_time_s is not None for each in joined if each.time_s > 300]) >= 0.9
    fronts_m = [queue.front_m for each in joined for queue in each.queues or ()]
    assert max(fronts_m) <= scene["place_m"] + 200
    closed = [each for each in joined if scene["start_s"] + 300 < each.time_s < scene["end_s"]]
    assert all(each.queues and each.travel_time_is_lower_bound for each in closed)
