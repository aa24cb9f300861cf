"""Discovers the formats in `formats/`, and selects one by a file's content."""

import importlib
import pkgutil
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TypeVar

from wavegrid.intake.files.format import Content, FileFormat, RoadFormat, Rows, TableFormat
from wavegrid.intake.files.formats import plain
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.source import Source
from wavegrid.intake.files.table.columns import named_columns, roles_in
from wavegrid.intake.files.table.delimited import DelimitedTable
from wavegrid.intake.files.table.xml import root_tag
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import printable

_Kind = TypeVar("_Kind", FileFormat, TableFormat, RoadFormat)
_ByContent = TypeVar("_ByContent", FileFormat, RoadFormat)


def formats(kind: type[_Kind]) -> list[_Kind]:
    package = "wavegrid.intake.files.formats" + (".roads" if kind is RoadFormat else "")
    return [each for each in _declared(package) if isinstance(each, kind)]


@cache
def _declared(package: str) -> list[object]:
    listing = pkgutil.iter_modules(importlib.import_module(package).__path__)
    modules = (importlib.import_module(f"{package}.{module.name}") for module in listing)
    return [each for module in modules for each in getattr(module, "FORMATS", ())]


def recognise(kind: type[_ByContent], content: Content) -> _ByContent | None:
    """The format that fits the content. None for delimited text, which has no signature."""
    binary_first = sorted(formats(kind), key=lambda each: not each.binary)
    found = next((each for each in binary_first if each.fits(content)), None)
    if found is None and (root := root_tag(content.start)) is not None:
        remedy = "GeoJSON" if kind is RoadFormat else "CSV"
        raise content.report.error(f"XML of <{printable(root)}> is not read: save it as {remedy}")
    return found


def read_parts(source: Source, options: ReadOptions, report: ReadLog) -> Rows:
    layouts, named = formats(TableFormat), named_columns(options.column)
    asked = _asked_for(options.format, layouts)

    def score(names: list[str]) -> int:
        return max(len(roles_in(names, named)), *(each.known_names(names) for each in layouts))

    content = Content(source, options, report, score)
    if storage := recognise(FileFormat, content):
        table = storage.read(content)
    else:
        table = DelimitedTable(content.pieces(), score, report)
    if options.sheet and not source.is_workbook:
        content.warn_of_unused("sheet")
    if isinstance(table, Iterator):
        content.warn_of_unused("format", "stations")
        return table
    layout = asked or _guess(table.header, options, layouts)
    content.warn_of_unused(*layout.unused)
    return layout.read(table, options, report)


def _asked_for(name: str | None, layouts: Sequence[TableFormat]) -> TableFormat | None:
    by_name = {each.name: each for each in layouts}
    if name is not None and name.lower() not in by_name:
        raise WavegridError(f"--format {printable(name)} must be one of {', '.join(by_name)}")
    return by_name.get((name or "").lower())


def _guess(header: list[str], options: ReadOptions, layouts: Sequence[TableFormat]) -> TableFormat:
    """Guesses the table's format. One that ignores a given `--column` or `--detectors` loses."""
    flags = {name for name in ("column", "detectors") if getattr(options, name)}
    for layout in layouts:
        overruled = flags.intersection(layout.unused) and plain.is_complete(header, options)
        if layout is not plain.TABLE and layout.fits(header, options) and not overruled:
            return layout
    return plain.TABLE
