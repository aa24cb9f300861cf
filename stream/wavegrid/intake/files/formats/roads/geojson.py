"""Roads in JSON: GeoJSON, the features of an ArcGIS service, and Overpass's own JSON."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from wavegrid.intake.files.format import Content, RoadFormat
from wavegrid.intake.files.formats.roads.osm import overpass_parts
from wavegrid.intake.files.geometry import bounded, in_degrees
from wavegrid.intake.files.json_documents import is_json
from wavegrid.intake.files.measures import arcgis_measures, with_measures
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
        parts = with_measures(parts, arcgis_measures(document))
    except (TypeError, ValueError, KeyError, OverflowError, AttributeError):
        raise report.error("its coordinates are not [longitude, latitude] pairs") from None
    if dig(document, "type") == "Topology":
        raise report.error("it is TopoJSON: convert it to GeoJSON, as with ogr2ogr")
    if not parts:
        raise report.error("it holds no LineString, which a road's GeoJSON needs")
    if any(dig(document, *at, "exceededTransferLimit") for at in ((), ("properties",))):
        report.warn("the ArcGIS service returned only some of its lines: query for the road alone")
    if curved := sum(bool(dig(each, "geometry", "curvePaths")) for each in _features(document)):
        report.warn(f"{curved:,} curved lines are left out: query with returnTrueCurves=false")
    return in_degrees(parts, _declared_system(document), content)


def _features(document: Any) -> list[Any]:
    features = document if isinstance(document, list) else dig(document, "features")
    return features if isinstance(features, list) else [document]


def _declared_system(document: Any) -> str | None:
    """ArcGIS declares it for the whole document or in each geometry, by number or as WKT."""
    arcgis = dig(document, "spatialReference")
    arcgis = arcgis or dig(_features(document)[0], "geometry", "spatialReference")
    if re.fullmatch(r"[0-9]{1,7}", code := str(dig(arcgis, "latestWkid") or dig(arcgis, "wkid"))):
        return f"{'ESRI' if int(code) > 32_767 else 'EPSG'}:{code}"
    declared = dig(arcgis, "wkt") or dig(document, "crs", "properties", "name")
    return declared if isinstance(declared, str) else None


def _parts(document: Any) -> Iterator[RoadPart]:
    for index, feature in enumerate(_features(document)):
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
