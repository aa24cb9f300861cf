"""Reads a list of PeMS stations: the Clearinghouse's metadata, or a freeway's exported list."""

import re
from pathlib import Path
from typing import Any

from wavegrid.intake.files.format import Content
from wavegrid.intake.files.formats.excel import read_workbook
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.source import open_source
from wavegrid.intake.files.table.columns import squash
from wavegrid.intake.files.table.delimited import DelimitedTable
from wavegrid.intake.files.table.names import read_names
from wavegrid.intake.files.table.numbers import NumberParser
from wavegrid.model.text import printable

POSTMILES = ("postmileabs", "abspostmile", "abspm", "absolutepostmile")
_NAMES = {
    "id": ("id", "vds", "station", "stationid", "vdsid"),
    "position": POSTMILES,
    "site": ("fwy", "freeway"),
    "direction": ("dir", "direction"),
    "kind": ("type", "lanetype"),
}
_REMEDY = "a list of PeMS stations has the columns ID and Abs PM"

Stations = dict[str, dict[str, Any]]
"""By role and station id: the postmile and, if listed, the freeway, direction and kind."""


def read_stations(path: Path) -> Stations:
    report = ReadLog(printable(str(path), 200))
    with open_source(Path(path), report, remedy="unzip the list of stations") as source:
        content = Content(source, ReadOptions(), report, lambda names: len(_columns(names)))
        if source.is_workbook:
            table = read_workbook(content)
        else:
            table = DelimitedTable(content.pieces(), content.score, report, _REMEDY)
        if not {"id", "position"} <= set(_columns(table.header)):
            raise report.error(_REMEDY)
        columns, numbers = _columns(table.header), NumberParser(table.separator, None, report)
        stations: Stations = {role: {} for role in columns if role != "id"}
        for chunk in table.chunks(columns):
            ids, miles = read_names(chunk.cells["id"]), numbers.read(chunk, ["position"])
            for role, known in stations.items():
                values = miles[role] if role in miles else read_names(chunk.cells[role])
                known.update(zip(ids, values.tolist(), strict=True))
    if not stations["position"]:
        raise report.why_nothing_is_usable()
    if "site" in stations and "direction" not in stations:
        # An exported list names the carriageway in one column, as in I880-N.
        ends = {id_: re.search(r"(?i)-([NSEW])$", name) for id_, name in stations["site"].items()}
        if any(ends.values()):
            stations["direction"] = {id_: end[1] if end else "" for id_, end in ends.items()}
    return stations


def _columns(header: list[str]) -> dict[str, int]:
    keys = [squash(name) for name in header]
    return {
        role: keys.index(key)
        for role, names in _NAMES.items()
        for key in names[::-1]
        if key in keys
    }
