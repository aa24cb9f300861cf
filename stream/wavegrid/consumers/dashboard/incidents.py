"""Recent incident messages, and the state of each incident at a given time."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter

from wavegrid.model.messages.incident import Incident

MAX_MESSAGES = 10_000
# An incident whose updates have stopped may still be there, so it is shown as unknown for a time.
_SHOWN_OVERDUE_S = 600.0
_TIME = attrgetter("time_s")


@dataclass(frozen=True, slots=True)
class RoadIncident:
    """An incident's newest message at some time, placed on a segment or a corridor."""

    message: Incident
    position_m: float
    overdue_s: float
    """How long ago its message expired. Negative while it is valid."""

    @property
    def active(self) -> bool:
        return self.message.event != "end" and self.overdue_s < _SHOWN_OVERDUE_S

    @property
    def needs_operator(self) -> bool:
        return self.active and self.message.needs_operator


class IncidentLog:
    """One incident's messages can come from several segments. The oldest are dropped first."""

    def __init__(self) -> None:
        self._messages: dict[str, list[Incident]] = {}
        self._arrived: deque[Incident] = deque()
        self._on_segment: dict[str, set[str]] = {}

    def add(self, message: Incident) -> None:
        own = self._messages.setdefault(message.incident, [])
        key = message.segment, message.run, message.id
        if any((each.segment, each.run, each.id) == key for each in own):
            return
        own.insert(bisect_right(own, message.time_s, key=_TIME), message)
        self._on_segment.setdefault(message.segment, set()).add(message.incident)
        self._arrived.append(message)
        if len(self._arrived) > MAX_MESSAGES:
            self._drop(self._arrived.popleft())

    def on(self, segment: str, until_s: float) -> Iterator[Incident]:
        """The newest message up to a time, of each incident that was then on this segment."""
        for name in self._on_segment.get(segment, ()):
            own = self._messages[name]
            count = bisect_right(own, until_s, key=_TIME)
            if count and own[count - 1].segment == segment:
                yield own[count - 1]

    def _drop(self, message: Incident) -> None:
        own = self._messages[message.incident]
        own.remove(message)
        if all(each.segment != message.segment for each in own):
            self._on_segment[message.segment].discard(message.incident)
        if not own:
            del self._messages[message.incident]
