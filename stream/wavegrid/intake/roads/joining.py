"""Joining a road file's parts into carriageways.

A merge by shared vertices would not do: it stops at each ramp, misses a small gap, and turns
back where the two carriageways meet.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from wavegrid.intake.roads.index import geocentric
from wavegrid.intake.roads.network import MAX_JOINT_GAP_M
from wavegrid.intake.roads.parts import COMPASS_DEG, RoadPart
from wavegrid.model.centre_line import WGS84, CentreLine
from wavegrid.model.probes import Floats

_TIP_M = 20.0  # Over this much, a part's direction at its end is measured
_MAX_ASIDE_M = 8.0  # Less than two carriageways' centre lines are apart
_SAME_NODE_M = 2.0
_STRAIGHT_ON = np.cos(np.radians(30))
_NEAREST_TIPS = 8


class Carriageway(NamedTuple):
    line: CentreLine
    names: list[str]
    """Of its parts, the longest first."""
    label: str = ""
    """What all its parts are called, or else its longest."""
    bound: str | None = None
    """The compass direction that it is called by."""
    forks: int = 0
    """Places where another part would have continued it as well."""
    renamed: bool = False
    """Whether it continues under another name, with no shared route number to confirm that."""

    @property
    def azimuth_deg(self) -> float:
        """From its start to its end."""
        return float(WGS84.inv(*self.line.vertices[0], *self.line.vertices[-1])[0] % 360)

    def off_deg(self, compass: str) -> float:
        return abs((self.azimuth_deg - COMPASS_DEG[compass] + 180) % 360 - 180)

    @property
    def compass(self) -> str:
        return self.bound or min(COMPASS_DEG, key=self.off_deg)

    @property
    def title(self) -> str:
        return self.label if self.bound else f"{self.label} {self.compass}bound".strip()

    def reversed(self) -> "Carriageway":
        return self._replace(line=self.line.reversed())


def join_parts(parts: Sequence[RoadPart], lines: Sequence[CentreLine]) -> list[Carriageway]:
    """Joins parts, longest result first. Part `i` starts at tip `2 i` and ends at `2 i + 1`."""
    partner: dict[int, int] = {}
    far_tip = {tip: tip ^ 1 for tip in range(2 * len(parts))}
    known = {tip: (parts[tip // 2].routes, parts[tip // 2].bound) for tip in far_tip}
    grade_at: dict[int, tuple[bool, bool]] = {}
    forks: set[int] = set()
    for *grade, bend, first, second in sorted(_joints(parts, lines)):
        if taken := [tip for tip in (first, second) if tip in partner]:
            if len(taken) == 1 and grade_at[taken[0]] == tuple(grade) and -bend > _STRAIGHT_ON:
                forks.add(min(taken[0], partner[taken[0]]))
            continue
        (routes, bound), (other_routes, other_bound) = known[first], known[second]
        two_routes = routes and other_routes and not routes & other_routes
        two_ways = bound and other_bound and bound != other_bound
        if far_tip[first] == second or two_routes or two_ways:
            continue
        partner[first], partner[second] = second, first
        grade_at[first] = grade_at[second] = grade[0], grade[1]
        ends = far_tip[first], far_tip[second]
        far_tip[ends[0]], far_tip[ends[1]] = ends[1], ends[0]
        # A part with no attributes must not become a bridge between two roads.
        for end in ends:
            known[end] = known[end][0] or routes | other_routes, bound or other_bound
    found = []
    for tip in range(2 * len(parts)):
        if tip not in partner and tip < far_tip[tip]:
            entries = [tip]
            while entries[-1] ^ 1 in partner:
                entries.append(partner[entries[-1] ^ 1])
            forked = sum(min(each, partner[each]) in forks for each in entries[1:])
            renamed = any(grade_at[each][0] for each in entries[1:])
            found.append(_assembled(entries, parts, lines)._replace(forks=forked, renamed=renamed))
    return sorted(found, key=lambda each: -each.line.length_m)


def _joints(
    parts: Sequence[RoadPart], lines: Sequence[CentreLine]
) -> Iterator[tuple[bool, bool, float, int, int]]:
    """The pairs of tips that could be joined, each preceded by its sort keys: lower is better."""
    places = []
    for line in lines:
        inward_m = min(_TIP_M, line.length_m)
        places.append(line.at([0, line.length_m, inward_m, line.length_m - inward_m])[:2])
    longitude, latitude = np.transpose(places, (1, 0, 2))
    tips = geocentric(longitude[:, :2].ravel(), latitude[:, :2].ravel())
    outward = tips - geocentric(longitude[:, 2:].ravel(), latitude[:, 2:].ravel())
    outward /= np.maximum(np.linalg.norm(outward, axis=1, keepdims=True), 1e-9)
    gaps_m, near = KDTree(tips).query(tips, _NEAREST_TIPS, distance_upper_bound=MAX_JOINT_GAP_M)
    for first, rank in np.argwhere(near < len(tips)).tolist():
        if (second := int(near[first, rank])) // 2 <= first // 2:
            continue
        one, other = parts[first // 2], parts[second // 2]
        bend = float(outward[first] @ outward[second])
        named = bool(one.names and other.names) and one.name.casefold() != other.name.casefold()
        renamed = named and not one.routes & other.routes
        opposed = one.one_way and other.one_way and first % 2 == second % 2
        aside_m = _aside_m(tips[second] - tips[first], outward[[first, second]])
        if -bend > (_STRAIGHT_ON if renamed else -0.01) and aside_m <= _MAX_ASIDE_M and not opposed:
            # Of two that are as straight, the nearer wins.
            gap_m = float(gaps_m[first, rank])
            yield renamed, gap_m > _SAME_NODE_M, bend + gap_m / 1000, first, second


def _aside_m(gap: Floats, directions: Floats) -> float:
    return float(np.sqrt(np.maximum(0.0, gap @ gap - np.max((directions @ gap) ** 2))))


def _assembled(
    entries: list[int], parts: Sequence[RoadPart], lines: Sequence[CentreLine]
) -> Carriageway:
    """Builds a carriageway in the direction of its one-way parts, or of most of its length."""
    names: Counter[str] = Counter()
    votes, earliest = {True: 0.0, False: 0.0}, min(entries)
    for tip in entries:
        part, length_m = parts[tip // 2], lines[tip // 2].length_m
        names[part.name] += round(length_m)
        # The first part settles a tie.
        weight = length_m + (tip == earliest)
        votes[part.one_way] += -weight if tip % 2 else weight
    vertices = np.vstack([lines[tip // 2].vertices[:: -1 if tip % 2 else 1] for tip in entries])
    called = [name for name, _ in names.most_common() if name]
    words = [parts[tip // 2].names for tip in entries if parts[tip // 2].names]
    shared = [word for word in (words[0] if words else ()) if all(word in w for w in words)]
    # Where routes overlap, as in `I 80; US 6`, only one of them may continue throughout.
    routes = [re.split(r"\s*[;,]\s*", ";".join(each)) for each in words]
    shared = shared or [name for name in (routes or [[]])[0] if all(name in r for r in routes)][:1]
    return Carriageway(
        CentreLine.through(vertices if (votes[True] or votes[False]) >= 0 else vertices[::-1]),
        called,
        " ".join(shared) or next(iter(called), ""),
        next(filter(None, (parts[tip // 2].bound for tip in entries)), None),
    )


def doubles_back(line: CentreLine) -> bool:
    """Whether most of it runs beside another stretch of itself, as two carriageways in one do."""
    along_m = np.arange(0, line.length_m, 25.0)
    points = geocentric(*line.at(along_m)[:2])
    gaps_m, near = KDTree(points).query(points, 12, distance_upper_bound=60)
    elsewhere = np.abs(near - np.arange(len(points))[:, None]) * 25 > 200
    return bool((np.isfinite(gaps_m) & elsewhere).any(axis=1).mean() > 0.6)
