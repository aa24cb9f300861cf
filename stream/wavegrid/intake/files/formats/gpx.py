"""GPX 1.0 and 1.1: each track is a vehicle."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wavegrid.intake.files.format import CHOICES, Content, FileFormat
from wavegrid.intake.files.table.xml import XmlWalk, root_tag
from wavegrid.intake.records.decode import checked, number
from wavegrid.intake.roads.fixes import Fix, Fixes
from wavegrid.intake.timestamps import find_zone, read_stamp
from wavegrid.model.units import KMH

# Version 1.1 has no speed or course of its own: loggers put them in an extension.
_ROLES = {"time": "time", "speed": "speed", "course": "heading", "bearing": "heading"}
_MAX_TEXT_CHARS = 100


class _Tracks(XmlWalk):
    def __init__(self, content: Content) -> None:
        super().__init__(content.report)
        self.parser.CharacterDataHandler = self._read_text
        self._options, self._zone = content.options, find_zone(content.options.timezone)
        self._text, self._name, self._line = "", "", 0
        self._point: dict[str, str] = {}
        self._names: set[str] = set()
        self._fixes: list[Fix] = []
        self._lines: list[int] = []
        self.finished: list[Fixes] = []

    def _read_text(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:_MAX_TEXT_CHARS]

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        self._text = ""
        if tag == "trk":
            self._name = ""
        elif tag == "trkpt":
            self._point, self._line = attributes, self.parser.CurrentLineNumber

    def closed(self, tag: str) -> None:
        if tag in _ROLES and "trkpt" in self.path:
            self._point[_ROLES[tag]] = self._text.strip()
        elif tag == "name" and self.path[-1:] == ["trk"]:
            self._name = self._text.strip()
        elif tag == "trkpt":
            self._add_point()
        elif tag == "trk":
            self.finish_track()

    def _add_point(self) -> None:
        self.report.rows += 1
        stamp = read_stamp(self._point.get("time", ""), self._zone, self._options.date_order)
        latitude, longitude, speed, heading = (
            number(self._point.get(name, "").replace(",", "."))
            for name in ("lat", "lon", "speed", "heading")
        )
        time_s = stamp.time_s if stamp.has_date else math.nan
        fix = Fix(time_s, latitude, longitude, 0.0, heading % 360 if heading >= 0 else math.nan, "")
        if isinstance(reason := checked(fix), str):
            self.report.reject(reason, self._line)
        else:
            self._fixes.append(fix._replace(speed_kmh=speed * self.report.speed_factor))
            self._lines.append(self._line)

    def finish_track(self) -> None:
        track = Fixes.of(self._fixes, self._lines).by_time()
        self._fixes, self._lines = [], []
        if not len(track):
            return
        name = self._name or "track"
        name = f"{name} {len(self._names) + 1}" if name in self._names else name
        self._names.add(name)
        ids = np.full(len(track), name, object)
        self.finished.append(replace(track, speed_kmh=track.speed_kmh.round(6), vehicle_id=ids))


def _read(content: Content) -> Iterator[Fixes]:
    report, unit = content.report, content.options.speed_unit or "mps"
    content.warn_of_unused("column", "detectors", "position_unit", "time_unit", *CHOICES)
    report.format, report.speed_factor = "GPX tracks", KMH[unit]
    report.note(f"each track is a vehicle; speed in {unit}")
    tracks = _Tracks(content)
    for _ in tracks.walk(content.pieces()):
        yield from tracks.finished
        tracks.finished.clear()
    tracks.finish_track()
    yield from tracks.finished
    if not report.rows:
        raise report.error("its GPX has no track points: a planned route can be a --road")


FORMATS = [FileFormat(lambda content: root_tag(content.start) == "gpx", _read)]
