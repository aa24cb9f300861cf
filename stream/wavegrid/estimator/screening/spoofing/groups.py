"""Gathers the vehicles that are detected for one cause, so that a group is one message."""

from dataclasses import dataclass, field
from typing import NamedTuple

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


@dataclass(slots=True)
class Groups:
    waiting: dict[AnomalyCause, list[Member]] = field(default_factory=dict)
    named_s: dict[AnomalyCause, float] = field(default_factory=dict)

    def add(self, cause: AnomalyCause, member: Member) -> None:
        waiting = self.waiting.setdefault(cause, [])
        if len(waiting) < MAX_NAMED and all(other.name != member.name for other in waiting):
            waiting.append(member)

    def announce(self, now_s: float, *, final: bool) -> list[Finding]:
        findings = []
        for cause in list(self.waiting):
            if final or cause not in self.named_s or now_s - self.named_s[cause] >= EVERY_S:
                members, self.named_s[cause] = self.waiting.pop(cause), now_s
                name, report = members[0].name, members[0][1:]
                others = tuple(member.name for member in members[1:])
                findings.append(Finding("inconsistent", *report, name, len(members), cause, others))
        return findings
