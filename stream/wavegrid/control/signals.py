"""The estimator's one way in: a map goes in, and comes out with its queues and travel time."""

from typing import Any

from wavegrid.config.estimator import EstimatorSettings
from wavegrid.config.segment import Segment
from wavegrid.control.calibration import Calibration
from wavegrid.control.queues import QueueTracker
from wavegrid.control.travel_time import travel_time
from wavegrid.messages.outputs import QueueEvent, SpeedMap
from wavegrid.probes import Probes


class Signals:
    def __init__(self, segment: Segment, settings: EstimatorSettings) -> None:
        self._segment, self._settings = segment, settings
        self._queues = QueueTracker(segment, settings.queues)
        self._calibration = Calibration(segment.length_m)

    def update(
        self,
        speed_map: SpeedMap,
        recent: Probes,
        wave_speed_kmh: float | None = None,
    ) -> tuple[SpeedMap, list[QueueEvent]]:
        """Takes every map in turn. `recent` is the newest tick's reports that passed screening."""
        queues, events = self._queues.update(speed_map, recent)
        fields: dict[str, Any] = {"queues": queues, "downstream_segment": self._segment.downstream}
        drive = travel_time(speed_map, wave_speed_kmh or self._settings.wave_speed_kmh)
        self._calibration.update(speed_map.time_s, drive, recent)
        if drive:
            fields |= {
                "travel_time_s": round(drive.time_s, 1),
                "travel_time_interval_s": self._calibration.interval_s(drive),
                "travel_time_is_lower_bound": drive.is_lower_bound,
            }
        return speed_map.model_copy(update=fields), events

    def close(self, time_s: float, run: int) -> list[QueueEvent]:
        """Starts afresh, at a flush. The queues that were open become unknown."""
        self._calibration = Calibration(self._segment.length_m)
        return self._queues.close(time_s, run)

    def state(self) -> dict[str, Any]:
        """Plain JSON values, for the checkpoint."""
        return {"queues": self._queues.state(), "calibration": self._calibration.state()}

    def load(self, state: dict[str, Any]) -> None:
        self._queues.load(state["queues"])
        self._calibration.load(state["calibration"])
