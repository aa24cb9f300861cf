"""Gathers the vehicles that are found out for one cause, so that a group is one message."""

from typing import Any, NamedTuple

from wavegrid.estimator.screening.results import Finding
from wavegrid.model.messages.outputs import AnomalyCause

EVERY_S = 300.0  # Those who join a group after it was named are named together, this much later.
MAX_NAMED = 100


class Member(NamedTuple):
    """A vehicle, by one of its reports."""

    name: str
    time_s: float
    position_m: float
    observed_kmh: float
    expected_kmh: float


class Groups:
    def __init__(self) -> None:
        self._waiting: dict[AnomalyCause, list[Member]] = {}
        self._named_s: dict[AnomalyCause, float] = {}

    def add(self, cause: AnomalyCause, member: Member) -> None:
        waiting = self._waiting.setdefault(cause, [])
        if len(waiting) < MAX_NAMED and all(other.name != member.name for other in waiting):
            waiting.append(member)

    def announce(self, now_s: float, *, final: bool) -> list[Finding]:
        findings = []
        for cause in list(self._waiting):
            if final or cause not in self._named_s or now_s - self._named_s[cause] >= EVERY_S:
                members, self._named_s[cause] = self._waiting.pop(cause), now_s
                name, report = members[0].name, members[0][1:]
                others = tuple(member.name for member in members[1:])
                findings.append(Finding("inconsistent", *report, name, len(members), cause, others))
        return findings

    def state(self) -> dict[str, Any]:
        return {"waiting": self._waiting, "named_s": self._named_s}

    def load(self, state: dict[str, Any]) -> None:
        self._named_s = state["named_s"]
        self._waiting = {
            cause: [Member(*member) for member in members]
            for cause, members in state["waiting"].items()
        }
