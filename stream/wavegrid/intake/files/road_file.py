"""The carriageways in a road file, and the choice among them."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from wavegrid.intake.files.format import Content, RoadFormat
from wavegrid.intake.files.formats.roads.vertices import read_table
from wavegrid.intake.files.geometry import MAX_PARTS
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.registry import recognise
from wavegrid.intake.files.source import open_source
from wavegrid.intake.roads.joining import Carriageway, doubles_back, join_parts
from wavegrid.intake.roads.parts import RAMP, RoadPart, compass_word, key_of
from wavegrid.model.centre_line import MAX_LINE_M, CentreLine
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import counted, printable

MAX_ROADS_M = 4 * MAX_LINE_M
_FRAGMENT_M = 50.0
_WITHIN_DEG = 80.0  # Of a compass direction. Beyond it, a road's two ways fit about as well.


class RoadFile:
    """`candidates` are the carriageways that `options.road_name` leaves, the longest first."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.report, self._reverse = ReadLog(printable(str(path), 200)), options.reverse
        self.parts = self._read(Path(path), ReadOptions(road_crs=options.road_crs))
        self._name, compass, place = _parse_road_name(options.road_name or "", self.parts)
        found = self._joined(self._named(self._name))
        self._all = found = [each.reversed() for each in found] if options.reverse else found
        if compass:
            found = [each for each in found if _heads(each, compass)]
        self.candidates = found[place - 1 : place] if place else found
        if not self.candidates:
            turn = " (a line drawn against its traffic needs --reverse)" if compass else ""
            raise self.report.error(
                f"no line is {printable(options.road_name or '')}: it has "
                f"{self.choices(self._all)}{turn}"
            )

    def only(self) -> Carriageway:
        if len(self.candidates) > 1:
            choices = self.choices(self.candidates)
            raise self.report.error(f"it holds the lines {choices}: choose one with --road-name")
        return self.candidates[0]

    def title(self, way: Carriageway) -> str:
        """The value of `--road-name` that selects this carriageway."""
        name = way.label
        same_name = [each for each in self._all if not name or name == each.label]
        if name and len(same_name) == 1:
            return name
        alike = [each for each in same_name if _heads(each, way.compass)]
        place = next((f" line {n}" for n, each in enumerate(alike, 1) if each is way), "")
        return way.title + (place if len(alike) > 1 else "")

    def choices(self, ways: Sequence[Carriageway]) -> str:
        return listed(sorted(map(self.title, ways[:12])) + [""] * len(ways[12:]))

    def warnings(self, way: Carriageway) -> list[str]:
        found = list(self.report.warnings)
        if way.bound and way.off_deg(way.bound) > 120:
            remedy = "leave out --reverse" if self._reverse else "give --reverse"
            found.append(f"the line is called {way.bound}bound, but runs the other way: {remedy}")
        if way.renamed:
            found.append(f"{listed(way.names)} are joined as one road: --road-name takes one alone")
        if way.forks:
            found.append(
                f"the straighter way is taken at {counted(way.forks, 'fork')}: check it with "
                "wavegrid segments --picture"
            )
        if doubles_back(way.line):
            found.append(
                "the line runs back beside itself, as if it held both carriageways: "
                "give each its own name"
            )
        return [f"{self.report.name}: {warning}" for warning in found]

    def _read(self, path: Path, options: ReadOptions) -> list[RoadPart]:
        with open_source(path, self.report, remedy="unzip the one that is the road") as source:
            content = Content(source, options, self.report)
            if source.is_workbook:
                raise self.report.error("it is an Excel workbook: save the vertices as CSV")
            drawing = recognise(RoadFormat, content)
            parts = drawing.read(content) if drawing else read_table(content)
        if len(parts) > MAX_PARTS:
            raise self.report.error(f"it has over {MAX_PARTS:,} lines: export only the road")
        return parts

    def _named(self, wanted: str) -> list[RoadPart]:
        """The parts with this name, without ramps. With no name, the highest class of road."""
        parts = _parts_named(wanted, self.parts) if wanted else self.parts
        if not parts:
            names = listed(dict.fromkeys(part.name or f"#{part.number}" for part in self.parts))
            raise self.report.error(f"no line is named {printable(wanted)}: it has {names}")
        main = [part for part in parts if part.rank != RAMP] or parts
        top = min(part.rank for part in main)
        main = main if wanted else [part for part in main if part.rank == top]
        if others := len(parts) - len(main):
            self.report.note(f"ramps and lesser roads are left out: {counted(others, 'line')}")
        return main

    def _joined(self, parts: list[RoadPart]) -> list[Carriageway]:
        # A layer may hold a line twice, and a line of no length.
        parts = list({(part.name, part.vertices.tobytes()): part for part in parts}.values())
        parts = [each for each in parts if not _is_a_point(each)] or parts
        try:
            lines = [CentreLine.through(part.vertices) for part in parts]
            if sum(line.length_m for line in lines) > MAX_ROADS_M:
                raise WavegridError(f"it has over {MAX_ROADS_M / 1000:,.0f} km: give --road-name")
            found = join_parts(parts, lines)
        except WavegridError as error:
            remedy = ", or name their system with --road-crs" if "not degrees" in str(error) else ""
            raise self.report.error(f"{error}{remedy}") from None
        return [
            w for w in found if w.line.length_m >= min(_FRAGMENT_M, found[0].line.length_m / 20)
        ]


def read_road(
    path: Path, name: str | None = None, *, reverse: bool = False
) -> tuple[CentreLine, list[str]]:
    """The line, and warnings about it. `name` chooses among several lines."""
    file = RoadFile(path, ReadOptions(road_name=name, reverse=reverse))
    return file.only().line, file.warnings(file.only())


def _is_a_point(part: RoadPart) -> bool:
    return bool((abs(part.vertices - part.vertices[0]) < 1e-6).all())


def _heads(way: Carriageway, compass: str) -> bool:
    return way.bound == compass if way.bound else way.off_deg(compass) <= _WITHIN_DEG


def _parts_named(wanted: str, parts: list[RoadPart]) -> list[RoadPart]:
    """Finds parts by whole name, else by one attribute, else by whole words, else by substring."""
    key, words = key_of(wanted), re.compile(rf"(?i)(?<!\w){re.escape(wanted)}(?!\w)")
    for matches in (
        lambda part: (part.name or f"#{part.number}").casefold() == wanted.casefold(),
        lambda part: key in part.routes or key in map(key_of, part.names),
        lambda part: words.search(part.name),
        lambda part: wanted.casefold() in part.name.casefold(),
    ):
        if found := list(filter(matches, parts)):
            return found
    return []


def _parse_road_name(wanted: str, parts: list[RoadPart]) -> tuple[str, str | None, int | None]:
    """The name, compass direction and place in `I 80 eastbound line 2`. Each may be missing."""
    names = Counter(part.name.casefold() for part in parts)
    place = None
    if not names[wanted.casefold()] and (found := re.search(r"(?i) line ([1-9]\d{0,5})$", wanted)):
        wanted, place = wanted[: found.start()], int(found[1])
    rest, _, last = wanted.strip().rpartition(" ")
    # "East" may be a line's own name, but in "East Freeway" it is not a direction of travel.
    own = any(name == wanted.casefold() or name.endswith(f" {wanted.casefold()}") for name in names)
    if own or not (compass := compass_word(last)):
        return wanted, None, place
    return rest, compass, place
