"""Roads in JSON: GeoJSON, the features of an ArcGIS service, and Overpass's own JSON."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from wavegrid.intake.files.format import Content, RoadFormat
from wavegrid.intake.files.formats.roads.osm import overpass_parts
from wavegrid.intake.files.geometry import bounded, in_degrees
from wavegrid.intake.files.json_documents import is_json
from wavegrid.intake.records.decode import dig
from wavegrid.intake.roads.parts import RoadPart


def _read(content: Content) -> list[RoadPart]:
    report = content.report
    try:
        document = json.loads(b"".join(bounded(content.pieces(), content)))
    except (ValueError, RecursionError) as error:
        raise report.error(f"it is not valid JSON: {error}") from None
    try:
        elements = dig(document, "elements")
        parts = overpass_parts(elements, report) if elements else list(_parts(document))
    except (TypeError, ValueError, KeyError, OverflowError, AttributeError):
        raise report.error("its coordinates are not [longitude, latitude] pairs") from None
    if not parts:
        raise report.error("it holds no LineString, which a road's GeoJSON needs")
    arcgis = dig(document, "spatialReference", "latestWkid")
    arcgis = arcgis or dig(document, "spatialReference", "wkid")
    declared = dig(document, "crs", "properties", "name")
    if isinstance(arcgis, int):
        declared = f"{'ESRI' if arcgis > 32_767 else 'EPSG'}:{arcgis}"
    return in_degrees(parts, declared if isinstance(declared, str) else None, content)


def _parts(document: Any) -> Iterator[RoadPart]:
    features = dig(document, "features")
    for index, feature in enumerate(features if isinstance(features, list) else [document]):
        geometry = dig(feature, "geometry") or feature
        kind, coordinates = dig(geometry, "type"), dig(geometry, "coordinates")
        runs = dig(geometry, "paths") or []
        if kind in ("LineString", "MultiLineString"):
            runs = [coordinates] if kind == "LineString" else coordinates
        tags = dig(feature, "properties") or dig(feature, "attributes")
        tags = tags if isinstance(tags, dict) else {}
        tags |= tags["tags"] if isinstance(tags.get("tags"), dict) else {}
        for run in filter(None, runs):
            vertices = np.array([vertex[:2] for vertex in run], float).reshape(len(run), 2)
            yield RoadPart.of(vertices, tags)._replace(number=index + 1)


FORMATS = [RoadFormat(lambda content: is_json(content.start), _read)]
