"""Keeps what a replay teaches apart from the history of the live road."""

import copy
from contextlib import suppress
from dataclasses import dataclass

from wavegrid.estimator import checkpoint
from wavegrid.estimator.serializer import ERRORS, from_plain
from wavegrid.estimator.traffic.history.road_history import HistoryState, RoadHistory
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import CheckpointError

# A clock that restarts may go back by a window. Anything earlier is a replay.
_BACK_IN_TIME_S = 3_600.0


@dataclass(frozen=True, slots=True)
class HistoriesState:
    live: HistoryState | None = None
    replay: HistoryState | None = None


class Histories:
    """A replay has a history of its own, which lasts until the road is live again."""

    def __init__(
        self, segment: Segment, settings: EstimatorSettings, state: HistoriesState | None = None
    ) -> None:
        self._segment, self._settings = segment, settings
        state = state or HistoriesState()
        self.live = RoadHistory(segment, settings, state.live)
        self._replay = RoadHistory(segment, settings, state.replay) if state.replay else None

    def at(self, time_s: float, *, replay: bool, has_data: bool) -> RoadHistory:
        """The one that the tick at this time reads and adds to."""
        history, in_the_past = self.live, _is_past(self.live, time_s)
        if replay or in_the_past:
            if self._replay is None or time_s < self._replay.state.sampled_s:  # A new replay
                empty = RoadHistory(self._segment, self._settings)
                self._replay = empty if in_the_past else self.live.copy()
            history = self._replay
        elif has_data:
            self._replay = None
        history.move_to(time_s)
        return history

    def adopt(self, state: HistoryState) -> bool:
        """Replaces the live history, and returns True, if `state` has more days and fits."""
        if len(state.days) > len(self.live.state.days):
            with suppress(ValueError):
                self.live = RoadHistory(self._segment, self._settings, copy.deepcopy(state))
                return True
        return False

    def snapshot(self) -> HistoriesState:
        return HistoriesState(self.live.state, self._replay.state if self._replay else None)


def history_in(data: bytes) -> HistoryState | None:
    """The live history in an estimator's checkpoint, which a change of settings leaves valid."""
    with suppress(CheckpointError, *ERRORS):
        return from_plain(HistoriesState, checkpoint.unpack(data)["histories"]).live
    return None


def _is_past(history: RoadHistory, time_s: float) -> bool:
    return time_s < history.state.sampled_s - _BACK_IN_TIME_S
