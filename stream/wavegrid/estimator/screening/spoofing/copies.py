"""Trips that are copies: of an earlier trip, or of one that is going on under another id."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wavegrid.estimator.screening.recent_reports import LONGEST_STEP_S, RecentReports
from wavegrid.estimator.screening.spoofing.fingerprints import SLOTS, seen_before
from wavegrid.estimator.screening.spoofing.groups import Groups, Member
from wavegrid.estimator.screening.spoofing.lockstep import in_lockstep

LOOK_EVERY_S = 10.0  # Well within the trail of recent reports, so that none is missed
MAX_COPIES = 1_000

# Whole metres and km/h agree by chance now and then, but not for long.
MATCHES, MATCHED_S = 3, 10.0
SOONEST_S = 5  # A closer copy is the same report, heard by two receivers.


class Copies:
    def __init__(self, groups: Groups) -> None:
        self._groups = groups
        self._prints = np.zeros((2, SLOTS), np.int32)
        self._matches: dict[tuple[float, int], tuple[int, float]] = {}
        """By source and delay: how many of its prints were seen that much earlier, since when."""
        self._copies: dict[float, float] = {}  # By source: when it was last heard
        self._looked_s = 0.0

    def review(self, recent: RecentReports, now_s: float) -> list[float]:
        """The sources that are copies. Of several ids in lockstep, one is not."""
        if now_s - self._looked_s >= LOOK_EVERY_S:
            for row in self._replayed(recent):
                self._groups.add("replayed", _member(recent, row))
                self._copies[float(recent.source[row])] = now_s
            for rows in in_lockstep(recent):
                fresh = [row for row in rows if float(recent.source[row]) not in self._copies]
                for row in fresh if len(fresh) > 1 else []:
                    self._groups.add("lockstep", _member(recent, row))
                self._copies |= dict.fromkeys(recent.source[fresh[1:]].tolist(), now_s)
            self._looked_s = now_s
            if self._copies or self._matches:
                self._forget(set(recent.source[recent.first].tolist()), now_s)
        return list(self._copies)

    def _replayed(self, recent: RecentReports) -> Iterator[int]:
        for row, by_s in sorted(seen_before(self._prints, recent, self._looked_s)):
            key, time_s = (float(recent.source[row]), round(by_s)), float(recent.time_s[row])
            if by_s >= SOONEST_S and key[0] not in self._copies:
                count, since_s = self._matches.get(key, (0, time_s))
                self._matches[key] = count + 1, since_s
                if count + 1 >= MATCHES and time_s - since_s >= MATCHED_S:
                    yield row

    def _forget(self, heard: set[float], now_s: float) -> None:
        self._matches = {key: match for key, match in self._matches.items() if key[0] in heard}
        lately = [
            (source, now_s if source in heard else heard_s)
            for source, heard_s in self._copies.items()
            if source in heard or now_s - heard_s < LONGEST_STEP_S
        ]
        self._copies = dict(lately[-MAX_COPIES:])

    def state(self, thinning: int) -> dict[str, Any]:
        slots = np.flatnonzero(self._prints[0])[::thinning].astype(np.uint16)
        return {
            "slots": slots,
            "prints": self._prints[:, slots],
            "matches": [[*key, *match] for key, match in self._matches.items()],
            "copies": list(self._copies.items()),
            "looked_s": self._looked_s,
        }

    def load(self, state: dict[str, Any]) -> None:
        self._prints[:, state["slots"]] = state["prints"]
        self._matches = {tuple(row[:2]): tuple(row[2:]) for row in state["matches"]}
        self._copies, self._looked_s = dict(state["copies"]), state["looked_s"]


def _member(recent: RecentReports, row: int) -> Member:
    speed_kmh = float(recent.speed_kmh[row])
    place = float(recent.time_s[row]), float(recent.position_m[row])
    return Member(recent.name(row), *place, speed_kmh, speed_kmh)
