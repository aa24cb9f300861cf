"""Messages in which every optional field is set."""

import numpy as np

from tests.helpers.corridor_maps import SEGMENTS, corridor_run
from tests.helpers.maps import anomaly_of, map_of, road
from wavegrid.model.messages.accuracy import Accuracy
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import Dispute, Place, Queue

PLACE = Place(segment="b", position_m=1000, post=62.125, post_unit="mi", latitude=36, longitude=-86)
QUEUE = Queue(
    **{"id": "q", "back_m": 0, "front_m": 1000, "speed_kmh": 12, "back_speed_kmh": -4},
    **{"started_s": 700, "upstream_segment": "a", "downstream_segment": "c", "vehicles": 90},
    **{"back_place": PLACE, "front_place": PLACE, "passing_kmh": 80, "approach_kmh": 100},
)
ACCURACY = Accuracy(
    **{"status": "good", "vehicles": 80, "error_kmh": 7.2, "baseline_error_kmh": 11},
    **{"inside_90": 0.91, "hazards": 40, "missed_share": 0.05, "clear_drives": 70},
    false_share=0.02,
    scatter_kmh=4,
)
_OF_ANY_ROAD = {
    "travel_time_s": 336.0,
    "travel_time_interval_s": (300.0, 400.0),
    "usual_travel_time_s": 95.0,
    "free_flow_time_s": 72.0,
    "delay_s": 264.0,
    "travel_time_index": 4.7,
    "disputed": [Dispute(back_m=0, front_m=500, slow_kmh=12, fast_kmh=80)],
}


def full_map(time_s=1000.0, **fields):
    """Of segment `b` of `corridor_maps`."""
    rows = ("age_s", "free_flow_kmh", "flow_vph", "flow_sigma_vph", "density_vpkm")
    own = {name: np.full(100, 50.0) for name in (*rows, "density_sigma_vpkm")}
    own |= {"slow_ahead": np.full(100, 0.5), "queues": [QUEUE], "accuracy": ACCURACY}
    own |= {"posts": SEGMENTS[1]["posts"], "downstream_segment": "c", "segment": "b"}
    speeds = road((0, 1000, 12), cell_m=20)
    return map_of(speeds, time_s, cell_m=20, **_OF_ANY_ROAD | own | fields)


def full_corridor(time_s=1000.0, **fields):
    own = {"slow_ahead": np.full(300, 0.5), "queues": [QUEUE]}
    return corridor_run([time_s])[1][0].model_copy(update=_OF_ANY_ROAD | own | fields)


def full_anomaly(time_s=990.0):
    return anomaly_of(time_s, segment="b", place=PLACE, cause="lockstep")


def incident_of(time_s=990.0, **fields):
    own = {"segment": "b", "id": f"i:{time_s}", "incident": "i", "event": "update"}
    own |= {"kind": "bottleneck", "position_m": 1000, "place": PLACE, "usual": False}
    own |= {"started_s": time_s - 100, "valid_until_s": time_s + 75, "observed_s": time_s}
    own |= {"speed_kmh": 12, "lanes": "all", "queue": QUEUE, "queue_length_m": 1000}
    return Incident(time_s=time_s, **own | {"delay_s": 264, "vehicles": 9, "stations": 1} | fields)
