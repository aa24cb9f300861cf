"""Reads the measures (M values) of a road file's vertices, in each format that has them."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wavegrid.intake.records.decode import dig
from wavegrid.intake.roads.measures import as_measure
from wavegrid.intake.roads.parts import RoadPart
from wavegrid.model.probes import Floats


def with_measures(parts: Sequence[RoadPart], rows: Iterable[Sequence[Any]]) -> list[RoadPart]:
    """`rows` are x, y and the measure. They are looked up by place, so their order is free.

    A vertex with two measures, as where a route's posts start again, gets none.
    """
    known: dict[tuple[float, float], float] = {}
    for x, y, given in rows:
        if known.setdefault((x, y), measure := as_measure(given)) != measure:
            known[x, y] = np.nan
    return [_measured(part, known) for part in parts] if known else list(parts)


def _measured(part: RoadPart, known: dict[tuple[float, float], float]) -> RoadPart:
    measures = np.array([known.get((x, y), np.nan) for x, y in part.vertices.tolist()])
    # A shapefile writes a huge negative number for none.
    measures[~(np.abs(measures) < 1e12)] = np.nan
    varies = len(np.unique(measures[np.isfinite(measures)])) > 1
    return part._replace(measures=measures) if varies else part


def shape_measures(shape: Any) -> Floats:
    """Rows of x, y and the measure, from one or more Shapely geometries."""
    import shapely

    rows = shapely.get_coordinates(shape, include_m=True)
    return rows[np.isfinite(rows[:, 2])]


def layer_measures(path: Path, layer: str, most: int) -> Iterator[list[float]]:
    """pyogrio keeps the measures only when it reads through Arrow."""
    import pyogrio
    import shapely

    if path.suffix in (".shp", ".gpkg"):
        about, table = pyogrio.read_arrow(path, layer=layer, columns=[], max_features=most)
        shapes = table[about["geometry_name"] or "wkb_geometry"].to_pylist()
        yield from shape_measures(shapely.from_wkb(shapes, on_invalid="ignore")).tolist()


def arcgis_measures(document: Any) -> Iterator[Sequence[Any]]:
    """In ArcGIS JSON with `hasM`, a vertex ends with its measure."""
    features = document if isinstance(document, list) else dig(document, "features")
    for feature in features if isinstance(features, list) else [document]:
        geometry = dig(feature, "geometry") or feature
        if dig(document, "hasM") or dig(geometry, "hasM"):
            for run in filter(None, dig(geometry, "paths") or []):
                yield from ((vertex[0], vertex[1], vertex[-1]) for vertex in run if vertex[2:])
