"""Vehicles that keep reporting speeds that their own movement contradicts."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from wavegrid.estimator.screening.movement import Movement
from wavegrid.estimator.screening.quality_flags import BARRED, QualityFlags
from wavegrid.estimator.screening.recent_reports import RecentReports
from wavegrid.estimator.screening.results import Finding
from wavegrid.estimator.screening.sensor_evidence import (
    EVIDENCE_S,
    WRONG_KMH,
    any_case,
    cases,
    heard_before,
    longest_upload_s,
)
from wavegrid_solver.compiled import Indices

# An upload is gone through in steps, as if it had come bit by bit.
_STEP_S, _MOST_STEPS = 5.0, 24

PROBATION_S = 15.0  # Of sound reports on the move, before a vehicle is believed again
MEMORY_S = 300.0  # A relapse within this time is the same fault. After it, the id may be another's.
MAX_SUSPECTS = 1_000


@dataclass(slots=True)
class _Suspect:
    wrong_s: float
    """When it was last found wrong."""
    seen_s: float
    barred: bool = True
    delay_s: float = 0.0
    """How late its reports come."""


class Suspects:
    def __init__(self) -> None:
        self._suspects: dict[float, _Suspect] = {}

    def review(
        self, recent: RecentReports, doubts: QualityFlags, movement: Movement, now_s: float
    ) -> list[Finding]:
        """Marks the reports of barred vehicles, and returns the vehicles newly found out."""
        findings: list[Finding] = []
        if not self._suspects and not any_case(movement):
            return findings
        time_s, upload_s = recent.time_s, longest_upload_s(recent)
        steps = min(int(upload_s // _STEP_S), _MOST_STEPS)
        for step in range(steps, -1, -1):
            heard, last = heard_before(recent, step * upload_s / (steps + 1))
            for index in self._judge(recent, movement, last, findings):
                own = slice(recent.first[index], recent.last[index] + 1)
                lately = time_s[own] >= time_s[last[index]] - EVIDENCE_S - _STEP_S
                wrong = np.abs(movement.error_kmh[own]) > WRONG_KMH
                doubts[own][heard[own] & (lately | wrong)] |= BARRED
        if self._suspects:
            self._forget(now_s)
        return findings

    def _judge(
        self, recent: RecentReports, movement: Movement, last: Indices, findings: list[Finding]
    ) -> list[int]:
        """The sources that are barred, on their reports up to `last`. It adds to the findings."""
        against, reports, sound = cases(recent, movement, last)
        newest_s = recent.time_s[last].tolist()
        for index in (against >= 0).nonzero()[0].tolist():
            source = recent.source.item(against[index])
            if source not in self._suspects:
                findings.append(
                    _finding(recent, movement, against.item(index), reports.item(index))
                )
            self._suspects[source] = _Suspect(newest_s[index], newest_s[index])

        barred = []
        for index, source in enumerate(recent.source[recent.first].tolist()):
            if suspect := self._suspects.get(source):
                suspect.seen_s = newest_s[index]
                suspect.delay_s = float(recent.arrived_s[last[index]]) - suspect.seen_s
                if sound[index] and suspect.seen_s - suspect.wrong_s >= PROBATION_S:
                    suspect.barred = False
                if suspect.barred:
                    barred.append(index)
        return barred

    def _forget(self, now_s: float) -> None:
        kept = [
            (source, suspect)
            for source, suspect in self._suspects.items()
            if (suspect.seen_s if suspect.barred else suspect.wrong_s) + suspect.delay_s
            > now_s - MEMORY_S
        ]
        kept.sort(key=lambda entry: entry[1].seen_s)
        self._suspects = dict(kept[-MAX_SUSPECTS:])

    def state(self) -> list[Any]:
        return [[source, *astuple(suspect)] for source, suspect in self._suspects.items()]

    def load(self, state: list[Any]) -> None:
        self._suspects = {source: _Suspect(*values) for source, *values in state}


def _finding(recent: RecentReports, movement: Movement, row: int, reports: int) -> Finding:
    report = recent.time_s.item(row), recent.position_m.item(row), recent.speed_kmh.item(row)
    moved_kmh = max(movement.speed_kmh.item(row), 0.0)
    return Finding("inconsistent", *report, moved_kmh, recent.name(row), reports)
