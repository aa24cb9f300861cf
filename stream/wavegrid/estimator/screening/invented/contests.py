"""Where vehicles in free flow overtake crawling ones, both cannot be the road.

Either side may be invented, or a lane of its own. A `Ballot` decides which the map shows. Honest
traffic seldom has such a place, and then only the search for one costs anything.
"""

from typing import Any, NamedTuple

import numpy as np

from wavegrid.estimator.screening.doubts import OUTVOTED, Doubts
from wavegrid.estimator.screening.invented.ballot import LEAD, STATION_READINGS, Ballot, Side, Vote
from wavegrid.estimator.screening.invented.groups import Groups, Member
from wavegrid.estimator.screening.invented.overtakings import CRAWL_KMH, overtakings
from wavegrid.estimator.screening.invented.visits import hindered, leaving, vanished
from wavegrid.estimator.screening.recent_reports import (
    ACCEPTED,
    LONGEST_STEP_S,
    OPEN,
    RecentReports,
)
from wavegrid.estimator.screening.results import Contest
from wavegrid.estimator.screening.slow_lanes import HINDERED_KMH
from wavegrid.estimator.screening.tracks import EVERY_S, FREE_KMH, Points, Witnesses
from wavegrid.estimator.sorting import among
from wavegrid.model.units import KMH_PER_MPS

STANDING_KMH = 10.0
REACH_M = 150.0  # Beyond the overtakings: about what it takes to brake, or to pull away
_JOIN_M, _PLACE_M = 400.0, 25.0
MEMORY_S = 120.0  # After the last overtaking
LATELY_S = 45.0
MAX_BALLOTS = 20
_STATION_M, _SIDED = 50.0, 0.1


class Decided(NamedTuple):
    losers: list[float]
    """Their sources. They are no witnesses against others."""
    contests: list[Contest]


class Contests:
    def __init__(self, groups: Groups) -> None:
        self._groups = groups
        self._ballots: list[Ballot] = []

    def review(
        self,
        recent: RecentReports,
        doubts: Doubts,
        witnesses: Witnesses,
        copies: list[float],
        now_s: float,
    ) -> Decided:
        decided = Decided([], [])
        met = overtakings(recent, witnesses, now_s)
        extents_m = [ballot.extent_m for ballot in self._ballots]
        for point, step, time_s in met:
            self._note(recent, witnesses.points, point, step, time_s, extents_m)
        for ballot in self._ballots:
            ballot.places = {
                at: when for at, when in ballot.places.items() if now_s - when < MEMORY_S
            }
        self._ballots = [ballot for ballot in self._ballots if ballot.places]
        for ballot in self._ballots:
            for source in ballot.votes.keys() & copies:
                del ballot.votes[source]
            _count(ballot, recent, witnesses.points, now_s)
            _read_stations(ballot, recent, witnesses.points)
            winner = ballot.decide()
            decided.losers.extend(_enforce(ballot, winner, recent, doubts))
            slow_kmh, fast_kmh = ballot.speeds_kmh()
            for cause, vote in ballot.culprits(winner):
                vote.named = True
                report = vote.time_s, vote.position_m, vote.speed_kmh
                self._groups.add(
                    cause, Member(vote.name, *report, fast_kmh if vote.slow else slow_kmh)
                )
            if ballot.disputed() and now_s - ballot.met_s < LONGEST_STEP_S:
                back_m, front_m = ballot.extent_m
                place = back_m - REACH_M, front_m + REACH_M
                decided.contests.append(Contest(*place, ballot.opened_s, slow_kmh, fast_kmh))
        return decided

    def _note(
        self,
        recent: RecentReports,
        points: Points,
        slow: int,
        fast: int,
        time_s: float,
        extents_m: list[tuple[float, float]],
    ) -> None:
        """Takes one overtaking, by its two points. It keeps the ballots' extents up to date."""
        heard_s = max(points.arrived_s.item(slow), points.arrived_s.item(fast))
        place_m = round(points.position_m.item(slow) / _PLACE_M) * _PLACE_M
        for index, (back_m, front_m) in enumerate(extents_m):
            if back_m - _JOIN_M <= place_m <= front_m + _JOIN_M:
                ballot = self._ballots[index]
                extents_m[index] = min(back_m, place_m), max(front_m, place_m)
                break
        else:
            if len(self._ballots) >= MAX_BALLOTS:
                return
            self._ballots.append(ballot := Ballot(time_s, heard_s))
            extents_m.append((place_m, place_m))
        ballot.met_s = max(ballot.met_s, heard_s)
        ballot.places[place_m] = max(ballot.places.get(place_m, heard_s), heard_s)
        for point in (slow, fast):
            vote = _cast(ballot, recent, points, point, slow=point == slow)
            if vote and vote.slow == (point == slow):
                vote.met_s = max(time_s, vote.met_s or time_s)
                vote.impossible |= bool(point == fast and points.speed_kmh[slow] <= STANDING_KMH)

    def state(self) -> list[Any]:
        return [ballot.state() for ballot in self._ballots]

    def load(self, state: list[Any]) -> None:
        self._ballots = [Ballot.from_state(ballot) for ballot in state]


