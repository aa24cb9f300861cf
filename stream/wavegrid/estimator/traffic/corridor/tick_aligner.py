"""Decides when a corridor's tick is due, and which map is used for each segment in it."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from wavegrid.model.messages.outputs import SpeedMap

# A segment this far ahead of its corridor has a wrong clock, unless most of the others agree.
_MAX_AHEAD_S = 600.0
# A segment that has sent nothing for this long does not affect the corridor's time.
_ACTIVE_FOR_S = 15.0
# After this long with nothing newer, earlier maps are of a worker that has lost its state.
_RESET_AFTER_S = 60.0
# Bounds the memory. A segment that is more ticks ahead than this waits for no other.
MAX_WAITING = 360
_NO_RUN = -1


class Arrived(NamedTuple):
    speed_map: SpeedMap
    at_s: float


class Tick(NamedTuple):
    time_s: float
    maps: list[SpeedMap | None]
    """Each segment's newest map up to that time, however old."""
    restarted: bool
    """Time has started again from earlier."""


@dataclass(slots=True, eq=False)
class _Feed:
    waiting: deque[Arrived] = field(default_factory=lambda: deque(maxlen=2 * MAX_WAITING))
    held: SpeedMap | None = None
    run: int | None = None
    """That of the last map which was in step with the corridor."""
    offered_s: float = -math.inf
    accepted_s: float = -math.inf
    """When a map last came that was not a repeat."""

    @property
    def next_s(self) -> float:
        return self.waiting[0].speed_map.time_s if self.waiting else -math.inf

    @property
    def next_run(self) -> int:
        return self.waiting[0].speed_map.run

    def hold_next(self) -> None:
        self.held = self.waiting.popleft().speed_map
        self.run = self.held.run


class TickAligner:
    """A tick is due once every segment has reached it, or `wait_s` after the first one did.

    With `wait_for_backlog`, each map from a segment that is still catching up restarts the wait.
    """

    def __init__(self, segments: int, wait_s: float, *, wait_for_backlog: bool) -> None:
        self.time_s = -math.inf
        """Of the last tick."""
        self._feeds = [_Feed() for _ in range(segments)]
        self._wait_s, self._wait_for_backlog = wait_s, wait_for_backlog

    def offer(self, index: int, speed_map: SpeedMap, now_s: float) -> None:
        feed = self._feeds[index]
        last = feed.waiting[-1].speed_map if feed.waiting else feed.held
        run, time_s = (last.run, last.time_s) if last else (feed.run or 0, -math.inf)
        if feed.offered_s == -math.inf:
            feed.accepted_s = now_s
        feed.offered_s = now_s
        if (speed_map.run, speed_map.time_s) <= (run, time_s):
            recent = speed_map.run == run and speed_map.time_s > time_s - _MAX_AHEAD_S
            if recent or now_s - feed.accepted_s < _RESET_AFTER_S:
                return
            feed.waiting.clear()
            feed.held, feed.run = None, _NO_RUN
        elif speed_map.run > run and feed.next_s > self.time_s + _MAX_AHEAD_S > -math.inf:
            feed.waiting.clear()
        feed.waiting.append(Arrived(speed_map, now_s))
        feed.accepted_s = now_s

    def next(self, now_s: float) -> Tick | None:
        """With `math.inf`, it waits for nothing."""
        active = [feed for feed in self._feeds if now_s - feed.offered_s < _ACTIVE_FOR_S]
        rewound = [feed for feed in self._feeds if self._catch_up(feed)]
        restarted = len(rewound) > len([feed for feed in active if feed not in rewound])
        ahead = rewound if restarted else [f for f in self._feeds if f.next_s > self.time_s]
        if not ahead:
            return None
        time_s = min(feed.next_s for feed in ahead)
        if len(ahead) < len(self._feeds) and not self._has_waited(time_s, ahead, active, now_s):
            return None
        for feed in self._feeds:
            if restarted:
                while feed not in rewound and feed.waiting and feed.next_run == feed.run:
                    feed.waiting.popleft()
                feed.held, feed.run = None, None
            if feed.next_s == time_s:
                feed.hold_next()
        self.time_s = time_s
        return Tick(time_s, [feed.held for feed in self._feeds], restarted)

    def runs(self) -> list[int | None]:
        return [feed.run for feed in self._feeds]

    def resume(self, time_s: float, runs: list[int | None]) -> None:
        self.time_s = time_s
        for feed, run in zip(self._feeds, runs, strict=True):
            feed.run = run

    def _catch_up(self, feed: _Feed) -> bool:
        """Skips maps that came too late. True if the segment has gone back in time."""
        while feed.waiting and feed.next_s <= self.time_s:
            run, newest = feed.next_run, feed.waiting[-1].speed_map
            behind = self._wait_for_backlog or (newest.run == run and newest.time_s <= self.time_s)
            if feed.run not in (None, run) and behind:
                return True
            feed.hold_next()
        return False

    def _has_waited(
        self, time_s: float, ahead: list[_Feed], active: list[_Feed], now_s: float
    ) -> bool:
        behind = [feed for feed in active if feed not in ahead]
        if time_s > self.time_s + _MAX_AHEAD_S > -math.inf and len(ahead) <= len(behind):
            return False
        if max(len(feed.waiting) for feed in ahead) > MAX_WAITING:
            return True
        if now_s < time_s < now_s + _MAX_AHEAD_S:  # A feed's clock runs ahead of the others'.
            return False
        since_s = min(feed.waiting[0].at_s for feed in ahead)
        if self._wait_for_backlog:
            since_s = max([since_s, *(feed.offered_s for feed in behind)])
        return now_s - since_s >= self._wait_s
