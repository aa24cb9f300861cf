"""Roads in a table: a row for each vertex, or for each line with its geometry as WKT."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from wavegrid.intake.files.format import Content
from wavegrid.intake.files.geometry import bounded, in_degrees, runs_of
from wavegrid.intake.files.measures import shape_measures, with_measures
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.table.columns import find_columns, roles_in, squash
from wavegrid.intake.files.table.delimited import DelimitedTable
from wavegrid.intake.files.table.names import label, read_names
from wavegrid.intake.files.table.numbers import NumberParser
from wavegrid.intake.roads.measures import VERTEX_KEYS
from wavegrid.intake.roads.parts import ATTRIBUTES, RoadPart
from wavegrid.model.probes import Floats

_ORDERS = (
    "vertexpartindex", "seq", "sequence", "order", "vertex", "vertexindex", "vertexind", "vertexid",
    "vertexorder", "shapeptsequence", "pointorder", "pointindex", "index", "idx",
)  # fmt: skip
_LINE_IDS = (
    "fid", "origfid", "objectid", "id", "lineid", "linkid", "shapeid", "wayid", "osmid",
    "featureid", "segmentid", "segment", "part", "partid", "vertexpart",
)  # fmt: skip
_AXES = (("x", "y"), ("pointx", "pointy"), ("easting", "northing"), ("xcoord", "ycoord"))
_GEOMETRIES = ("wkt", "thegeom", "geometry", "geom", "shape")
_LINE_NAMES = ("route", "road", "ref", "direction")
_REMEDY = "a road needs latitude and longitude columns, or a column of WKT"


def read_table(content: Content) -> list[RoadPart]:
    def score(names: list[str]) -> int:
        own = {*_GEOMETRIES, *(y for _, y in _AXES)} & set(map(squash, names))
        return len(roles_in(names, {})) + len(own)

    report = content.report
    table = DelimitedTable(bounded(content.pieces(), content), score, report, _REMEDY)
    # Agencies' files have rows with a field too many.
    table.extra_fields_allowed = True
    keys = [squash(name) for name in table.header]
    found = {role: column.index for role, column in find_columns(table.header, {}, report).items()}
    for x, y in _AXES:
        if x in keys and y in keys:
            found = {"longitude": keys.index(x), "latitude": keys.index(y)} | found
    labels = {key: keys.index(key) for key in (*ATTRIBUTES, *_LINE_IDS) if key in keys}
    if {"latitude", "longitude"} <= set(found):
        places = {role: found[role] for role in ("longitude", "latitude")}
        if numbered := [key for key in _ORDERS if key in keys]:
            places["order"] = keys.index(numbered[0])
        if measured := [key for key in VERTEX_KEYS if key in keys]:
            labels["measure"] = keys.index(measured[0])
        parts = _from_vertices(table, places, labels, report)
    elif geometry := [keys.index(key) for key in _GEOMETRIES if key in keys]:
        others = {name: i for i, name in enumerate(table.header) if name and i != geometry[0]}
        parts = list(_from_wkt(table, others | {"wkt": geometry[0]}, report))
    else:
        raise report.error(f"{_REMEDY}: it has {listed(filter(None, table.header)) or 'no header'}")
    if not parts:
        raise report.why_nothing_is_usable()
    for reason, count in report.rejected.items():
        report.warn(f"vertices are left out: {count:,} {reason} ({report.examples[reason]})")
    return in_degrees(parts, None, content)


def _from_wkt(
    table: DelimitedTable, columns: dict[str, int], report: ReadLog
) -> Iterator[RoadPart]:
    import shapely

    for chunk in table.chunks(columns):
        cells = (chunk.cells[key].to_pylist() for key in columns)
        for line, *row in zip(chunk.lines, *cells, strict=True):
            tags = dict(zip(columns, row, strict=True))
            text = tags.pop("wkt")
            # Only a collection can nest, and so exhaust the parser's stack.
            shape = None if "COLLECTION" in text.upper() else shapely.from_wkt(text, "ignore")
            if not (runs := list(runs_of(shape))):
                report.reject("not_a_line", line, text)
            parts = [RoadPart.of(run, tags) for run in runs]
            yield from with_measures(parts, shape_measures(shape).tolist())


def _from_vertices(
    table: DelimitedTable, places: dict[str, int], labels: dict[str, int], report: ReadLog
) -> list[RoadPart]:
    numbers = NumberParser(table.separator, None, report)
    rows: list[list[float]] = []
    words: dict[str, list[str]] = {key: [] for key in labels}
    for chunk in table.chunks(places | labels):
        values = numbers.read(chunk, places)
        keep = chunk.readable(values, report)
        rows += np.column_stack([*values.values(), chunk.lines])[keep].tolist()
        for key in labels:
            words[key] += read_names(chunk.cells[key], label)[keep].tolist()
    measures = [(*row[:2], each) for row, each in zip(rows, words.pop("measure", []), strict=False)]
    words = {key: each for key, each in words.items() if key in _LINE_NAMES or _marks_lines(each)}
    groups: dict[tuple[Any, ...], list[list[float]]] = {}
    for row, *names in zip(rows, *words.values(), strict=True):
        groups.setdefault(tuple(names), []).append(row)
    for group in [group for group, each in groups.items() if len(each) == 1 < len(groups)]:
        report.reject("not_on_a_line", int(groups.pop(group)[0][-1]), " ".join(group).strip())
    parts = [
        RoadPart.of(run, dict(zip(words, group, strict=True)))
        for group, each in groups.items()
        for run in _runs(np.array(each), report)
    ]
    return with_measures(parts, measures)


def _marks_lines(values: Sequence[str]) -> bool:
    """Whether a column identifies lines, rather than single vertices."""
    sizes = Counter(values)
    shared = [size for size in sizes.values() if size > 1]
    return (len(sizes) == 1 or len(shared) > 1) and sum(shared) >= 0.8 * len(values)


def _runs(rows: Floats, report: ReadLog) -> list[Floats]:
    """The third column is the vertex's number where the table has one, and else its line."""
    rows = rows[np.append(True, np.diff(rows[:, :3], axis=0).any(axis=1))]
    order = rows[:, 2]
    if len(np.unique(order)) == len(order):
        return [rows[np.argsort(order), :2]]
    edges = [0, *np.flatnonzero(np.diff(order) < 0) + 1, len(rows)]
    runs = [rows[start:end] for start, end in itertools.pairwise(edges)]
    if len(runs) > 1 and any(len(run) < 2 or run[0, 2] != order.min() for run in runs):
        raise report.error(
            f"its vertex numbers repeat, as at line {runs[1][0, -1]:.0f}, so it holds several "
            "lines: add a column line_id, or sort the rows by line and number"
        )
    return [run[:, :2] for run in runs]
