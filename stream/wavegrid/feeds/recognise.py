"""Telling a file's format from its content, and handing it to that format's reader."""

import itertools
from collections.abc import Iterator

from wavegrid.feeds import ngsim
from wavegrid.feeds.lines import line_blocks, utf8_pieces
from wavegrid.feeds.options import ReadOptions
from wavegrid.feeds.plain import read_plain
from wavegrid.feeds.report import Report
from wavegrid.feeds.source import Source
from wavegrid.feeds.table.chunk import Table
from wavegrid.feeds.table.columns import named_columns, roles_in
from wavegrid.feeds.table.delimited import DelimitedTable
from wavegrid.probes import Probes
from wavegrid.roads.fixes import Fixes

Parts = Iterator[Probes | Fixes]


def read_parts(source: Source, options: ReadOptions, report: Report) -> Parts:
    """The file's rows, some at a time: as probes along a road, or as GPS fixes."""
    pieces = utf8_pieces(source, options.encoding, report)
    first = next(pieces, b"")
    pieces = itertools.chain([first], pieces)
    named = named_columns(options.column)

    def score(names: list[str]) -> int:
        return max(len(roles_in(names, named)), ngsim.known_names(names))

    return _read_table(DelimitedTable(line_blocks(pieces, report), score, report), options, report)


def _read_table(table: Table, options: ReadOptions, report: Report) -> Parts:
    if ngsim.is_ngsim(table.header):
        return ngsim.read_ngsim(table, options, report)
    return read_plain(table, options, report)
