"""Places detector stations on the configured segments: by coordinates, by post or by position."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from wavegrid.intake.roads.bounded_cache import BoundedCache
from wavegrid.intake.roads.index import LineIndex
from wavegrid.intake.roads.network import SegmentChain, join_segments
from wavegrid.intake.roads.parts import COMPASS_DEG, compass_word
from wavegrid.model.config.layout import RoadLayout
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import printable

Placement = tuple[tuple[str, float], ...]
"""Each segment that takes a station's reports, and the station's position on it."""

OFF_ROAD, UNKNOWN_STATION, AMBIGUOUS = "off_road", "unknown_station", "ambiguous_station"
_REMEMBERED = 50_000
_CLEARLY_NEARER = 2.0  # Another carriageway must be this many times as far from the station.
_SAME_PLACE_M = 1.0


class Location(NamedTuple):
    """What a record or a table says about where a station is. None where it says nothing."""

    road: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    heading_deg: float | None = None
    post: float | None = None
    position_m: float | None = None

    @classmethod
    def of(cls, road: str, *numbers: float) -> Self:
        return cls(road or None, *(None if math.isnan(each) else each for each in numbers))


def heading_of(text: str) -> float:
    """From degrees, or from a word such as `E`, `EB` or `eastbound`. Otherwise NaN."""
    try:
        return float(text) if 0 <= float(text) <= 360 else math.nan
    except ValueError:
        word = compass_word(text) or compass_word(f"{text}b")
        return COMPASS_DEG[word] if word else math.nan


class StationPlacer:
    """With a `table`, only the stations in it are used. `road` is for those that name none."""

    def __init__(
        self,
        layout: RoadLayout,
        max_offset_m: float,
        road: str | None = None,
        table: Mapping[str, Location] | None = None,
    ) -> None:
        self._segments = {segment.id: segment for segment in layout.segments}
        self._roads = {corridor.id: list(corridor.segments) for corridor in layout.corridors}
        self._roads |= {segment.id: [segment] for segment in layout.segments}
        self._max_offset_m, self._road, self._table = max_offset_m, road, table
        self._placed: BoundedCache[Placement | str] = BoundedCache(_REMEMBERED)
        if road is not None and road not in self._roads:
            raise WavegridError(f"road = {road!r} is not the id of a corridor or a segment")
        for station, location in (table or {}).items():
            if (fault := self.place(station, location)) in (AMBIGUOUS, "no_position"):
                remedy = "its road or heading" if fault == AMBIGUOUS else "a place"
                cause = "fits two roads" if fault == AMBIGUOUS else "cannot be placed"
                raise WavegridError(f"station {printable(station)} {cause}: give it {remedy}")
        if table and all(isinstance(self.place(*each), str) for each in table.items()):
            raise WavegridError(
                "no station in its table is on a segment: check their places, and that each "
                "road is the id of a corridor or a segment"
            )

    def place(self, station: str, location: Location) -> Placement | str:
        """The placement, or the reason why there is none."""
        if self._table is not None:
            if station not in self._table:
                return UNKNOWN_STATION
            location = self._table[station]
        if location.road and location.road not in self._roads:
            return OFF_ROAD
        if (placed := self._placed.get(location)) is None:
            self._placed.put(location, placed := self._place(location))
        return placed

    def _place(self, location: Location) -> Placement | str:
        road = location.road or self._road
        segments = self._roads[road] if road else list(self._segments.values())
        if location.position_m is not None and (road or len(segments) == 1):
            found = list(_at_position(segments, location.position_m))
        elif location.latitude is not None and location.longitude is not None:
            if abs(location.latitude) > 90 or abs(location.longitude) > 180:
                return "no_position"
            found = self._at_coordinates({segment.id for segment in segments}, location)
        elif location.post is not None:
            found = list(_at_post(segments, location.post))
        else:
            return "no_position"
        if not found:
            return OFF_ROAD
        # A station on a boundary is found on both of its segments.
        positions_m = dict(self._with_margins(*found[0]))
        if any(abs(positions_m.get(s.id, math.inf) - at_m) > _SAME_PLACE_M for s, at_m in found):
            return AMBIGUOUS
        return tuple((name, round(at_m, 2)) for name, at_m in positions_m.items())

    @cached_property
    def _lines(self) -> tuple[list[SegmentChain], LineIndex | None]:
        chains = join_segments(list(self._segments.values()))
        lines = [chain.line for chain in chains]
        return chains, LineIndex(lines, self._max_offset_m) if lines else None

    def _at_coordinates(self, allowed: set[str], location: Location) -> list[tuple[Segment, float]]:
        """The nearest point of each carriageway that is about as near as the nearest."""
        chains, index = self._lines
        if index is None:
            return []
        near = index.candidates(np.array([location.longitude]), np.array([location.latitude]))
        if location.heading_deg is not None:
            near = near[np.abs((near.azimuth_deg - location.heading_deg + 180) % 360 - 180) < 90]
        found, nearest_m = [], math.inf
        near = near[np.argsort(near.offset_m)]
        for row in np.sort(np.unique(near.line, return_index=True)[1]).tolist():
            chain, along_m = chains[near.line[row]], float(near.position_m[row])
            number = int(np.searchsorted(chain.starts_m[1:], along_m, side="right"))
            segment = chain.segments[number]
            if segment.id in allowed and near.offset_m[row] <= _CLEARLY_NEARER * nearest_m:
                nearest_m = min(nearest_m, float(near.offset_m[row]))
                at_m = min(along_m - float(chain.starts_m[number]), segment.length_m)
                found.append((segment, at_m))
        return found

    def _with_margins(self, home: Segment, position_m: float) -> Iterator[tuple[str, float]]:
        """The station's own segment, and those up and down the road whose margins reach it."""
        yield home.id, position_m
        for side in ("upstream", "downstream"):
            segment, at_m, seen = home, position_m, {home.id}
            while (other := self._segments.get(getattr(segment, side))) and other.id not in seen:
                at_m += other.length_m if side == "upstream" else -segment.length_m
                if not -other.margin_m - 0.005 <= at_m <= other.length_m + other.margin_m + 0.005:
                    break
                yield other.id, at_m
                segment = other
                seen.add(other.id)


def _at_position(segments: list[Segment], position_m: float) -> Iterator[tuple[Segment, float]]:
    for segment in segments:
        if 0 <= position_m <= segment.length_m:
            yield segment, position_m
        position_m -= segment.length_m


def _at_post(segments: list[Segment], post: float) -> Iterator[tuple[Segment, float]]:
    for segment in segments:
        if posts := segment.posts:
            share = (post - posts.start) / (posts.end - posts.start)
            if 0 <= share <= 1:
                yield segment, share * segment.length_m
