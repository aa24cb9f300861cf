"""Station data of Caltrans PeMS: a report from its pages, or a file from its Clearinghouse."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from wavegrid.intake.files.counts import loop_speed_kmh
from wavegrid.intake.files.format import Content, FileFormat, Rows, TableFormat
from wavegrid.intake.files.formats.pems_stations import POSTMILES, read_stations
from wavegrid.intake.files.formats.plain import read_plain
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.table.chunk import Chunk, Table
from wavegrid.intake.files.table.columns import find_columns, named_columns, roles_in, squash
from wavegrid.intake.files.table.delimited import DelimitedTable
from wavegrid.intake.files.table.header import MAX_TITLE_LINES, split
from wavegrid.intake.files.table.names import clean_name, label, read_names
from wavegrid.intake.files.table.numbers import NumberParser
from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH

_RENAMED = {
    "5minutes": "Time",
    "30seconds": "Time",
    "freeway": "Route",
    "fwy": "Route",
    "freewayid": "Route",
}
_MAINLINE = ("ml", "mainline", "")
_FIVE_MINUTES = (
    "Timestamp,Station,District,Freeway,Direction,Lane Type,Station Length,Samples,% Observed,"
    "Total Flow (Veh/5 Minutes),Avg Occupancy,Avg Speed"
)
_RAW_LANE = ("Flow (Veh/30 Seconds)", "Occupancy", "Speed (mph)")
_TIME = re.compile(r'"?(?:[\d/.-]{6,10}|\d\d?[ -]\w{3}[ -]\d{2,4})[ T][\d:]+(?: [AP]M)?"?([,;\t|])')
_LISTED = {"position": "Abs PM", "site": "Route", "direction": "Direction"}


def _index(header: list[str], *keys: str) -> int | None:
    return next((i for i, name in enumerate(header) if squash(name) in keys), None)


def _observed(header: list[str]) -> int | None:
    marked = [name.replace("%", "pct") for name in header]
    return _index(marked, "pctobserved", "percentobserved", "observedpct")


def _is_raw(header: list[str]) -> bool:
    return _index(header, "30seconds") is not None


def _fits(header: list[str], _: ReadOptions) -> bool:
    marks = (_index(header, *POSTMILES, "lanepoints"), _observed(header))
    stations = "detector" in roles_in(header, {}) or _index(header, "5minutes") is not None
    return stations and (marks != (None, None) or _is_raw(header))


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
    loops = _loop_speeds_mph if _is_raw(table.header) else None
    if loops:
        report.note("a lane with no speed gets it from its count and occupancy")
    yield from read_plain(stations, options, report, month_first=True, loops=loops)
    report.format = "PeMS station data"
    if {"s", "w"} & stations.directions(options.direction) and not options.reverse:
        report.warn("postmiles fall in a southbound or westbound direction: give --reverse")
    if report.local_times and not options.timezone:
        report.warn(
            "PeMS times are Pacific, but are read as UTC: give --timezone America/Los_Angeles"
        )


def _loop_speeds_mph(count: Floats, occupancy: Floats) -> Floats:
    """Most PeMS stations are single loops, and the 30-second file has no speeds for those."""
    return loop_speed_kmh(count * 120, occupancy) / KMH["mph"]


class _Stations:
    """The measurements of the mainline, under the names of a plain detector table."""

    def __init__(self, table: Table, options: ReadOptions, report: ReadLog) -> None:
        self._table, self._report, self.separator = table, report, table.separator
        self.header = [_RENAMED.get(squash(name), name) for name in table.header]
        self._numbers = NumberParser(table.separator, options.decimal, report)
        self._directions: set[str] = set()
        self._listed = read_stations(options.stations) if options.stations else {}
        if (given := _index(table.header, *POSTMILES)) is not None:
            self.header[given] = "" if self._listed else "Abs PM"
        if given is not None or self._listed:
            # A county's own postmiles start again at its border.
            self.header = ["" if squash(name) == "postmile" else name for name in self.header]
        own = roles_in(self.header, {}) - {"position"}
        if "detector" in own:
            self.header += [
                name for role, name in _LISTED.items() if role in self._listed.keys() - own
            ]

    def directions(self, chosen: str | None) -> set[str]:
        return {name[:1] for name in self._directions if chosen is None or name == label(chosen)}

    def chunks(self, columns: Mapping[str, int]) -> Iterator[Chunk]:
        header, report = self._table.header, self._report
        own = {"observed": _observed(header), "kind": _index(header, "lanetype", "type")}
        wanted = {role: i for role, i in (own | {**columns}).items() if i in range(len(header))}
        from_list = self._listed.keys() - wanted.keys() if "detector" in wanted else set()
        for chunk in self._table.chunks({role: i or 0 for role, i in wanted.items()}):
            if from_list:
                ids = read_names(chunk.cells["detector"]).tolist()
                added = {
                    role: pa.array(map(self._listed[role].get, ids), _type(role))
                    for role in from_list
                }
                chunk = Chunk({**chunk.cells, **added}, chunk.lines)
            if "kind" in chunk.cells:
                mainline = np.isin(read_names(chunk.cells["kind"], label), _MAINLINE)
                report.leave_out("not_mainline", np.count_nonzero(~mainline))
                chunk = chunk[mainline]
            if "position" in from_list:
                listed = chunk.cells["position"].is_valid().to_numpy(zero_copy_only=False)
                report.leave_out("not_in_station_list", np.count_nonzero(~listed))
                chunk = chunk[listed]
            if "observed" in wanted:
                # PeMS fills in for a dead detector from its neighbours and its history.
                bare = read_names(chunk.cells["observed"], lambda cell: cell.strip(" %"))
                shares = Chunk({"share": pa.array(bare, pa.string())}, chunk.lines)
                imputed = self._numbers.read(shares, ["share"])["share"] == 0
                report.reject("not_observed", chunk.lines[imputed])
                chunk = chunk[~imputed]
            if "direction" in chunk.cells:
                self._directions.update(read_names(chunk.cells["direction"], label).tolist())
            yield chunk


def _type(role: str) -> pa.DataType:
    return pa.float64() if role == "position" else pa.string()


class _MissingHeader(NamedTuple):
    names: list[str]
    separator: str
    title_lines: int


def _missing_header(content: Content) -> _MissingHeader | None:
    """Recognises a Clearinghouse file, which has no header, by one of its first rows."""
    lines = content.start[:20_000].decode(errors="replace").split("\n")[:MAX_TITLE_LINES]
    rows = [(number, found[1]) for number, line in enumerate(lines) if (found := _TIME.match(line))]
    for number, separator in rows[:3]:
        if names := _names_for([clean_name(cell) for cell in split(lines[number], separator)]):
            above = lines[: rows[0][0]]
            has_header = any(content.score(split(line, separator)) > 1 for line in above)
            return None if has_header else _MissingHeader(names, separator, len(above))
    return None


def _names_for(fields: list[str]) -> list[str] | None:
    if re.match(r"(?i)(\d+,){3}[NSEW],[A-Z]{2},", ",".join(fields[1:])):
        names = _FIVE_MINUTES.split(",")
        return names + [""] * (len(fields) - len(names))
    lanes, extra = divmod(len(fields) - 2, 3)
    fractions = all(re.fullmatch(r"[01]?([.,]\d+)?", field) for field in fields[3::3])
    if lanes and fractions and re.fullmatch(r"\d{6,8}", fields[1]) and not (extra and fields[-1]):
        names = [f"Lane {lane + 1} {name}" for lane in range(lanes) for name in _RAW_LANE]
        return ["30 Seconds", "Station", *names]
    return None


def _with_header(content: Content) -> DelimitedTable:
    missing, pieces = _missing_header(content), content.pieces()
    assert missing
    rows = next(pieces).split(b"\n", missing.title_lines)[-1]
    first = missing.separator.join(missing.names).encode() + b"\n" + rows
    table = DelimitedTable(itertools.chain([first], pieces), content.score, content.report)
    # The 5-minute file's extra fields are unused. In the 30-second file they would be lanes.
    table.extra_fields_allowed, table.line = not _is_raw(missing.names), missing.title_lines + 1
    return table


FORMATS = [
    FileFormat(lambda content: _missing_header(content) is not None, _with_header),
    TableFormat(
        "pems",
        _fits,
        _read,
        lambda header: len(roles_in(header, {})) + (_observed(header) is not None),
        ("period",),
    ),
]
