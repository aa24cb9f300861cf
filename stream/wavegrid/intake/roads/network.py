"""Configured segments joined into roads, so that a margin has its neighbour's centre line."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavegrid.model.centre_line import CentreLine, apart_m
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Floats, Probes

MAX_JOINT_GAP_M = 25.0
_LENGTH_TOLERANCE = 0.02


@dataclass(frozen=True, slots=True)
class SegmentChain:
    line: CentreLine
    segments: list[Segment]
    starts_m: Floats

    def share_out(self, probes: Probes) -> Iterator[tuple[str, Probes]]:
        """Each segment's probes, from its own start. One in a margin goes to both segments."""
        order = np.argsort(probes.position_m, kind="stable")
        ordered_m = probes.position_m[order]
        margins_m = np.array([segment.margin_m for segment in self.segments])
        ends_m = self.starts_m + [segment.length_m for segment in self.segments]
        first = np.searchsorted(ordered_m, self.starts_m - margins_m, side="left")
        last = np.searchsorted(ordered_m, ends_m + margins_m, side="right")
        for index in np.flatnonzero(last > first).tolist():
            segment, own = self.segments[index], probes[np.sort(order[first[index] : last[index]])]
            # To the centimetre, which is far finer than GPS and keeps the messages short.
            position_m = (own.position_m - self.starts_m[index]).round(2)
            reach_m = (-segment.margin_m, segment.length_m + segment.margin_m)
            yield segment.id, replace(own, position_m=position_m.clip(*reach_m))


def along_corridor(corridor: Corridor, batches: Iterable[tuple[str, Probes]]) -> Probes:
    """The segments' probes, from the corridor's start. Those with the same `origin` count once."""
    own, parts, outside_m = dict(batches), [], []
    for segment, start_m in zip(corridor.segments, corridor.edges_m, strict=False):
        if (probes := own.get(segment.id)) is not None:
            parts.append(replace(probes, position_m=probes.position_m + start_m))
            outside_m.append(np.maximum(-probes.position_m, probes.position_m - segment.length_m))
    if not parts:
        return Probes.empty()
    probes = Probes.join(parts)[np.argsort(np.concatenate(outside_m), kind="stable")]
    return probes[np.unique(probes.origin, return_index=True)[1]]


def join_segments(segments: Sequence[Segment]) -> list[SegmentChain]:
    """Chains the segments that have a centre line. Either of two neighbours may name the other."""
    placed = {segment.id: segment for segment in segments if segment.centre_line}
    following = {s.upstream: s.id for s in placed.values() if s.upstream in placed}
    following |= {s.id: s.downstream or "" for s in placed.values() if s.downstream in placed}
    followers = set(following.values())
    roads = []
    # A ring has no first segment, and is opened at one of them.
    for name in sorted(placed, key=lambda name: name in followers):
        chain = []
        while name in placed:
            chain.append(placed.pop(name))
            name = following.get(name, "")
        if chain:
            roads.append(_road(chain))
    return roads


def _road(chain: list[Segment]) -> SegmentChain:
    lines = [_line_of(segment) for segment in chain]
    starts_m = [0.0]
    for segment, before, line in zip(chain[1:], lines, lines[1:], strict=False):
        gap_m = apart_m(before.vertices[-1], line.vertices[0])
        if gap_m > MAX_JOINT_GAP_M:
            raise WavegridError(
                f"segment {segment.id!r} starts {gap_m:,.0f} m from where its upstream neighbour "
                "ends: fix its centre_line, or remove upstream and downstream between them"
            )
        starts_m.append(starts_m[-1] + before.length_m + gap_m)
    whole = CentreLine.through(np.vstack([line.vertices for line in lines]))
    return SegmentChain(whole, chain, np.array(starts_m))


def _line_of(segment: Segment) -> CentreLine:
    try:
        line = CentreLine.through(segment.centre_line or [])
    except WavegridError as error:
        raise WavegridError(f"centre_line of segment {segment.id!r}: {error}") from None
    if abs(line.length_m - segment.length_m) > max(5.0, _LENGTH_TOLERANCE * segment.length_m):
        raise WavegridError(
            f"segment {segment.id!r} has length_m = {segment.length_m:g}, but its centre_line is "
            f"{line.length_m:.1f} m long: make them agree"
        )
    return line
