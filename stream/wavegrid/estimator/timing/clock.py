"""A segment's event-time clock (its watermark), which one wrongly dated report cannot move.

A report's time here is its `received_s`: its arrival if that is known, and otherwise its own.
The clock depends only on the order of the reports, never on how they were batched.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, jit

JUMP_S = 30.0  # A report further ahead of the clock than this is held until another confirms it.
AGREEMENT_S = 86_400.0  # Two held reports within a day show that time has reached the earlier one.
PERSISTENCE_S = 10.0  # One vehicle confirms itself, over a jump of under a day, after this long.
MAX_HELD = 1_000  # This many consecutive held reports advance the clock without confirmation.
_NONE = Probes.empty()


class Timed(NamedTuple):
    probes: Probes
    received_s: Floats
    clock_s: Floats
    """The clock just after each report."""
    future: Probes
    """Held reports that later ones showed to be wrongly dated."""


class _Report(NamedTuple):
    time_s: float
    position_m: float
    vehicle_id: str
    row: int


@dataclass(slots=True)
class EventClock:
    max_early_s: float
    """A report at most this early is passed on, to be used when its time comes."""
    now_s: float = -math.inf
    held: Probes = field(default_factory=Probes.empty)

    def take(self, probes: Probes) -> Timed:
        if not len(self.held):
            received_s = probes.received_s
            clock_s, reached_s = _steady_clock_s(received_s, self.now_s)
            if len(clock_s) == len(probes):
                self.now_s = reached_s
                return Timed(probes, received_s, clock_s, _NONE)
        return self._one_by_one(probes)

    def advance(self, time_s: float) -> Timed:
        """Moves on with no report, and releases the held ones that are no longer early."""
        before_s, self.now_s = self.now_s, max(self.now_s, float(time_s))
        if not len(self.held) or not (due := self.held.received_s <= self.now_s + JUMP_S).any():
            return Timed(_NONE, _NONE.time_s, _NONE.time_s, _NONE)
        released, self.held = self.held[due].by_arrival(), self.held[~due]
        received_s = released.received_s
        return Timed(released, received_s, np.clip(received_s, before_s, self.now_s), _NONE)

    def drain(self) -> Timed:
        """At the end of the input, releases the held reports that are not far ahead."""
        held, self.held = self.held.by_arrival(), _NONE
        time_s = held.received_s
        if len(held):
            first_s = float(time_s[0])
            several = len(np.unique(time_s[time_s <= first_s + self.max_early_s])) > 1
            reach_s = AGREEMENT_S if several else self.max_early_s + held.interval_s[0]
            if self.now_s == -math.inf or first_s <= self.now_s + reach_s:
                self.now_s = max(self.now_s, first_s)
        near = time_s <= self.now_s + self.max_early_s
        clock_s = np.maximum(time_s[near], self.now_s)
        self.now_s = float(clock_s.max(initial=self.now_s))
        return Timed(held[near], time_s[near], clock_s, held[~near])

    def _one_by_one(self, probes: Probes) -> Timed:
        rows = Probes.join([self.held, probes])
        columns = (rows.received_s.tolist(), rows.position_m.tolist(), rows.vehicle_id.tolist())
        reports = list(map(_Report, *columns, range(len(rows))))
        held = reports[: len(self.held)]
        passed: list[int] = []
        clock_s: list[float] = []
        future: list[int] = []

        def release(report: _Report, moves_clock: bool) -> None:
            if moves_clock:
                self.now_s = max(self.now_s, report.time_s)
            passed.append(report.row)
            clock_s.append(self.now_s)

        for report in reports[len(self.held) :]:
            if report.time_s <= self.now_s + JUMP_S:
                release(report, moves_clock=True)
                if report.time_s >= self.now_s - JUMP_S:
                    for early in held:
                        if early.time_s <= self.now_s + self.max_early_s:
                            release(early, moves_clock=False)
                        else:
                            future.append(early.row)
                    held = []
                continue
            agreed_s = self._agreed_time(report, held)
            held.append(report)
            if agreed_s is not None:
                held.sort(key=lambda waiting: waiting.time_s)
                if self.now_s == -math.inf:  # A stray first report from long ago is simply late.
                    self.now_s = next(h.time_s for h in held if agreed_s - h.time_s <= AGREEMENT_S)
                while held and held[0].time_s <= max(agreed_s, self.now_s + JUMP_S):
                    release(held.pop(0), moves_clock=True)

        self.held = rows[np.array([report.row for report in held], int)]
        released = rows[np.array(passed, int)]
        return Timed(released, released.received_s, np.array(clock_s), rows[np.array(future, int)])

    def _agreed_time(self, report: _Report, held: list[_Report]) -> float | None:
        """The time that this report and a held one both show has been reached."""
        if len(held) >= MAX_HELD:
            return sorted(other.time_s for other in held)[len(held) // 2]
        small_jump = self.now_s == -math.inf or report.time_s - self.now_s <= AGREEMENT_S
        for other in held:
            apart_s = abs(report.time_s - other.time_s)
            if report.vehicle_id and report.vehicle_id == other.vehicle_id:
                independent = small_jump and apart_s >= PERSISTENCE_S
            else:
                independent = report[:2] != other[:2]
            if independent and apart_s <= AGREEMENT_S:
                return min(report.time_s, other.time_s)
        return None


@jit
def _steady_clock_s(received_s: Floats, now_s: float) -> tuple[Floats, float]:
    """The clock after each report, and at the end, up to the first that would make it jump."""
    clock_s = np.empty(len(received_s))
    for row, time_s in enumerate(received_s):
        if time_s - now_s > JUMP_S:
            return clock_s[:row], now_s
        now_s = clock_s[row] = max(now_s, time_s)
    return clock_s, now_s
