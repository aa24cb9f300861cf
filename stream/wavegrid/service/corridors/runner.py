"""One corridor while this worker owns it. It does no I/O."""

import math
from collections import deque
from typing import NamedTuple

import orjson

from wavegrid.broker.group.stage import Outgoing
from wavegrid.estimator.traffic.corridor.joiner import CorridorJoiner
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import CheckpointError
from wavegrid.model.messages.corridor import CorridorMap
from wavegrid.model.messages.outputs import SpeedMap
from wavegrid.service.live_clock import clamp_timestamp_s

# Workers publish the maps of one tick within about this long of each other.
_WAIT_S = {"live": 1.0, "event": 5.0}
# The most that a new owner reads back. On a live road, older ticks are of no use to anyone.
_LOOK_BACK_S = {"live": 60.0, "event": 3600.0}
_COLD_LOOK_BACK_S = 30.0
_READ_APART_S = 5.0  # How far the reading of one partition may trail that of another
_MAX_UNJOINED = 100_000


class Checkpoint(NamedTuple):
    key: str
    data: bytes


class CorridorRunner:
    def __init__(self, key: str, corridor: Corridor, settings: Settings, now_s: float) -> None:
        self.key, self.corridor, self._settings = key, corridor, settings
        self.status: str | None = None
        """That of its newest message."""
        self.valid_until_s = -math.inf
        """When that expires, by the wall clock."""
        self._mode = settings.clock.mode
        self._joiner = self._new_joiner()
        self.read_from_s = now_s - _COLD_LOOK_BACK_S
        """The Kafka timestamp from which maps must still be read."""
        self._newest: dict[str, tuple[float, float]] = {}
        """By segment: the time of the last map that came, and its Kafka timestamp."""
        self._seen_s: dict[str, float] = {}
        self._unjoined: deque[tuple[float, float]] = deque(maxlen=_MAX_UNJOINED)
        self._saved: tuple[int, set[str]] | None = None
        self._saved_s = -math.inf

    def restore(self, data: bytes, now_s: float) -> None:
        """Raises `CheckpointError`, and is then as it was."""
        try:
            state = orjson.loads(data)
            read_from_s = max(float(state["read_from_s"]), now_s - _LOOK_BACK_S[self._mode])
        except (KeyError, TypeError, ValueError):
            raise CheckpointError("the checkpoint is damaged") from None
        self._joiner, self.read_from_s = self._new_joiner().load(state), read_from_s

    def start_cold(self) -> None:
        self._joiner = self._new_joiner()

    def expect_repeats(self) -> None:
        """The topic is about to be read again from earlier."""
        self._seen_s = {name: stamp_s for name, (_, stamp_s) in self._newest.items()}

    def take(self, speed_map: SpeedMap, stamp_s: float, now_s: float) -> None:
        if stamp_s < self._seen_s.get(speed_map.segment, -math.inf):
            return
        self._seen_s.pop(speed_map.segment, None)
        self._newest[speed_map.segment] = speed_map.time_s, stamp_s
        self._unjoined.append((speed_map.time_s, stamp_s))
        self.read_from_s = max(self.read_from_s, min(stamp_s, now_s) - _READ_APART_S)
        self._joiner.offer(speed_map, now_s)

    def due(self, now_s: float) -> list[Checkpoint | Outgoing]:
        """To be sent in order. A queue's id is saved before it is published."""
        if not (messages := self._joiner.due(now_s)):
            return []
        topic, key = self._settings.kafka.topics.corridors, self.corridor.id.encode()
        sent: list[Checkpoint | Outgoing] = [
            Outgoing(topic, key, each.to_json(), self._stamp_s(each, now_s)) for each in messages
        ]
        newest = messages[-1]
        self.status = newest.status
        stamp_s = self._stamp_s(newest, now_s) or now_s
        self.valid_until_s = stamp_s + newest.valid_until_s - newest.time_s
        while self._unjoined and self._unjoined[0][0] <= newest.time_s:
            self._unjoined.popleft()
        saving = newest.run, {queue.id for queue in newest.queues or ()}
        overdue = now_s - self._saved_s >= self._settings.service.commit_every_s
        if overdue or saving != self._saved:
            self._saved, self._saved_s = saving, now_s
            sent.insert(-1, self._checkpoint())
        return sent

    def _checkpoint(self) -> Checkpoint:
        waiting_s = [stamp_s - _READ_APART_S for _, stamp_s in self._unjoined]
        state = self._joiner.state() | {"read_from_s": min([self.read_from_s, *waiting_s])}
        return Checkpoint(self.key, orjson.dumps(state))

    def _stamp_s(self, message: CorridorMap, now_s: float) -> float | None:
        """As old as its oldest map, so that what is joined from a backlog does not look new."""
        if self._mode == "event":
            return None
        unused = {hole.segment for hole in message.holes if hole.reason == "late"}
        stamps_s = [
            stamp_s + message.time_s - time_s
            for name, (time_s, stamp_s) in self._newest.items()
            if name not in unused
        ]
        return clamp_timestamp_s(max(min(stamps_s, default=now_s), 1.0), now_s)

    def _new_joiner(self) -> CorridorJoiner:
        wait_s, patient = _WAIT_S[self._mode], self._mode == "event"
        return CorridorJoiner(
            self.corridor, self._settings.estimator, wait_s=wait_s, wait_for_backlog=patient
        )
