"""Helpers for reading road files: size limits, and conversion to WGS 84 degrees."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from wavegrid.intake.files.format import Content
from wavegrid.intake.roads.parts import RoadPart
from wavegrid.model.probes import Floats
from wavegrid.model.text import MAX_TEXT_BYTES, printable

MAX_ROAD_BYTES = MAX_TEXT_BYTES
MAX_PARTS = 100_000


def bounded(pieces: Iterator[bytes], content: Content) -> Iterator[bytes]:
    size = 0
    for piece in pieces:
        if (size := size + len(piece)) > MAX_ROAD_BYTES:
            raise content.report.error(
                f"it is over a road file's limit of {MAX_ROAD_BYTES:,} bytes: export only the road"
            )
        yield piece


def in_degrees(parts: list[RoadPart], declared: str | None, content: Content) -> list[RoadPart]:
    """Converts to WGS 84. `--road-crs` overrides the file's system. The default is WGS 84."""
    if not (name := content.options.road_crs or declared) or not parts:
        return parts
    try:
        system = CRS.from_user_input(name)
        transformer = Transformer.from_crs(system, 4326, always_xy=True)
    except (ProjError, ValueError):
        raise content.report.error(
            f"its coordinate system, {printable(name)}, is not known: name one with --road-crs"
        ) from None
    if system.to_epsg() == 4326 or "CRS84" in system.name:
        return parts
    content.report.note(f"the road's coordinates from {printable(system.name)}")
    points = np.column_stack(transformer.transform(*np.vstack([p.vertices for p in parts]).T))
    runs = np.split(points, np.cumsum([len(part.vertices) for part in parts])[:-1])
    return [part._replace(vertices=run) for part, run in zip(parts, runs, strict=True)]


def runs_of(shape: Any, depth: int = 4) -> Iterator[Floats]:
    """The vertices of each line in a Shapely geometry."""
    if shape is not None and shape.geom_type == "LineString" and not shape.is_empty:
        yield np.array(shape.coords)[:, :2]
    for each in getattr(shape, "geoms", ()) if depth else ():
        yield from runs_of(each, depth - 1)
