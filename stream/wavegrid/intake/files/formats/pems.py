"""Station data of Caltrans PeMS: a report from its pages, or the Clearinghouse's 5-minute file."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from wavegrid.intake.files.format import Content, FileFormat, Rows, TableFormat
from wavegrid.intake.files.formats.plain import read_plain
from wavegrid.intake.files.lines import utf8_pieces
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.source import open_source
from wavegrid.intake.files.table.chunk import Chunk, Table
from wavegrid.intake.files.table.columns import find_columns, named_columns, roles_in, squash
from wavegrid.intake.files.table.delimited import DelimitedTable
from wavegrid.intake.files.table.names import label, read_names
from wavegrid.intake.files.table.numbers import NumberParser
from wavegrid.model.text import printable

_POSTMILES = ("postmileabs", "abspostmile", "abspm", "absolutepostmile")
_RENAMED = {"5minutes": "Time", "freeway": "Route", "fwy": "Route", "freewayid": "Route"}
_MAINLINE = ("ml", "mainline", "")
_CLEARINGHOUSE = (
    "Timestamp,Station,District,Freeway,Direction,Lane Type,Station Length,Samples,% Observed,"
    "Total Flow (Veh/5 Minutes),Avg Occupancy,Avg Speed"
)
_CLEARINGHOUSE_ROW = rb"[\d/.-]{6,10}[ T][\d:]+(?: [AP]M)?([,;\t|])(?:\d+\1){3}[NSEW]\1[A-Z]{2}\1"


def _index(header: list[str], *keys: str) -> int | None:
    return next((i for i, name in enumerate(header) if squash(name) in keys), None)


def _observed(header: list[str]) -> int | None:
    marked = [name.replace("%", "pct") for name in header]
    return _index(marked, "pctobserved", "percentobserved", "observedpct")


def _fits(header: list[str], _: ReadOptions) -> bool:
    marks = (_index(header, *_POSTMILES, "lanepoints"), _observed(header))
    stations = "detector" in roles_in(header, {}) or _index(header, "5minutes") is not None
    return stations and marks != (None, None)


def _read(table: Table, options: ReadOptions, report: ReadLog) -> Rows:
    stations = _Stations(table, options, report)
    columns = find_columns(stations.header, named_columns(options.column), report)
    if not {"position", "latitude"} & set(columns):
        raise report.error(
            "it is PeMS station data with no Abs PM: give the district's station metadata with "
            "--stations FILE, or export the Spatial report of a freeway"
        )
    if "speed" in columns and not columns["speed"].unit:
        options = replace(options, speed_unit=options.speed_unit or "mph")
    report.stamped_at_start = True
    yield from read_plain(stations, options, report, month_first=True)
    report.format = "PeMS station data"
    if {"s", "w"} & stations.directions(options.direction) and not options.reverse:
        report.warn("postmiles fall in a southbound or westbound direction: give --reverse")


class _Stations:
    """The measurements of the mainline, under the names of a plain detector table."""

    def __init__(self, table: Table, options: ReadOptions, report: ReadLog) -> None:
        self._table, self._report, self.separator = table, report, table.separator
        self.header = [_RENAMED.get(squash(name), name) for name in table.header]
        self._numbers = NumberParser(table.separator, options.decimal, report)
        self._directions: set[str] = set()
        self._postmiles = _postmiles(options.stations) if options.stations else None
        if (given := _index(table.header, *_POSTMILES)) is not None:
            self.header[given] = "" if self._postmiles else "Abs PM"
        if given is not None or self._postmiles:
            # A county's own postmiles start again at its border.
            self.header = ["" if squash(name) == "postmile" else name for name in self.header]
        self.header += ["Abs PM"] if self._postmiles else []

    def directions(self, chosen: str | None) -> set[str]:
        return {name[:1] for name in self._directions if chosen is None or name == label(chosen)}

    def chunks(self, columns: Mapping[str, int]) -> Iterator[Chunk]:
        header, report = self._table.header, self._report
        own = {"observed": _observed(header), "kind": _index(header, "lanetype", "type")}
        wanted = {role: i for role, i in (own | {**columns}).items() if i in range(len(header))}
        for chunk in self._table.chunks({role: i or 0 for role, i in wanted.items()}):
            if "kind" in wanted:
                mainline = np.isin(read_names(chunk.cells["kind"], label), _MAINLINE)
                report.leave_out("not_mainline", np.count_nonzero(~mainline))
                chunk = chunk[mainline]
            if "observed" in wanted:
                # PeMS fills in for a dead detector from its neighbours and its history.
                bare = read_names(chunk.cells["observed"], lambda cell: cell.strip(" %"))
                shares = Chunk({"share": pa.array(bare, pa.string())}, chunk.lines)
                imputed = self._numbers.read(shares, ["share"])["share"] == 0
                report.reject("not_observed", chunk.lines[imputed])
                chunk = chunk[~imputed]
            if "direction" in wanted:
                self._directions.update(read_names(chunk.cells["direction"], label).tolist())
            if self._postmiles and "detector" in wanted:
                places = [self._postmiles.get(id_) for id_ in read_names(chunk.cells["detector"])]
                chunk = Chunk(
                    {**chunk.cells, "position": pa.array(places, pa.float64())}, chunk.lines
                )
            yield chunk


def _postmiles(path: Path) -> dict[str, float]:
    """Each station's postmile, from the Clearinghouse's station metadata."""
    report = ReadLog(printable(str(path), 200))

    def places(names: list[str]) -> dict[str, int]:
        found = {"id": _index(names, "id", "vds", "station"), "pm": _index(names, *_POSTMILES)}
        return {role: index for role, index in found.items() if index is not None}

    remedy = "PeMS's station metadata has the columns ID and Abs_PM"
    with open_source(Path(path), report) as source:
        pieces = utf8_pieces(source, None, report)
        table = DelimitedTable(pieces, lambda names: len(places(names)) // 2, report, remedy)
        if len(columns := places(table.header)) < 2:
            raise report.error(remedy)
        numbers = NumberParser(table.separator, None, report)
        postmiles: dict[str, float] = {}
        for chunk in table.chunks(columns):
            miles = numbers.read(chunk, ["pm"])["pm"].tolist()
            postmiles |= dict(zip(read_names(chunk.cells["id"]), miles, strict=True))
    if not postmiles:
        raise report.why_nothing_is_usable()
    return postmiles


def _with_header(content: Content) -> DelimitedTable:
    """Adds a header to a Clearinghouse file, which has none."""
    found = re.match(_CLEARINGHOUSE_ROW, content.start)
    assert found
    names, first_row = _CLEARINGHOUSE.encode().split(b","), content.start.partition(b"\n")[0]
    names += [b""] * (first_row.count(found[1]) + 1 - len(names))
    pieces = content.pieces()
    pieces = itertools.chain([found[1].join(names) + b"\n" + next(pieces)], pieces)
    table = DelimitedTable(pieces, content.score, content.report)
    table.extra_fields_allowed, table.line = True, 1
    return table


FORMATS = [
    FileFormat(lambda content: bool(re.match(_CLEARINGHOUSE_ROW, content.start)), _with_header),
    TableFormat(
        "pems",
        _fits,
        _read,
        lambda header: len(roles_in(header, {})) + (_observed(header) is not None),
        ("period",),
    ),
]
