"""Builds a segment's history from its past maps, such as those of an archive."""

from collections.abc import Iterable

import numpy as np

from wavegrid.estimator.traffic.history.road_history import HistoryState, RoadHistory
from wavegrid.estimator.traffic.incidents.detector import IncidentDetector
from wavegrid.estimator.traffic.sightings.passes import BIN_M
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.model.probes import Probes

_MEASURED_WITHIN_S = 60.0
READ_EVERY_S = 15.0


def history_from_maps(
    segment: Segment, settings: EstimatorSettings, maps: Iterable[SpeedMap]
) -> HistoryState:
    """Takes maps in order of time. It ignores replays, repeats and the maps of other roads.

    Maps do not hold the reports, so their recently measured places are treated as vehicles with
    no id.
    """
    history, detector = RoadHistory(segment, settings), IncidentDetector(segment, settings)
    places_m, read_s = np.arange(BIN_M / 2, segment.length_m, BIN_M), -np.inf
    for speed_map in maps:
        time_s, row = speed_map.time_s, speed_map.live_speed_kmh
        own = speed_map.segment == segment.id and abs(speed_map.length_m - segment.length_m) < 1
        usable = own and speed_map.status == "live" and not speed_map.replay
        if row is None or not usable or time_s - read_s < READ_EVERY_S:
            continue
        read_s = time_s
        history.move_to(time_s)
        history.add_map(speed_map)
        cells = np.minimum(places_m // speed_map.cell_m, len(row) - 1).astype(np.intp)
        age_s = np.zeros(len(row)) if speed_map.age_s is None else speed_map.age_s
        seen = age_s[cells] <= _MEASURED_WITHIN_S
        times_s = np.full(np.count_nonzero(seen), time_s)
        reports = Probes.of(times_s, places_m[seen], row[cells[seen]], origin=0)
        detector.take(reports, len(reports))
        detector.check(time_s, speed_map.run, None, history, None)
    return history.state
