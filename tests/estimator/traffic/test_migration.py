"""The traffic state of earlier checkpoint formats."""

import numpy as np

from wavegrid import Probes
from wavegrid.estimator.migration import _traffic
from wavegrid.estimator.serializer import from_plain
from wavegrid.estimator.traffic.conditions import TrafficState
from wavegrid.estimator.traffic.sightings.sources import Sources
from wavegrid.estimator.traffic.travel_time.estimate import TripEstimate

OLD = {
    "queues": [],
    "calibration": {
        "told": [[0.0, None], [5.0, [100.0, 0.1]]],
        "timed": [["car", 7.0, 100.0, 0.1]],
        "next_entry_s": 9.0,
        "width": 2.0,
    },
    "coverage": {"seen_s": np.zeros(3), "newest_s": 60.0, "due_s": 120.0},
    "sources": {
        "vehicles": {"last": [["lorry", 60, 100, 72, 65, None, 60]], "usual_s": [60]},
        "detectors": {"last": [["500 m", 0, 500, 72, 5, None, 300]], "usual_s": [300]},
        "delivery_s": [65.0, 0.0],
    },
}


def test_sources_that_were_stored_by_name_are_still_tracked():
    """A lorry reports every 60 s and a station every 300 s. Each has shown its interval once."""
    sources = Sources(5.0, 600.0, from_plain(TrafficState, _traffic(OLD, {})).sources)
    seen = sources.follow(125.0, Probes.of(120, 300, 72, "lorry"))
    assert seen.interval_s[0] == 60
    assert seen.position_m.min() < 140  # Its path from the report before
    assert sources.follow(305.0, Probes.of(300, 500, 72, detector=True)).interval_s[0] == 300


def test_the_travel_time_calibration_keeps_its_width_and_its_trips():
    interval = from_plain(TrafficState, _traffic(OLD, {})).interval
    predicted = TripEstimate(100.0, 0.1, False)
    assert (interval.width, interval.next_entry_s) == (2.0, 9.0)
    assert interval.trips == {"car": (7.0, predicted)}
    assert interval.predictions == [(0.0, None), (5.0, predicted)]
