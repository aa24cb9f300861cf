"""OpenStreetMap's own XML, as its Export page and Overpass write it, and Overpass's JSON.

GDAL's reader needs the nodes before their ways, which Overpass does not keep to.
"""

from typing import Any, NoReturn

import numpy as np

from wavegrid.intake.files.format import Content, RoadFormat
from wavegrid.intake.files.geometry import bounded
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.table.xml import XmlWalk, root_tag
from wavegrid.intake.records.decode import number
from wavegrid.intake.roads.parts import RoadPart


def overpass_parts(elements: list[dict[str, Any]], report: ReadLog) -> list[RoadPart]:
    nodes = {each.get("id"): each for each in elements if each["type"] == "node"}
    ways = [e for e in elements if e["type"] == "way" and "highway" in e.get("tags", ())]
    parts = []
    for way in ways:
        points = way.get("geometry") or [nodes.get(each) for each in way.get("nodes", ())]
        # A way that leaves the exported box lacks its nodes there, and may come back into it.
        runs: list[list[tuple[float, float]]] = [[]]
        for point in points:
            if point:
                runs[-1].append((number(point.get("lon")), number(point.get("lat"))))
            else:
                runs.append([])
        parts += [RoadPart.of(np.array(run), way["tags"]) for run in runs if len(run) > 1]
    if not parts:
        lacks = "its ways have no coordinates" if ways else "it has no way tagged highway"
        raise report.error(f"{lacks}: export the road's ways, ending a query with `out geom;`")
    return parts


class _Elements(XmlWalk):
    """Collects nodes and ways in the structure of Overpass's JSON."""

    def __init__(self, report: ReadLog) -> None:
        super().__init__(report)
        self.elements: list[dict[str, Any]] = []

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("node", "way") and len(self.path) == 2:
            place = {name: attributes.get(name) for name in ("id", "lon", "lat")}
            self.elements.append({"type": tag, **place})
        elif self.path[1:] == ["way", "nd"]:
            self.elements[-1].setdefault("nodes", []).append(attributes.get("ref"))
            if "lat" in attributes:
                node = attributes | {"type": "node", "id": attributes.get("ref", "")}
                self.elements.insert(-1, node)
        elif self.path[1:] == ["way", "tag"]:
            self.elements[-1].setdefault("tags", {})[attributes.get("k", "")] = attributes.get("v")


def _read(content: Content) -> list[RoadPart]:
    walk = _Elements(content.report)
    for _ in walk.walk(bounded(content.pieces(), content), whole=True):
        pass
    return overpass_parts(walk.elements, content.report)


def _refuse(content: Content) -> NoReturn:
    raise content.report.error(
        "it is OpenStreetMap's PBF: take the road out of it, as with "
        "osmium tags-filter FILE w/highway=motorway -o road.osm"
    )


FORMATS = [
    RoadFormat(lambda content: root_tag(content.start) == "osm", _read),
    RoadFormat(
        lambda content: b"\x0a\x09OSMHeader" in content.source.head[:16], _refuse, binary=True
    ),
]
