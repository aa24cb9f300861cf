"""Shapefile, GeoPackage, KML and GPX, through GDAL.

GDAL is given a checked copy and never the user's path, since some of the formats that it would
recognise there refer to other files and to servers.
"""

import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from wavegrid.intake.files.format import Content, RoadFormat
from wavegrid.intake.files.geometry import MAX_PARTS, bounded, in_degrees, runs_of
from wavegrid.intake.files.measures import layer_measures, with_measures
from wavegrid.intake.files.source import UNZIP_ERRORS
from wavegrid.intake.files.table.xml import XmlWalk, root_tag
from wavegrid.intake.roads.parts import RoadPart
from wavegrid.model.text import printable

_Files = dict[str, bytes]
"""By suffix. The first is the one to open."""


def _whole(read: Callable[[int], bytes], content: Content) -> bytes:
    return b"".join(bounded(iter(partial(read, 1 << 20), b""), content))


def _shapefile(content: Content) -> list[RoadPart]:
    files = {".shp": _whole(content.source.read, content)}
    for suffix in (".shx", ".dbf", ".prj", ".cpg"):
        with content.report.translating(UNZIP_ERRORS, f"cannot read its {suffix}: {{}}"):
            if file := content.source.sibling(suffix):
                files[suffix] = _whole(file.read, content)
    if ".shx" not in files:
        raise content.report.error("a shapefile needs its .shx, .dbf and .prj beside it")
    if ".dbf" not in files:
        content.report.warn("it has no .dbf beside it, so its lines have no names")
    return _through_gdal(files, "a shapefile", content)


def _geopackage(content: Content) -> list[RoadPart]:
    return _through_gdal({".gpkg": _whole(content.source.read, content)}, "a GeoPackage", content)


def _xml(content: Content) -> list[RoadPart]:
    kind, pieces = str(root_tag(content.start)), list(bounded(content.pieces(), content))
    for _ in XmlWalk(content.report).walk(iter(pieces), whole=True):
        pass
    # It is UTF-8 by now, whatever it declares.
    text = re.sub(rb"\A\s*<\?xml[^>]*>", b"", b"".join(pieces))
    return _through_gdal({f".{kind}": b'<?xml version="1.0"?>' + text}, kind.upper(), content)


def _through_gdal(files: _Files, kind: str, content: Content) -> list[RoadPart]:
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import ShapelyError

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        paths = [Path(folder, f"road{suffix}") for suffix in files]
        for path, data in zip(paths, files.values(), strict=True):
            path.write_bytes(data)
        try:
            parts = list(_parts(paths[0], content))
        except (DataSourceError, DataLayerError, ShapelyError, RuntimeError, ValueError) as error:
            cause = printable(str(error).replace(f"{folder}/", "").partition(";")[0], 200)
            raise content.report.error(f"cannot read it as {kind}: {cause}") from None
    if not parts:
        raise content.report.error("it holds no line, only points or areas: draw the road as one")
    return parts


def _parts(path: Path, content: Content) -> Iterator[RoadPart]:
    import pyogrio
    import shapely

    layers = [
        name for name, kind in pyogrio.list_layers(path) if re.search("Line|Unk|Coll", kind or "")
    ]
    for layer in layers:
        about, _, shapes, columns = pyogrio.raw.read(
            path, layer=layer, force_2d=True, max_features=MAX_PARTS + 1, datetime_as_string=True
        )
        if len(shapes) > MAX_PARTS:
            raise content.report.error(f"it has over {MAX_PARTS:,} features: export only the road")
        fields = dict(zip(about["fields"], columns, strict=True))
        parts = []
        for index, shape in enumerate(shapely.from_wkb(shapes, on_invalid="ignore")):
            tags = {field: column[index] for field, column in fields.items()}
            for run in runs_of(shape):
                part = RoadPart.of(run, tags)._replace(number=index + 1)
                if len(layers) > 1 and not part.names:
                    part = RoadPart.of(run, tags | {"name": layer})
                parts.append(part)
        parts = with_measures(parts, layer_measures(path, layer, MAX_PARTS))
        yield from in_degrees(parts, about["crs"], content)


FORMATS = [
    RoadFormat(lambda content: content.source.head[:4] == b"\0\0\x27\x0a", _shapefile, binary=True),
    RoadFormat(lambda content: content.source.head[:15] == b"SQLite format 3", _geopackage, True),
    RoadFormat(lambda content: root_tag(content.start) in ("kml", "gpx"), _xml),
]
