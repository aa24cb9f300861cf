"""Joins the maps of one corridor's segments into the corridor's messages."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wavegrid.estimator import serializer
from wavegrid.estimator.migration import migrate_corridor
from wavegrid.estimator.traffic.corridor.grid import Joined, Part, join_maps
from wavegrid.estimator.traffic.corridor.listed import disputed, listed_queues
from wavegrid.estimator.traffic.corridor.queues import CorridorQueues
from wavegrid.estimator.traffic.corridor.seams import without_seams
from wavegrid.estimator.traffic.corridor.slow_ahead import slow_ahead
from wavegrid.estimator.traffic.corridor.tick_aligner import Tick, TickAligner
from wavegrid.estimator.traffic.corridor.trip import trip_fields, usual_travel_time_s
from wavegrid.estimator.traffic.queues.history import QueueHistory
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import CheckpointError
from wavegrid.model.messages.corridor import CorridorMap, Hole, HoleReason
from wavegrid.model.messages.outputs import SpeedMap

STATE_VERSION = 2


@dataclass(slots=True)
class _State:
    lengths_m: dict[str, float]
    """Of the segments, by id and upstream first. With others, the state is of another road."""
    time_s: float
    run: int | None
    segment_runs: list[int | None]
    queues: list[QueueHistory]


class CorridorJoiner:
    """Offer it maps as they come, and get a `CorridorMap` every tick. It has no I/O and no clock.

    `now_s` is the caller's clock. A tick waits `wait_s` on it for the segments that are behind,
    and if `wait_for_backlog`, as in a replay, for as long as they are catching up.
    """

    def __init__(
        self,
        corridor: Corridor,
        settings: EstimatorSettings | None = None,
        *,
        wait_s: float = 1.0,
        wait_for_backlog: bool = False,
    ) -> None:
        self.corridor = corridor
        self.settings = settings or EstimatorSettings()
        self._index = {segment.id: index for index, segment in enumerate(corridor.segments)}
        self._aligner = TickAligner(
            len(corridor.segments), wait_s, wait_for_backlog=wait_for_backlog
        )
        self._queues = CorridorQueues(corridor, self.settings.queues)
        self._lengths_m = {segment.id: segment.length_m for segment in corridor.segments}
        self._run: int | None = None

    def offer(self, speed_map: SpeedMap, now_s: float = 0.0) -> None:
        """A repeat is ignored, as is a map of another road."""
        if (index := self._index.get(speed_map.segment)) is not None:
            self._aligner.offer(index, speed_map, now_s)

    def due(self, now_s: float = 0.0) -> list[CorridorMap]:
        """The ticks that are complete, or have waited long enough. `math.inf` waits for none."""
        return [self._join(tick) for tick in iter(lambda: self._aligner.next(now_s), None)]

    def state(self) -> dict[str, Any]:
        """Plain JSON values: the time, the run and the queues with their ids."""
        aligner, tracks = self._aligner, self._queues.tracks
        state = _State(self._lengths_m, aligner.time_s, self._run, aligner.runs(), tracks)
        return {"version": STATE_VERSION, "state": serializer.to_plain(state)}

    def load(self, saved: dict[str, Any]) -> Self:
        """Raises `CheckpointError` for a state that is damaged, or is of another road."""
        try:
            if saved["version"] not in (1, STATE_VERSION):
                raise CheckpointError(f"the checkpoint has version {saved['version']}: upgrade")
            plain = migrate_corridor(saved) if saved["version"] == 1 else saved["state"]
            state = serializer.from_plain(_State, plain)
            if list(state.lengths_m.items()) != list(self._lengths_m.items()):
                raise CheckpointError("the checkpoint is of other segments")
            self._aligner.resume(state.time_s, state.segment_runs)
        except serializer.ERRORS as error:
            raise CheckpointError(f"the checkpoint is damaged: {error!r}") from None
        self._run, self._queues.tracks = state.run, state.queues
        return self

    def _join(self, tick: Tick) -> CorridorMap:
        corridor, time_s, edges_m = self.corridor, tick.time_s, self.corridor.edges_m
        if tick.restarted or self._run is None:
            runs = [each.run for each in tick.maps if each]
            self._run = max(*runs, 0 if self._run is None else self._run + 1)
            self._queues = CorridorQueues(corridor, self.settings.queues)
        maps, holes = list(tick.maps), []
        for index, segment in enumerate(corridor.segments):
            if reason := self._hole_reason(segment, maps[index], time_s):
                from_m, to_m = edges_m[index : index + 2]
                holes.append(Hole(segment=segment.id, from_m=from_m, to_m=to_m, reason=reason))
                maps[index] = None
        parts = [Part(start_m, each) for start_m, each in zip(edges_m, maps, strict=False) if each]
        number = round(time_s / self.settings.tick_s)
        joined = join_maps(parts, time_s, corridor.length_m, corridor.cell_m) if parts else None
        fields = self._rows(parts, joined, time_s)
        live = fields["speed_kmh"], fields["sigma_kmh"]
        queues = self._queues.update(time_s, number, *live, listed_queues(parts))
        if joined:
            wave_kmh = self.settings.wave_speed_kmh
            fields |= trip_fields(corridor, tick, joined, holes, queues, wave_kmh)
        return CorridorMap(
            corridor=corridor.id,
            id=f"{corridor.id}:corridor:{number}",
            run=self._run,
            time_s=time_s,
            tick_s=self.settings.tick_s,
            length_m=corridor.length_m,
            cell_m=corridor.cell_m,
            segments=list(self._index),
            starts_m=edges_m[:-1],
            posts=[segment.posts for segment in corridor.segments],
            status="no_data" if not parts else "partial" if holes else "live",
            holes=holes,
            usual_travel_time_s=usual_travel_time_s(tick),
            replay=any(each.replay for each in maps if each),
            queues=queues if parts and (queues or not holes) else None,
            **fields,
        )

    def _hole_reason(
        self, segment: Segment, speed_map: SpeedMap | None, time_s: float
    ) -> HoleReason | None:
        """If a segment is late, its previous forecast is used for as long as that is valid."""
        if speed_map is None or not speed_map.time_s <= time_s < speed_map.valid_until_s:
            return "late"
        if (speed_map.length_m, speed_map.tick_s) != (segment.length_m, self.settings.tick_s):
            return "mismatch"
        return None if speed_map.status == "live" else speed_map.status

    def _rows(self, parts: list[Part], joined: Joined | None, time_s: float) -> dict[str, Any]:
        corridor = self.corridor
        if joined is None:
            cells = max(1, math.ceil(corridor.length_m / corridor.cell_m - 1e-6))
            rows = ("speed_kmh", "sigma_kmh", "age_s", "free_flow_kmh")
            unknown = {name: np.full(cells, np.nan) for name in rows}
            return unknown | {"valid_until_s": time_s + self.settings.valid_for_s}
        road = joined.speed_map
        return {
            "valid_until_s": road.valid_until_s,
            "speed_kmh": without_seams(np.asarray(road.live_speed_kmh), corridor).round(1),
            "sigma_kmh": np.asarray(road.live_sigma_kmh).round(1),
            "age_s": joined.age_s.round(1),
            "free_flow_kmh": joined.free_flow_kmh.round(1),
            "slow_ahead": slow_ahead(joined, listed_queues(parts), corridor.edges_m),
            "disputed": disputed(parts),
        }
