"""Converts positions in metres to posts, and to latitude and longitude."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.outputs import Place

if TYPE_CHECKING:
    from wavegrid.model.centre_line import CentreLine

_DEGREE_DIGITS = 6  # About ten centimetres


class Places:
    """Converts the positions of one segment."""

    def __init__(self, segment: Segment) -> None:
        self._segment = segment

    def named(self, position_m: float) -> Place | None:
        """None where the segment has neither posts nor a centre line."""
        return self.at(position_m) if self._segment.posts or self.line else None

    def at(self, position_m: float) -> Place:
        posts, share = self._segment.posts, position_m / self._segment.length_m
        longitude = latitude = None
        if self.line:
            degrees = self.line.at(share * self.line.length_m)[:2]
            longitude, latitude = (round(float(each), _DEGREE_DIGITS) for each in degrees)
        return Place(
            segment=self._segment.id,
            position_m=round(position_m, 1),
            post=round(posts.at(share), 3) if posts else None,
            post_unit=posts.unit if posts else None,
            latitude=latitude,
            longitude=longitude,
        )

    @cached_property
    def line(self) -> "CentreLine | None":
        if not self._segment.centre_line:
            return None
        from wavegrid.model.centre_line import CentreLine  # pyproj is slow to import.

        try:
            return CentreLine.through(self._segment.centre_line)
        except WavegridError:
            return None  # Only `ingest` needs the line, and it says what is wrong with it.


def named_as(corridor: Corridor, whole: Segment) -> Corridor:
    """Gives the parts of a segment that was cut up its posts, centre line and own settings."""
    line, parts = Places(whole).line, []
    for part, ends_m in zip(corridor.segments, pairwise(corridor.edges_m), strict=True):
        first, last = (end_m / whole.length_m for end_m in ends_m)
        vertices = line.between(first * line.length_m, last * line.length_m) if line else None
        names = {
            "posts": whole.posts and whole.posts.between(first, last),
            "centre_line": None if vertices is None else list(map(tuple, vertices.tolist())),
            "free_flow_kmh": whole.free_flow_kmh,
            "queues": whole.queues,
        }
        parts.append(part.model_copy(update=names))
    return replace(corridor, segments=tuple(parts), queues=whole.queues)
