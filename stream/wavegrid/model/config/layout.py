"""Groups segments into corridors, and lists the links that cannot be part of one."""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from wavegrid.model.config.corridor import MAX_CORRIDOR_SEGMENTS, Corridor, CorridorSettings
from wavegrid.model.config.segment import Segment

Link = tuple[str, str]
_MAX_LISTED = 6
_NAME_ONE = "name the way that you mean in [[corridors]]"


class RoadLayout(NamedTuple):
    segments: list[Segment]
    """As configured, with the neighbours and settings that their corridors give."""
    corridors: list[Corridor]
    faults: list[str]
    """Links that lead nowhere, fork or loop. The segments still run."""


def lay_out(segments: Sequence[Segment], named: Sequence[CorridorSettings] = ()) -> RoadLayout:
    """The named corridors, then each chain of two or more segments that is in none of them.

    Raises ValueError for an invalid named corridor.
    """
    by_id = {segment.id: segment for segment in segments}
    for name, uses in Counter(table.id for table in named).items():
        if uses > 1:
            raise ValueError(f"{uses} corridors have the id {name!r}: give each its own")
    links = _links(segments)
    faults = list(unknown_neighbours(by_id))
    for table in named:
        try:
            _check(table, by_id, links)
        except ValueError as error:
            raise ValueError(f"corridor {table.id!r}: {error}") from None
    routes = {table.id: table.segments for table in named}
    taken = {name for route in routes.values() for name in route}
    for chain in _chains([link for link in links if not taken.issuperset(link)], taken, faults):
        routes[_name_of(chain, routes)] = chain

    for route in routes.values():
        for behind, ahead in pairwise(route):
            _fill(by_id, behind, downstream=ahead)
            _fill(by_id, ahead, upstream=behind)
    for table in named:
        edges_m = Corridor(table.id, tuple(by_id[name] for name in table.segments)).edges_m
        for name, (start_m, end_m) in zip(table.segments, pairwise(edges_m), strict=True):
            posts = table.posts and table.posts.between(start_m / edges_m[-1], end_m / edges_m[-1])
            _fill(by_id, name, posts=posts, free_flow_kmh=table.free_flow_kmh)
            if table.queues:
                queues = table.queues.overridden_by(by_id[name].queues)
                by_id[name] = by_id[name].model_copy(update={"queues": queues})
    queues_of = {table.id: table.queues for table in named}
    corridors = [
        Corridor(id_, tuple(by_id[name] for name in ids), queues_of.get(id_))
        for id_, ids in routes.items()
    ]
    return RoadLayout(list(by_id.values()), corridors, faults)


def _fill(by_id: dict[str, Segment], name: str, **fields: Any) -> None:
    unset = {key: value for key, value in fields.items() if getattr(by_id[name], key) is None}
    by_id[name] = by_id[name].model_copy(update=unset)


def _links(segments: Sequence[Segment]) -> list[Link]:
    """Either of two neighbours may name the other."""
    known = {segment.id for segment in segments}
    pairs = [pair for s in segments for pair in ((s.upstream, s.id), (s.id, s.downstream))]
    return list(dict.fromkeys((a, b) for a, b in pairs if a and b and a in known and b in known))


def unknown_neighbours(by_id: dict[str, Segment]) -> Iterator[str]:
    for segment in by_id.values():
        for side in ("upstream", "downstream"):
            if (name := getattr(segment, side)) is not None and name not in by_id:
                yield f"segment {segment.id!r} has {side} = {name!r}, which is not a segment"


def _check(table: CorridorSettings, by_id: dict[str, Segment], links: list[Link]) -> None:
    for name, uses in Counter(table.segments).items():
        if name not in by_id:
            like = difflib.get_close_matches(name, by_id, n=1)
            hint = f": did you mean {like[0]!r}?" if like else ""
            raise ValueError(f"{name!r} is not a segment{hint}")
        if uses > 1:
            raise ValueError(f"it loops through {name!r}: list each segment once")
    linked = set(links)
    for behind, ahead in pairwise(table.segments):
        onward = by_id[behind].downstream
        if (behind, ahead) in linked:
            continue
        if (ahead, behind) in linked or onward in by_id:
            raise ValueError(
                f"{ahead!r} does not follow {behind!r}, by their upstream and downstream: "
                "list its segments in the direction of travel, with none left out"
            )
    if table.posts:
        table.posts.check_spans(sum(by_id[name].length_m for name in table.segments))


def _chains(links: list[Link], taken: set[str], faults: list[str]) -> Iterator[list[str]]:
    """A chain ends at a fork, at a merge, and at a named corridor."""
    after, before = defaultdict(list), defaultdict(list)
    for behind, ahead in links:
        after[behind].append(ahead)
        before[ahead].append(behind)
    for ways, verb in ((after, "forks into"), (before, "is where a fork joins, from")):
        faults += [
            f"segment {name!r} {verb} {_listed(others)}, so no corridor goes through: {_NAME_ONE}"
            for name, others in ways.items()
            if len(others) > 1 and name not in taken
        ]
    following = {
        behind: ahead
        for behind, ahead in links
        if len(after[behind]) == len(before[ahead]) == 1 and taken.isdisjoint((behind, ahead))
    }
    followers = set(following.values())
    for first in sorted(following, key=lambda name: name in followers):
        chain = [first]
        while chain[-1] in following:
            chain.append(following.pop(chain[-1]))
        if len(chain) > 1 and chain[-1] == first:
            faults.append(f"{_listed(chain[:-1])}: a loop cannot be a corridor: {_NAME_ONE}")
        elif len(chain) > MAX_CORRIDOR_SEGMENTS:
            faults.append(
                f"the chain from {first!r} has over {MAX_CORRIDOR_SEGMENTS} segments, too many "
                "for a corridor: name its parts in [[corridors]]"
            )
        elif len(chain) > 1:
            yield chain


def _listed(names: list[str]) -> str:
    more = len(names) - _MAX_LISTED
    return ", ".join(map(repr, names[:_MAX_LISTED])) + (f" and {more} more" * (more > 0))


def _name_of(chain: list[str], used: Collection[str]) -> str:
    """`i80-east` for `i80-east-1` and so on, or else `FIRST..LAST`."""
    stem, *others = {re.sub(r"[-_ ]\d+$", "", name) for name in chain}
    name = f"{chain[0]}..{chain[-1]}" if others or not stem or stem in used else stem
    while name in used:
        name += "+"
    return name
