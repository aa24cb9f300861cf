"""The carriageways in a road file, and the choice among them."""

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
from wavegrid.intake.roads.naming import (
    NamedParts,
    RoadName,
    names_in,
    parse_road_name,
    parts_named,
)
from wavegrid.intake.roads.parts import RAMP, RoadPart, split_direction
from wavegrid.model.centre_line import MAX_LINE_M, WGS84, CentreLine
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import counted, printable

MAX_ROADS_M = 4 * MAX_LINE_M
_FRAGMENT_M = 50.0
_STUB_SHARE = 0.25
_WITHIN_DEG = 80.0  # Of a compass direction. Beyond it, a road's two ways fit about as well.


class RoadFile:
    """`candidates` are the carriageways that `options.road_name` leaves, the longest first."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.report, self._reverse = ReadLog(printable(str(path), 200)), options.reverse
        self.parts = self._read(Path(path), ReadOptions(road_crs=options.road_crs))
        self._asked = asked = parse_road_name(options.road_name or "", self.parts)
        named = parts_named(asked.name, self.parts) if asked.name else NamedParts(self.parts)
        if not named.parts:
            names = listed(names_in(self.parts))
            raise self.report.error(f"no line is named {printable(asked.name)}: it has {names}")
        if named.attribute:
            self.report.note(f"the road's name from the attribute {printable(named.attribute)}")
        main = _main_lines(named.parts, asked.name)
        if others := len(named.parts) - len(main):
            self.report.note(f"ramps and lesser roads are left out: {counted(others, 'line')}")
        self._passed_over, self._all = named.passed_over, self._joined(main)
        self._by_name = {asked.name: self._all}
        self.candidates = self._selected(asked)
        if not self.candidates:
            turn = " (a line drawn against its traffic needs --reverse)" if asked.compass else ""
            raise self.report.error(
                f"no line is {printable(options.road_name or '')}: it has "
                f"{self.choices(self._all, with_direction=True)}{turn}"
            )

    def only(self) -> Carriageway:
        if len(self.candidates) > 1:
            choices = self.choices(self.candidates)
            raise self.report.error(f"it holds the lines {choices}: choose one with --road-name")
        return self.candidates[0]

    def title(self, way: Carriageway) -> str:
        """The value of `--road-name` that selects this carriageway."""
        way = way._replace(label=way.label or self._asked.name)
        for text in filter(None, (way.label, way.title)):
            found = self._selected(parse_road_name(text, self.parts))
            if len(found) == 1 and _covers(found[0], way):
                return text
        alike = self._heading(parse_road_name(way.title, self.parts))
        places = (f" line {n}" for n, each in enumerate(alike, 1) if _covers(each, way))
        return way.title + next(places, "")

    def choices(self, ways: Sequence[Carriageway], *, with_direction: bool = False) -> str:
        shown = sorted(
            f"{printable(self.title(way))} ({way.line.length_m:,.0f} m"
            + (f", {way.compass}bound)" if with_direction else ")")
            for way in ways[:12]
        )
        return ", ".join(shown) + (f" and {len(ways) - 12:,} more" if ways[12:] else "")

    def warnings(self, way: Carriageway) -> list[str]:
        found = list(self.report.warnings)
        if way.bound and way.off_deg(way.bound) > 120:
            remedy = "leave out --reverse" if self._reverse else "give --reverse"
            found.append(f"the line is called {way.bound}bound, but runs the other way: {remedy}")
        if (matching_m := self._matching_m(way)) > 2 * way.line.length_m:
            found.append(
                f"{printable(self._asked.name)} matches about {matching_m:,.0f} m of lines in this "
                f"direction, but only {way.line.length_m:,.0f} m is used, because the rest has "
                "another name, is drawn the other way or is not connected: "
                "check it with wavegrid segments --picture"
            )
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

    def _heading(self, asked: RoadName) -> list[Carriageway]:
        """The carriageways with this name and direction."""
        if asked.name not in self._by_name:
            parts = parts_named(asked.name, self.parts).parts
            self._by_name[asked.name] = (
                self._joined(_main_lines(parts, asked.name)) if parts else []
            )
        found = self._by_name[asked.name]
        if asked.compass and split_direction(asked.name)[1]:
            # In `I 35 E northbound`, the letter is not a direction.
            return [way for way in found if way.off_deg(asked.compass) <= _WITHIN_DEG]
        return [way for way in found if not asked.compass or _heads(way, asked.compass)]

    def _selected(self, asked: RoadName) -> list[Carriageway]:
        """A line that is labelled with the direction excludes much shorter ones with no label."""
        found = self._heading(asked)
        if asked.place:
            return found[asked.place - 1 : asked.place]
        labelled_m = max((w.line.length_m for w in found if asked.compass and w.bound), default=0)
        return [way for way in found if way.bound or way.line.length_m > _STUB_SHARE * labelled_m]

    def _matching_m(self, way: Carriageway) -> float:
        """The length of the lines that match the given name, in this carriageway's direction."""
        if not self._asked.name or self._asked.place:
            return 0.0
        joined_m = sum(each.line.length_m for each in self._all if _heads(each, way.compass))
        # The lines of both carriageways, or the one line for both, may be drawn the other way.
        joined_m = max(joined_m, sum(each.line.length_m for each in self._all) / 2)
        # A line with no stated direction is on either carriageway.
        return joined_m + sum(
            float(WGS84.line_length(*part.vertices.T)) * (1 if part.bound else 0.5)
            for part in self._passed_over
            if part.bound in (None, way.compass)
        )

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
        shortest_m = min(_FRAGMENT_M, found[0].line.length_m / 20)
        found = [way for way in found if way.line.length_m >= shortest_m]
        return [way.reversed() for way in found] if self._reverse else found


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


def _covers(way: Carriageway, other: Carriageway) -> bool:
    """Whether both include the same stretch, when one of them was joined from more parts."""
    for one, two in ((way, other), (other, way)):
        middle = one.line.vertices[(len(one.line.vertices) - 1) // 2 :][:2]
        if all((two.line.vertices == vertex).all(axis=1).any() for vertex in middle):
            return True
    return False


def _main_lines(parts: list[RoadPart], name: str) -> list[RoadPart]:
    """The parts without ramps. With no name, only the highest class of road."""
    main = [part for part in parts if part.rank != RAMP] or parts
    top = min(part.rank for part in main)
    return main if name else [part for part in main if part.rank == top]