def _enforce(
    ballot: Ballot, winner: Side | None, recent: RecentReports, doubts: Doubts
) -> list[float]:
    """Marks the losers' reports, and returns those losers that have met a winner."""
    if winner is None:
        return []
    losers = {key: vote for key, vote in ballot.votes.items() if vote.slow == (winner == "fast")}
    met = [key for key, vote in losers.items() if vote.met_s is not None]
    if winner == "slow":
        # One alone may be a motorcycle, or the last to get by. It does the map little harm.
        if len(met) < LEAD:
            return []
        doubts[among(recent.source, np.array(met)) & (recent.speed_kmh > HINDERED_KMH)] |= OUTVOTED
        return met
    back_m, front_m = ballot.extent_m
    here = (recent.position_m >= back_m - REACH_M) & (recent.position_m <= front_m + REACH_M)
    aside = here & among(recent.source, np.array(list(losers), float))
    lately = [key for key in met if (losers[key].met_s or 0) > ballot.met_s - MEMORY_S]
    aside |= among(recent.source, np.array(lately, float))
    doubts[aside & (recent.speed_kmh < FREE_KMH) & (recent.fate == OPEN)] |= OUTVOTED
    return met


def _cast(
    ballot: Ballot, recent: RecentReports, points: Points, row: int, *, slow: bool
) -> Vote | None:
    """The vehicle's vote, which turns to slow once it is hindered. None if that has made way."""
    source = points.source.item(row)
    vote = ballot.votes.get(source)
    if (vote is None or (slow and not vote.slow)) and points.time_s.item(row) > ballot.closed_s:
        report = points.time_s.item(row), points.position_m.item(row), points.speed_kmh.item(row)
        vote = ballot.votes[source] = Vote(slow, *report, recent.names.get(int(source), ""))
    return vote


def _count(ballot: Ballot, recent: RecentReports, points: Points, now_s: float) -> None:
    if not len(points.source):
        return
    back_m, front_m = ballot.extent_m
    place = back_m - REACH_M, front_m + REACH_M
    voting = float(ballot.closed_s), np.array(list(ballot.votes), float)
    for visit in hindered(points, *place, ballot.opened_s - LATELY_S, now_s, *voting):
        first, last, lowest_kmh, appeared, gone = visit
        if vote := _cast(ballot, recent, points, first, slow=True):
            vote.speed_kmh = min(vote.speed_kmh, lowest_kmh)
            vote.counts &= not appeared
            if not vote.counts and not vote.impossible and gone:
                vote.impossible = vanished(points, first, last)

    # Near the road's end, the last reports come from short of it.
    exit_m = min(front_m + REACH_M, float(points.position_m.max()) - REACH_M)
    # Both sides are counted over the same time, which began before the first overtaking.
    since_s = min((vote.time_s for vote in ballot.side(True)), default=ballot.opened_s)
    for source, row, from_m in leaving(points, exit_m, since_s):
        vote = ballot.votes.get(source)
        if vote is None and from_m <= back_m + REACH_M:
            vote = _cast(ballot, recent, points, row, slow=False)
        if vote and not vote.slow and not vote.through:
            beyond_s = (points.position_m[row] - exit_m) * KMH_PER_MPS / points.speed_kmh[row]
            vote.through, vote.time_s = True, float(points.time_s[row] - beyond_s)
            vote.position_m = exit_m
    ballot.make_way()


def _read_stations(ballot: Ballot, recent: RecentReports, points: Points) -> None:
    """A sound station sides with one camp if vehicles crawled by it and its mean shows no other."""
    if not recent.detector.any():
        return
    back_m, front_m = ballot.extent_m
    heard = recent.detector & (recent.fate == ACCEPTED) & (recent.time_s > ballot.read_s)
    heard &= (recent.position_m >= back_m - _STATION_M) & (
        recent.position_m <= front_m + _STATION_M
    )
    for row in np.flatnonzero(heard).tolist():
        beside = np.abs(points.position_m - recent.position_m[row]) <= _STATION_M
        beside &= np.abs(points.time_s - recent.time_s[row]) <= recent.interval_s[row] / 2 + EVERY_S
        slow_kmh = points.speed_kmh[beside & (points.speed_kmh <= CRAWL_KMH)]
        fast_kmh = ballot.speeds_kmh()[1]
        if not len(slow_kmh) or not fast_kmh:
            continue
        share = (recent.speed_kmh[row] - slow_kmh.mean()) / (fast_kmh - slow_kmh.mean())
        side = int(share >= 1 - _SIDED) - int(share <= _SIDED)
        same = side * ballot.readings > 0
        ballot.readings = side * min(abs(ballot.readings) * same + 1, STATION_READINGS)
        ballot.read_s = float(recent.time_s[row])
