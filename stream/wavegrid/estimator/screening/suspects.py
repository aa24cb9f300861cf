"""Vehicles that keep reporting speeds that their own movement contradicts."""

from dataclasses import dataclass, field

import numpy as np

from wavegrid.estimator.screening.movement import Movement
from wavegrid.estimator.screening.quality_flags import EXCLUDED, QualityFlags
from wavegrid.estimator.screening.recent_reports import RecentReports, VehicleIds
from wavegrid.estimator.screening.results import Finding
from wavegrid.estimator.screening.sensor_evidence import (
    EVIDENCE_S,
    WRONG_KMH,
    any_evidence,
    assess,
    longest_upload_s,
    received_before,
)
from wavegrid_solver.compiled import Indices

# An upload is gone through in steps, as if it had come bit by bit.
_STEP_S, _MOST_STEPS = 5.0, 24

PROBATION_S = 15.0  # Of valid reports on the move, before a vehicle is trusted again
MEMORY_S = 300.0  # A relapse within this time is the same fault. After it, the id may be another's.
MAX_SUSPECTS = 1_000


@dataclass(slots=True)
class _Suspect:
    wrong_s: float
    """When it was last found wrong."""
    seen_s: float
    excluded: bool = True
    delay_s: float = 0.0
    """How late its reports come."""


@dataclass(slots=True)
class Suspects:
    suspects: dict[int, _Suspect] = field(default_factory=dict)

    def review(
        self,
        recent: RecentReports,
        names: VehicleIds,
        flags: QualityFlags,
        movement: Movement,
        now_s: float,
    ) -> list[Finding]:
        """Marks the reports of excluded vehicles, and returns the vehicles newly detected."""
        findings: list[Finding] = []
        if not self.suspects and not any_evidence(movement):
            return findings
        time_s, upload_s = recent.time_s, longest_upload_s(recent)
        steps = min(int(upload_s // _STEP_S), _MOST_STEPS)
        for step in range(steps, -1, -1):
            received, last = received_before(recent, step * upload_s / (steps + 1))
            for index in self._check(recent, names, movement, last, findings):
                own = slice(recent.first[index], recent.last[index] + 1)
                lately = time_s[own] >= time_s[last[index]] - EVIDENCE_S - _STEP_S
                wrong = np.abs(movement.error_kmh[own]) > WRONG_KMH
                flags[own][received[own] & (lately | wrong)] |= EXCLUDED
        if self.suspects:
            self._forget(now_s)
        return findings

    def _check(
        self,
        recent: RecentReports,
        names: VehicleIds,
        movement: Movement,
        last: Indices,
        findings: list[Finding],
    ) -> list[int]:
        """The sources that are excluded, on their reports up to `last`. It adds to the findings."""
        against, reports, valid = assess(recent, movement, last)
        newest_s = recent.time_s[last].tolist()
        for index in (against >= 0).nonzero()[0].tolist():
            source = recent.source.item(against[index])
            if source not in self.suspects:
                row, count = against.item(index), reports.item(index)
                findings.append(_finding(recent, movement, row, names[source], count))
            self.suspects[source] = _Suspect(newest_s[index], newest_s[index])

        excluded = []
        for index, source in enumerate(recent.source[recent.first].tolist()):
            if suspect := self.suspects.get(source):
                suspect.seen_s = newest_s[index]
                suspect.delay_s = float(recent.arrived_s[last[index]]) - suspect.seen_s
                if valid[index] and suspect.seen_s - suspect.wrong_s >= PROBATION_S:
                    suspect.excluded = False
                if suspect.excluded:
                    excluded.append(index)
        return excluded

    def _forget(self, now_s: float) -> None:
        kept = [
            (source, suspect)
            for source, suspect in self.suspects.items()
            if (suspect.seen_s if suspect.excluded else suspect.wrong_s) + suspect.delay_s
            > now_s - MEMORY_S
        ]
        kept.sort(key=lambda entry: entry[1].seen_s)
        self.suspects = dict(kept[-MAX_SUSPECTS:])


def _finding(
    recent: RecentReports, movement: Movement, row: int, name: str, reports: int
) -> Finding:
    report = recent.time_s.item(row), recent.position_m.item(row), recent.speed_kmh.item(row)
    moved_kmh = max(movement.speed_kmh.item(row), 0.0)
    return Finding("inconsistent", *report, moved_kmh, name, reports)
