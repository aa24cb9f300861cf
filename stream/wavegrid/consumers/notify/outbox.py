"""Decides which events to send, and holds them until they are sent or expire. No I/O."""

import hashlib

import orjson

from wavegrid.consumers.notify.state import Notification, State, Subject
from wavegrid.consumers.notify.summary import summarise
from wavegrid.model.arrivals import REPLAY_AFTER_S
from wavegrid.model.config.notify import NotifySettings
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import QueueEvent
from wavegrid.model.text import printable

Event = Incident | QueueEvent
BODY_VERSION = 1
_ENDED = "ended"
_REMEMBERED_S = 3600.0  # The longest that a worker can go back after a crash


class Outbox:
    """It changes `state`, and the caller saves that."""

    def __init__(self, settings: Settings, notify: NotifySettings, state: State) -> None:
        self._notify, self._state = notify, state
        self._roads: dict[str, tuple[str, float]] = {}
        self._segments: set[str] | None = None if notify.roads is None else set(notify.roads)
        corridors = settings.layout().corridors
        known = {each.id for each in settings.segments} | {each.id for each in corridors}
        if unknown := [name for name in notify.roads or () if name not in known]:
            raise WavegridError(
                f"notify.roads: '{printable(unknown[0])}' is not the id of a corridor or a segment"
            )
        for corridor in corridors:
            for segment, start_m in zip(corridor.segments, corridor.edges_m, strict=False):
                self._roads.setdefault(segment.id, (corridor.id, start_m))
                if self._segments is not None and corridor.id in (notify.roads or ()):
                    self._segments.add(segment.id)

    def offer(self, message: Event, published_s: float) -> None:
        key, ended = _subject_of(message), message.event == "end"
        held = self._state.subjects.get(key)
        if held and _is_repeat(message, held):
            return
        if held and held.condition == _ENDED:
            held = None
        replay = _is_replay(message, published_s)
        if held is None and not self._passes(message, replay):
            return
        expires_s = published_s + self._valid_for_s(message)
        waiting = [each for each in self._state.unsent if each.subject == key]
        for each in () if ended else waiting:
            each.expires_s = max(each.expires_s, expires_s)
        condition, announced = _condition_of(message), bool(held and held.announced)
        if held is None or condition != held.condition or self._notify.all_updates:
            body = self._body(message, first=not (announced or waiting), replay=replay)
            self._state.unsent.append(Notification(subject=key, expires_s=expires_s, body=body))
        self._state.subjects[key] = Subject(
            segment=message.segment,
            run=message.run,
            time_s=message.time_s,
            condition=condition,
            announced=announced,
            forget_s=expires_s + _REMEMBERED_S,
        )

    def drop_expired(self, now_s: float) -> int:
        """Returns how many there were. The next update of the same subject is sent instead."""
        state = self._state
        expired = [each for each in state.unsent if each.expires_s <= now_s]
        state.unsent = [each for each in state.unsent if each.expires_s > now_s]
        state.subjects = {key: s for key, s in state.subjects.items() if s.forget_s > now_s}
        for each in expired:
            if (held := state.subjects.get(each.subject)) and held.condition != _ENDED:
                held.condition = ""
        return len(expired)

    def oldest(self) -> Notification | None:
        return next(iter(self._state.unsent), None)

    def remove_oldest(self, *, delivered: bool) -> None:
        if held := self._state.subjects.get(self._state.unsent.pop(0).subject):
            held.announced |= delivered

    def _passes(self, message: Event, replay: bool) -> bool:
        notify = self._notify
        if self._segments is not None and message.segment not in self._segments:
            return False
        if replay and not notify.include_replays:
            return False
        if isinstance(message, QueueEvent):
            return notify.include_queues
        if notify.kinds is not None and message.kind not in notify.kinds:
            return False
        return notify.include_usual or not (message.kind == "bottleneck" and message.usual)

    def _valid_for_s(self, message: Event) -> float:
        if message.valid_until_s is None:
            return self._notify.end_valid_for_s
        return message.valid_until_s - message.time_s

    def _body(self, message: Event, *, first: bool, replay: bool) -> dict[str, object]:
        kind = "incident" if isinstance(message, Incident) else "queue"
        road, start_m = self._roads.get(message.segment, (message.segment, 0.0))
        summary = "Replay: " * replay + summarise(message, road, start_m, first=first)
        identity = orjson.dumps([kind, message.segment, str(message.run), message.id])
        return {
            "schema_version": BODY_VERSION,
            "id": hashlib.sha256(identity).hexdigest()[:32],
            "type": kind,
            "event": message.event,
            "road": road,
            "summary": summary,
            "text": summary,
            "message": message.model_dump(mode="json"),
        }


def _subject_of(message: Event) -> str:
    if isinstance(message, Incident):
        return f"incident {message.incident}"
    return f"queue {message.run} {message.queue.id} {message.segment}"


def _condition_of(message: Event) -> str:
    if message.event == "end":
        return _ENDED
    if isinstance(message, Incident):
        return f"{message.kind} {bool(message.usual)}"
    return "unknown" if message.event == "unknown" else "standing"


def _is_repeat(message: Event, held: Subject) -> bool:
    """Runs can be compared only within a segment, and an incident may move to another."""
    if message.segment == held.segment and message.run != held.run:
        return message.run < held.run
    return (message.time_s, message.event == "end") <= (held.time_s, held.condition == _ENDED)


def _is_replay(message: Event, published_s: float) -> bool:
    """A queue event has no such field, so only its age shows it."""
    if isinstance(message, Incident):
        return message.replay
    return abs(published_s - message.time_s) > REPLAY_AFTER_S
