"""The interfaces of file, table and road formats. Each module of `formats/` has `FORMATS`."""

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
    """A file format for reports. Binary formats use only `source`, and are tried first."""

    fits: Callable[[Content], bool]
    read: Callable[[Content], Table | Rows]
    binary: bool = False


class TableFormat(NamedTuple):
    """A set of columns, such as NGSIM's, in any file format."""

    name: str
    """The value of `--format` that selects it."""
    fits: Callable[[list[str], ReadOptions], bool]
    read: Callable[[Table, ReadOptions, ReadLog], Rows]
    known_names: Callable[[list[str]], int]
    """Counts the column names that it recognises, to tell the header from title lines."""
    unused: Sequence[str] = ()
    """The options that it ignores."""


class RoadFormat(NamedTuple):
    """A file format for roads. These are in `formats/roads/`, which is loaded only when needed."""

    fits: Callable[[Content], bool]
    read: "Callable[[Content], list[RoadPart]]"
    binary: bool = False
