"""The newest message of each incident. No I/O."""

import threading

from wavegrid.consumers.client.answers import NoAnswer
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import SpeedMap

REMEMBERED_S = 900.0
"""How long an incident is kept after its last message. One that lasts is repeated far sooner."""


class NewestIncidents:
    """One thread may offer messages while others ask."""

    def __init__(self) -> None:
        self.readable = False
        """Whether the topic is being read, and has been read to its end."""
        self._lock = threading.Lock()
        self._held: dict[str, tuple[Incident, float]] = {}

    def offer(self, message: Incident, timestamp_s: float) -> None:
        with self._lock:
            held = self._held.get(message.incident)
            if held is None or _supersedes(message, held[0]):
                self._held[message.incident] = message, timestamp_s

    def forget_old(self, now_s: float) -> None:
        with self._lock:
            self._held = {k: v for k, v in self._held.items() if now_s - v[1] < REMEMBERED_S}

    def on(self, speed_map: SpeedMap) -> list[Incident]:
        """The incidents in progress at the time of a segment's newest map, upstream first."""
        segment = speed_map.segment
        if not self.readable:
            raise NoAnswer(segment, "no_incident_feed")
        with self._lock:
            unended = [
                each
                for each, _ in self._held.values()
                if (each.segment, each.run) == (segment, speed_map.run) and each.event != "end"
            ]
        valid = [each for each in unended if speed_map.time_s <= (each.valid_until_s or 0.0)]
        if unended and not valid:
            raise NoAnswer(segment, "incident_unknown")
        return sorted(valid, key=lambda each: each.position_m)


def _supersedes(message: Incident, held: Incident) -> bool:
    """Runs can be compared only within a segment, and an incident may move to another."""
    if message.segment == held.segment and message.run != held.run:
        return message.run > held.run
    return (message.time_s, message.event == "end") > (held.time_s, held.event == "end")
