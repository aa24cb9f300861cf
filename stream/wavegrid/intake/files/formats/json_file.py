"""Files of JSON: ODE records, or plain objects that are read as the rows of a table."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from wavegrid.intake.files.format import Content, FileFormat, Rows
from wavegrid.intake.files.formats.bsm import read_records
from wavegrid.intake.files.formats.plain import is_complete
from wavegrid.intake.files.json_documents import Documents, is_json, read_documents
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.table.chunk import MAX_NESTING, Chunk
from wavegrid.intake.files.table.columns import named_columns, role_of, roles_in
from wavegrid.intake.records.ode import is_ode
from wavegrid.model.text import printable

_ROWS_AT_ONCE = 20_000
_SAMPLED_OBJECTS = 100
_Object = dict[str, Any]


def _read(content: Content) -> "JsonTable | Rows":
    report, named = content.report, named_columns(content.options.column)
    documents = read_documents(content.pieces(), report)
    for depth in range(MAX_NESTING + 1):
        sample = list(itertools.islice(documents, _SAMPLED_OBJECTS))
        objects = [document for _, document in sample]
        documents = itertools.chain(sample, documents)
        if not objects:
            raise report.why_nothing_is_usable()
        header = list(dict.fromkeys(name for each in objects for name, _ in _leaves(each)))
        # A measurement that is null in some objects is still read from its `value` in the others.
        with_value = {name.removesuffix(".value") for name in header if name.endswith(".value")}
        header = [name for name in header if name not in with_value]
        whole = is_complete(header, content.options)
        overruled = content.options.format == "table" or (whole and "time" in named)
        if any(map(is_ode, objects)) and not overruled:
            return read_records(documents, content)
        if whole or depth == MAX_NESTING or not (path := _list_of_reports(objects, content)):
            break
        report.note(f"reports from the list {printable(path)}")
        report.inside_list = True
        # The id of a whole API response is not a vehicle id.
        documents = _items(documents, path, named, report, own_id=len(objects) > 1 or depth > 0)
    report.note("stored as JSON")
    return JsonTable(header, documents, report)


def _list_of_reports(objects: list[_Object], content: Content) -> str | None:
    """The path of the list whose objects have the most known names, or lists of their own."""
    scores: dict[str, int] = {}
    for path, value in (leaf for each in objects for leaf in _leaves(each)):
        if _holds_objects(value):
            scores[path] = max(scores.get(path, 0), min(_score(value[0], content, MAX_NESTING), 4))
    best = [path for path, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]] > 2:
        raise content.report.error(f"it holds the lists {listed(best)}: keep only one")
    return best[0] if best else None


def _holds_objects(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _score(item: _Object, content: Content, depth: int) -> int:
    leaves = dict(_leaves(item))
    lists = [value for value in leaves.values() if _holds_objects(value) and depth]
    inner = max((_score(value[0], content, depth - 1) for value in lists), default=0)
    return 4 if is_ode(item) else content.score(list(leaves)) + inner


def _items(
    documents: Documents, path: str, named: Mapping[str, str], report: ReadLog, *, own_id: bool
) -> Documents:
    """Yields a list's items. Each inherits missing fields, such as a trip id, from its parent."""
    for line, document in documents:
        outer = dict(_leaves(document))
        items = outer.pop(path, None)
        if not isinstance(items, list):
            report.reject("no_list_of_reports", line)
            continue
        report.rows += len(items) - 1
        own = dict(_leaves(items[0])) if _holds_objects(items) else {}
        # An item's plain `id` may be its number, and does not hide its parent's vehicle id.
        names = [name for name in own if name.lower() != "id"]
        taken = roles_in(names, named) | {None, "count", "source", "interval"}
        shared = {
            name: value
            for name, value in outer.items()
            if not isinstance(value, list)
            and (role_of(name) not in taken or name in named.values())
            and (name.lower() != "id" or (own_id and len(names) == len(own)))
        }
        for item in items:
            if isinstance(item, dict):
                yield line, shared | item
            else:
                report.reject("not_an_object", line)


class JsonTable:
    """An object is a row, or several where its values are lists, as in a batch of probes."""

    separator = ","

    def __init__(self, header: list[str], documents: Documents, report: ReadLog) -> None:
        self.header, self._documents, self._report = header, documents, report

    def chunks(self, columns: Mapping[str, int]) -> Iterator[Chunk]:
        rows = self._rows([self.header[index] for index in columns.values()])
        while batch := list(itertools.islice(rows, _ROWS_AT_ONCE)):
            lines, *cells = zip(*batch, strict=True)
            arrays = [pa.array(map(_cell, column), pa.string()) for column in cells]
            yield Chunk(dict(zip(columns, arrays, strict=True)), np.array(lines))

    def _rows(self, names: list[str]) -> Iterator[tuple[Any, ...]]:
        for line, document in self._documents:
            values = list(map(dict(_leaves(document)).get, names))
            lengths = {len(value) for value in values if isinstance(value, list)} or {1}
            if "control" in document:
                self._report.leave_out("control_message", 1)
            elif len(lengths) > 1:
                self._report.reject("unequal_lists", line)
            else:
                rows = lengths.pop()
                self._report.rows += rows - 1
                spread = [v if isinstance(v, list) else [v] * rows for v in [line, *values]]
                yield from zip(*spread, strict=True)


def _leaves(document: _Object, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in document.items():
        if isinstance(value, dict) and prefix.count(".") < MAX_NESTING:
            yield from _leaves(value, f"{prefix}{name}.")
        elif name == "coordinates" and document.get("type") == "Point" and isinstance(value, list):
            yield from ((f"{prefix}{name}.{axis}", each) for axis, each in enumerate(value[:2]))
        else:
            yield prefix + name, value


def _cell(value: Any) -> str:
    return "" if value is None or isinstance(value, list | dict) else str(value)


FORMATS = [FileFormat(lambda content: is_json(content.start), _read)]
