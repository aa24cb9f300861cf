"""The three kinds of format. A module of `formats/` lists its own in `FORMATS`."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from wavegrid.intake.files.lines import utf8_pieces
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.source import Source
from wavegrid.intake.files.table.chunk import Table
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.model.probes import Probes

if TYPE_CHECKING:
    from wavegrid.intake.roads.parts import RoadPart

Rows = Iterator[Probes | Fixes]
"""A file's rows, some at a time: as probes along a road, or as GPS fixes."""

OWN_COLUMNS = ("column", "detectors", "date_order", "timezone")
OWN_UNITS = ("speed_unit", "position_unit", "time_unit")
CHOICES = ("site", "lane", "period", "direction")


class Content:
    """An open file, whose start every format may look at before one of them reads it."""

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        report: ReadLog,
        score: Callable[[list[str]], int] = len,
    ) -> None:
        """`score` counts the names in a header that some format knows."""
        self.source, self.options, self.report, self.score = source, options, report, score
        self._pieces = utf8_pieces(source, options.encoding, report)

    @cached_property
    def start(self) -> bytes:
        """The first piece of the text, as UTF-8."""
        return next(self._pieces, b"")

    def pieces(self) -> Iterator[bytes]:
        return itertools.chain([self.start], self._pieces)

    def warn_of_unused(self, *options: str) -> None:
        for name in options:
            if getattr(self.options, name):
                flag = name.replace("_", "-")
                self.report.warn(f"--{flag} does not apply to this format, and is not used")


class FileFormat(NamedTuple):
    """A way to store reports. A binary one looks only at `source`, and is asked first."""

    fits: Callable[[Content], bool]
    read: Callable[[Content], Table | Rows]
    binary: bool = False


class TableFormat(NamedTuple):
    """A table's set of columns, however it is stored."""

    name: str
    """As `--format` takes it."""
    fits: Callable[[list[str], ReadOptions], bool]
    read: Callable[[Table, ReadOptions, ReadLog], Rows]
    known_names: Callable[[list[str]], int]
    """Finds the header among the lines of a title."""
    unused: Sequence[str] = ()
    """The options that mean nothing to it."""


class RoadFormat(NamedTuple):
    """A way to store roads. These are in `formats/roads/`, which is loaded only for a road."""

    fits: Callable[[Content], bool]
    read: "Callable[[Content], list[RoadPart]]"
    binary: bool = False
