"""Trips that are copies: of an earlier trip, or of one that is going on under another id."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.screening.recent_reports import LONGEST_STEP_S, RecentReports, VehicleIds
from wavegrid.estimator.screening.spoofing.fingerprints import SLOTS, Fingerprints, seen_before
from wavegrid.estimator.screening.spoofing.groups import Groups, Member
from wavegrid.estimator.screening.spoofing.lockstep import in_lockstep

CHECK_EVERY_S = 10.0  # Well within the buffer of recent reports, so that none is missed
# After so long with no report, earlier trips are forgotten. A file may repeat a simulated day.
_NEW_RECORDING_AFTER_S = 12 * 3_600.0
MAX_COPIES = 1_000

# Whole metres and km/h agree by chance now and then, but not for long.
MATCHES, MATCHED_S = 3, 10.0
SOONEST_S = 5  # A closer copy is the same report, from two receivers.


class _Replay(NamedTuple):
    source: int
    delay_s: int


class _Matches(NamedTuple):
    reports: int
    since_s: float


@dataclass(slots=True)
class Copies:
    fingerprints: Fingerprints = field(
        default_factory=lambda: Fingerprints(*np.zeros((2, SLOTS), np.int32))
    )
    matches: dict[_Replay, _Matches] = field(default_factory=dict)
    """How many of a source's fingerprints were seen that much earlier."""
    copies: dict[int, float] = field(default_factory=dict)
    """By source: when it last reported."""
    checked_s: float = 0.0

    def review(
        self, recent: RecentReports, names: VehicleIds, groups: Groups, now_s: float
    ) -> list[int]:
        """The sources that are copies. Of several ids in lockstep, one is not."""
        if now_s - self.checked_s >= _NEW_RECORDING_AFTER_S:
            self.fingerprints = Copies().fingerprints
        if now_s - self.checked_s >= CHECK_EVERY_S:
            for row in self._replayed(recent):
                groups.add("replayed", _member(recent, names, row))
                self.copies[int(recent.source[row])] = now_s
            for rows in in_lockstep(recent, names):
                fresh = [row for row in rows if int(recent.source[row]) not in self.copies]
                for row in fresh if len(fresh) > 1 else []:
                    groups.add("lockstep", _member(recent, names, row))
                self.copies |= dict.fromkeys(recent.source[fresh[1:]].tolist(), now_s)
            self.checked_s = now_s
            if self.copies or self.matches:
                self._forget(set(recent.source[recent.first].tolist()), now_s)
        return list(self.copies)

    def _replayed(self, recent: RecentReports) -> Iterator[int]:
        for row, by_s in sorted(seen_before(self.fingerprints, recent, self.checked_s)):
            key, time_s = _Replay(int(recent.source[row]), round(by_s)), float(recent.time_s[row])
            if by_s >= SOONEST_S and key.source not in self.copies:
                count, since_s = self.matches.get(key, (0, time_s))
                self.matches[key] = _Matches(count + 1, since_s)
                if count + 1 >= MATCHES and time_s - since_s >= MATCHED_S:
                    yield row

    def _forget(self, received: set[int], now_s: float) -> None:
        self.matches = {key: match for key, match in self.matches.items() if key.source in received}
        lately = [
            (source, now_s if source in received else seen_s)
            for source, seen_s in self.copies.items()
            if source in received or now_s - seen_s < LONGEST_STEP_S
        ]
        self.copies = dict(lately[-MAX_COPIES:])


def _member(recent: RecentReports, names: VehicleIds, row: int) -> Member:
    speed_kmh = float(recent.speed_kmh[row])
    place = float(recent.time_s[row]), float(recent.position_m[row])
    return Member(names[recent.source[row]], *place, speed_kmh, speed_kmh)
