"""A spatial index of centre lines.

Points are placed in Earth-centred coordinates and projected onto short straight pieces of the
lines. Unlike a map projection, that has no zones and no scale error, however long the road.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from pyproj import Transformer
from scipy.spatial import KDTree

from wavegrid.model.centre_line import CentreLine
from wavegrid.model.probes import Columns, Floats

PIECE_M = 10.0
"""On a ramp of 50 m radius, such a chord is 0.25 m from the curve."""
MOST_LINES_AT_A_PLACE = 4


@dataclass(frozen=True, slots=True)
class Candidates(Columns):
    """Pairs of a point and a piece of a line that is near it."""

    row: NDArray[np.intp]
    line: NDArray[np.intp]
    position_m: Floats
    offset_m: Floats
    azimuth_deg: Floats
    on_right: NDArray[np.bool_]


class LineIndex:
    def __init__(self, lines: Sequence[CentreLine], max_offset_m: float) -> None:
        self._max_offset_m = max_offset_m
        self._reach_m = math.hypot(max_offset_m, PIECE_M / 2) + 0.5
        self._neighbours = MOST_LINES_AT_A_PLACE * (math.ceil(2 * self._reach_m / PIECE_M) - 1)
        self._neighbours = max(self._neighbours, 2 * MOST_LINES_AT_A_PLACE)
        starts, ends, positions, steps, azimuths = zip(*map(_pieces, lines), strict=True)
        self._start = np.concatenate(starts)
        self._vector = np.concatenate(ends) - self._start
        # From the Earth's centre, a piece's start points up.
        self._right = np.cross(self._vector, self._start)
        self._position_m = np.concatenate(positions)
        self._step_m = np.concatenate(steps)
        self._azimuth_deg = np.concatenate(azimuths)
        self._line = np.repeat(np.arange(len(lines)), [len(each) for each in positions])
        self._length_m = np.array([line.length_m for line in lines])
        self._tree = KDTree(self._start + self._vector / 2, balanced_tree=False)

    def near(self, longitude: Floats, latitude: Floats) -> NDArray[np.bool_]:
        """False for the points that are certainly too far from every line."""
        distance, _ = self._tree.query(
            geocentric(longitude, latitude), distance_upper_bound=self._reach_m
        )
        return np.isfinite(distance)

    def candidates(self, longitude: Floats, latitude: Floats) -> Candidates:
        """Within the offset of a line, and not beyond its ends."""
        points = geocentric(longitude, latitude)
        distance, pieces = self._tree.query(
            points, self._neighbours, distance_upper_bound=self._reach_m
        )
        row, rank = np.nonzero(np.isfinite(distance))
        piece = pieces[row, rank]
        vector, relative = self._vector[piece], points[row] - self._start[piece]
        share = _dot(relative, vector) / np.maximum(_dot(vector, vector), 1e-9)
        within = np.clip(share, 0, 1)
        aside = relative - within[:, None] * vector
        offset_m = np.sqrt(_dot(aside, aside))
        start_m, step_m, line = self._position_m[piece], self._step_m[piece], self._line[piece]
        # A point past an end would otherwise pile up on it.
        unclipped_m = start_m + share * step_m
        keep = (unclipped_m >= -0.01) & (unclipped_m <= self._length_m[line] + 0.01)
        keep &= offset_m <= self._max_offset_m
        position_m, on_right = start_m + within * step_m, _dot(aside, self._right[piece]) > 0
        columns = (row, line, position_m, offset_m, self._azimuth_deg[piece], on_right)
        return Candidates(*columns)[keep]


def _pieces(line: CentreLine) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Cuts a line into equal pieces, so that dense vertices cannot fill a neighbour query."""
    edges_m = np.linspace(0, line.length_m, math.ceil(line.length_m / PIECE_M) + 1)
    points = geocentric(*line.at(edges_m)[:2])
    azimuth_deg = line.at((edges_m[:-1] + edges_m[1:]) / 2)[2]
    return points[:-1], points[1:], edges_m[:-1], np.diff(edges_m), azimuth_deg


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->i", first, second)


@cache
def _transformer() -> Transformer:
    return Transformer.from_pipeline("+proj=cart +ellps=WGS84")


def geocentric(longitude: Floats, latitude: Floats) -> Floats:
    return np.column_stack(_transformer().transform(longitude, latitude, np.zeros(len(latitude))))
