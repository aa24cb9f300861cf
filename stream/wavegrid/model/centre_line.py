"""A centre line on the WGS 84 ellipsoid, in its direction of travel."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Geod

from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Floats

WGS84 = Geod(ellps="WGS84")
MAX_LINE_M = 5_000_000.0
_SAME_VERTEX_M = 0.05


@dataclass(frozen=True, slots=True)
class CentreLine:
    longitude: Floats
    latitude: Floats
    position_m: Floats
    """Of each vertex, along the line."""
    azimuth_deg: Floats
    """Of each edge, where it starts."""

    @classmethod
    def through(cls, vertices: ArrayLike) -> Self:
        """From rows of longitude and latitude. A repeated vertex is dropped."""
        points = np.asarray(vertices, np.float64).reshape(-1, 2)
        if not (known := np.isfinite(points).all(1)).all():
            raise WavegridError(f"vertex {known.argmin() + 1} of the line is not a pair of numbers")
        if not (np.abs(points) <= (180, 90)).all():
            swapped = (np.abs(points) <= (90, 180)).all()
            raise WavegridError(
                "the line has latitude first: write each vertex as [longitude, latitude]"
                if swapped
                else "the line's coordinates are not degrees: save it in WGS 84 (EPSG:4326)"
            )
        if len(points) > 1:
            points = points[np.append(True, _edges(points)[1] > _SAME_VERTEX_M)]
        if len(points) < 2:
            raise WavegridError("a line needs at least two different vertices")
        azimuth_deg, edge_m = _edges(points)
        if edge_m.sum() > MAX_LINE_M:
            raise WavegridError(
                f"the line is over {MAX_LINE_M / 1000:,.0f} km long: look for a misplaced vertex "
                f"near {points[edge_m.argmax() + 1].tolist()}"
            )
        return cls(points[:, 0], points[:, 1], np.append(0, edge_m.cumsum()), azimuth_deg % 360)

    @property
    def length_m(self) -> float:
        return float(self.position_m[-1])

    @property
    def vertices(self) -> Floats:
        return np.column_stack([self.longitude, self.latitude])

    def reversed(self) -> Self:
        return self.through(self.vertices[::-1])

    def at(self, position_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Longitude, latitude and heading. Beyond its ends the line goes straight on."""
        along_m = np.asarray(position_m, np.float64)
        edge = np.searchsorted(self.position_m[1:-1], along_m, side="right")
        longitude, latitude, back_deg = WGS84.fwd(
            self.longitude[edge],
            self.latitude[edge],
            self.azimuth_deg[edge],
            along_m - self.position_m[edge],
        )
        return longitude, latitude, (back_deg + 180) % 360

    def between(self, start_m: float, end_m: float) -> Floats:
        """The vertices of a part of the line."""
        inside = (self.position_m > start_m) & (self.position_m < end_m)
        ends = np.column_stack(self.at([start_m, end_m])[:2])
        return np.vstack([ends[:1], self.vertices[inside], ends[1:]])


def _edges(points: Floats) -> tuple[Floats, Floats]:
    lon, lat = points[:, 0], points[:, 1]
    azimuth_deg, _, length_m = WGS84.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])
    return np.atleast_1d(azimuth_deg), np.atleast_1d(length_m)


def apart_m(first: Floats, second: Floats) -> float:
    """Between two vertices."""
    return float(WGS84.inv(first[0], first[1], second[0], second[1])[2])
