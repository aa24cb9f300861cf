"""One place where some vehicles crawl while others drive through them in free flow.

Each vehicle that comes there has one vote, however long it stays and however often it reports.
"""

import math
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, Literal, Self

from wavegrid.model.messages.outputs import AnomalyCause

Side = Literal["slow", "fast"]

MOST_VOTES = 45  # Five minutes at nine a minute. The oldest make way, so a verdict can turn.
MAJORITY, LEAD = 1.35, 2  # The slow side wins with so many times the votes, and so many more.
# It loses while it may still be this share of the traffic, give or take two standard deviations.
# In between, both sides are lanes of the road, and both count.
FEW = 1 / 3
# So many slow vehicles with none getting through since are a queue, whatever went before. One more
# where as many have been overtaken already, since the next may simply be more of the same.
IN_A_ROW = 3
TOLD_APART = 4.0  # Outnumbered so many times over, the few are a lane of their own and no dispute.
STATION_READINGS = 2
GROUP, CLEAR_LEAD = 3, 5  # To be named


@dataclass(slots=True)
class Vote:
    slow: bool
    time_s: float
    position_m: float
    speed_kmh: float
    name: str
    counts: bool = True
    """It did not appear here from nowhere."""
    through: bool = False
    """It has left the place behind unhindered, at `time_s`."""
    met_s: float | None = None
    """When it last overtook, or was overtaken."""
    impossible: bool = False
    """It came from nowhere and vanished again, or it drove through a standstill."""
    named: bool = False


_values = attrgetter(*(each.name for each in fields(Vote)))


@dataclass(slots=True)
class Ballot:
    opened_s: float
    met_s: float
    """When the last overtaking was heard of."""
    places: dict[float, float] = field(default_factory=dict)
    """Where overtakings were, each with when the last there was heard of."""
    votes: dict[float, Vote] = field(default_factory=dict)
    closed_s: float = -1e18
    """Votes up to this time have made way."""
    readings: int = 0
    """A detector's in a row: positive for the fast side, negative for the slow."""
    read_s: float = -1e18
    queued: bool = False
    """The slow side has won, and has not been outnumbered since."""

    @property
    def extent_m(self) -> tuple[float, float]:
        return min(self.places), max(self.places)

    def side(self, slow: bool) -> list[Vote]:
        return [vote for vote in self.votes.values() if vote.slow == slow]

    def tally(self) -> tuple[int, int]:
        """Slow and fast."""
        return sum(vote.counts for vote in self.side(True)), len(self.side(False))

    def speeds_kmh(self) -> tuple[float, float]:
        """Of the slow side, and of the fast."""
        slow, fast = (sorted(vote.speed_kmh for vote in self.side(each)) for each in (True, False))
        return slow[len(slow) // 2] if slow else 0.0, fast[len(fast) // 2] if fast else 0.0

    def decide(self) -> Side | None:
        slow, fast = self.tally()
        self.queued &= slow >= fast
        if self.readings <= -STATION_READINGS:
            return "slow"
        if self.readings < STATION_READINGS and slow >= max(fast + LEAD, MAJORITY * fast):
            self.queued = True
            return "slow"
        if self._blocked():
            return None
        few = slow <= FEW * (slow + fast) + 2 * math.sqrt(FEW * (1 - FEW) * (slow + fast))
        return "fast" if self.readings >= STATION_READINGS or (few and not self.queued) else None

    def disputed(self) -> bool:
        slow, fast = self.tally()
        even = TOLD_APART * min(slow, fast) > max(slow, fast) and min(slow, fast) >= LEAD
        return even and abs(self.readings) < STATION_READINGS

    def culprits(self, winner: Side | None) -> list[tuple[AnomalyCause, Vote]]:
        """Losing is no fault, since a lane may be slow. These did what no lane explains."""
        if winner is None:
            return []
        slow, fast = self.tally()
        losers = [vote for vote in self.side(winner == "fast") if vote.met_s is not None]
        cause: AnomalyCause = "appeared" if winner == "fast" else "through_standstill"
        group = [vote for vote in losers if vote.impossible]
        if winner == "slow" and slow < fast + CLEAR_LEAD:
            group = []
        # A station's mean would show a lane that carries so large a share.
        telling = TOLD_APART * len(losers) > len(self.votes) and len(losers) >= 2 * GROUP
        if len(group) < GROUP and telling and abs(self.readings) >= STATION_READINGS:
            cause, group = "contradicts_detector", losers
        return [(cause, vote) for vote in group if not vote.named] if len(group) >= GROUP else []

    def make_way(self) -> None:
        if len(self.votes) > MOST_VOTES:
            ordered = sorted(self.votes.items(), key=lambda entry: entry[1].time_s)
            self.closed_s = ordered[-MOST_VOTES - 1][1].time_s
            self.votes = dict(ordered[-MOST_VOTES:])

    def _blocked(self) -> bool:
        through_s = max((vote.time_s for vote in self.side(False) if vote.through), default=-1e18)
        slow = self.side(True)
        since = sum(vote.counts and vote.time_s > through_s for vote in slow)
        overtaken = sum(vote.met_s is not None and vote.time_s <= through_s for vote in slow)
        return since >= IN_A_ROW + (overtaken >= IN_A_ROW - 1)

    def state(self) -> list[Any]:
        votes = [[source, *_values(vote)] for source, vote in self.votes.items()]
        rest = self.closed_s, self.readings, self.read_s, self.queued
        return [self.opened_s, self.met_s, list(self.places.items()), votes, *rest]

    @classmethod
    def from_state(cls, state: list[Any]) -> Self:
        opened_s, met_s, places, votes, *rest = state
        return cls(opened_s, met_s, dict(places), {key: Vote(*vote) for key, *vote in votes}, *rest)
