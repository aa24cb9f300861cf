"""Gives segments their mileposts or kilometre posts, from the measures of a road file's lines."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from wavegrid.intake.roads.index import geocentric
from wavegrid.intake.roads.parts import RoadPart
from wavegrid.model.centre_line import CentreLine
from wavegrid.model.config.posts import Posts, PostUnit
from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import Floats
from wavegrid.model.units import METRES

_SAME_VERTEX_M = 0.2
_MAX_GAP_M = 30.0  # Between two lines that were joined
_MAX_ERROR_M = 160.0  # Posts are read to a tenth of a mile.
_UNIT_TOLERANCE = 0.15
_POST_UNITS: dict[str, PostUnit] = {"mi": "mi", "ft": "mi", "km": "km", "m": "km"}


def with_posts(
    segments: Sequence[Segment], line: CentreLine, parts: Sequence[RoadPart]
) -> tuple[list[Segment], str | None]:
    """`segments` were cut from `line`. Also returns a note, if the line has any measures."""
    if not segments or not (spans := list(_spans(line, parts))):
        return list(segments), None
    metres_each = np.median([np.ptp(span[0]) / np.ptp(span[1]) for span in spans])
    unit = next((u for u, m in METRES.items() if abs(metres_each / m - 1) < _UNIT_TOLERANCE), None)
    if unit is None:
        return list(segments), "no posts: the road's measures fit neither miles nor kilometres"
    post_unit, start_m, placed = _POST_UNITS[unit], _position_m(line, segments[0]), []
    spans = [span * [[1], [METRES[unit] / METRES[post_unit]]] for span in spans]
    for segment in segments:
        posts = _posts(spans, start_m, segment.length_m, post_unit)
        placed.append(segment.model_copy(update={"posts": posts}))
        start_m += segment.length_m
    note = f"posts in {post_unit}, from the road's measures"
    if lacking := [segment.id for segment in placed if not segment.posts]:
        note += (
            f", but not for {len(lacking)} segment(s) such as {lacking[0]}, where the measures "
            "are missing or jump"
        )
    return placed, note


def _spans(line: CentreLine, parts: Sequence[RoadPart]) -> Iterator[Floats]:
    """For each part of the line, a row of rising positions and a row of their measures."""
    if not (parts := [part for part in parts if part.measures is not None]):
        return
    tree = KDTree(geocentric(line.longitude, line.latitude))
    by_ends = defaultdict(list)
    for part in parts:
        if part.measures is None or not (np.abs(part.vertices) <= (180, 90)).all():
            continue
        gap_m, vertex = tree.query(geocentric(*part.vertices.T))
        if gap_m.max() > _SAME_VERTEX_M:
            continue
        position_m, measures = line.position_m[vertex], part.measures
        if len(measures) == 2:
            by_ends[tuple(measures)].append(position_m[[0, -1]])
        elif np.isfinite(measures).sum() > 1:
            yield from _rising(position_m[np.isfinite(measures)], measures[np.isfinite(measures)])
    # The lines of a feature with several parts all have the whole feature's attributes.
    for ends, positions_m in by_ends.items():
        whole_m = np.array([np.min(positions_m), np.max(positions_m)])
        forwards = positions_m[0][0] < positions_m[0][1]
        yield from _rising(whole_m if forwards else whole_m[::-1], np.array(ends))


def _rising(position_m: Floats, measures: Floats) -> Iterator[Floats]:
    if np.ptp(position_m) and np.ptp(measures):
        yield np.array([position_m, measures])[:, np.argsort(position_m, kind="stable")]


def _position_m(line: CentreLine, segment: Segment) -> float:
    """Where a segment starts on the line that it was cut from."""
    points = geocentric(line.longitude, line.latitude)
    start = geocentric(*np.array(segment.centre_line)[:1].T)
    to_vertex_m = np.linalg.norm(points - start, axis=1)
    edge = np.argmin(to_vertex_m[:-1] + to_vertex_m[1:] - np.diff(line.position_m))
    return float(line.position_m[edge] + to_vertex_m[edge])


def _posts(spans: list[Floats], start_m: float, length_m: float, unit: PostUnit) -> Posts | None:
    """None unless measures cover the segment, and are evenly spaced along it."""
    end_m, points, covered_m = start_m + length_m, [], start_m
    overlapping = [s for s in spans if s[0, 0] < end_m - 1 and s[0, -1] > start_m + 1]
    for position_m, measures in sorted(overlapping, key=lambda span: span[0, 0]):
        if position_m[0] > covered_m + _MAX_GAP_M:
            return None
        covered_m, inside_m = max(covered_m, position_m[-1]), position_m.clip(start_m, end_m)
        points.append([inside_m, np.interp(inside_m, position_m, measures)])
    if not points or covered_m < end_m - _MAX_GAP_M:
        return None
    position_m, measures = np.hstack(points)
    first, last = measures[position_m.argmin()], measures[position_m.argmax()]
    even = first + (last - first) * (position_m - start_m) / length_m
    if np.abs(measures - even).max() * METRES[unit] > _MAX_ERROR_M:
        return None
    try:
        posts = Posts(unit=unit, start=round(float(first), 4), end=round(float(last), 4))
        posts.check_spans(length_m)
    except ValueError:
        return None
    return posts
