"""Derives a service's segments and ingest settings from a sample of its feed."""

import re
import unicodedata
from typing import Any

from wavegrid.intake.files.extent import extent_m, fit_segment
from wavegrid.intake.files.survey import FeedSurvey, SurveyedRoad
from wavegrid.intake.roads.cut import cut_line
from wavegrid.intake.roads.posts import with_posts
from wavegrid.model.centre_line import CentreLine
from wavegrid.model.config.ingest import MAX_OFFSET_M, FieldMapping, IngestSettings
from wavegrid.model.config.segment import DEFAULT_MARGIN_M, Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import printable
from wavegrid.model.units import KMH

OWN_TOPIC = "gps.reports"
_LENGTH_M, _CELL_M = 3000.0, 25.0


def segments_for(
    found: FeedSurvey, name: str | None, length_m: float | None, cell_m: float | None
) -> list[list[Segment]]:
    """The segments of each road. An end with no data for a segment's length is left out."""
    groups = []
    taken: set[str] = set()
    for road in found.roads:
        if road.way is None:
            groups.append(
                [fit_segment(road.probes.position_m, length_m, cell_m, name=name or "road")]
            )
            continue
        stem = _slug(road.title)
        if name:
            stem = f"{name}-{road.way.compass}bound" if len(found.roads) > 1 else name
        stem += f"-line{len(taken) + 1}" if stem in taken else ""
        taken.add(stem)
        line = _with_data(road, road.way.line, length_m or _LENGTH_M, found)
        grid = (length_m or _LENGTH_M, cell_m or _CELL_M)
        pattern = fit_segment(line.position_m, *grid, name=stem, margin_m=DEFAULT_MARGIN_M)
        parts = found.placer.file.parts if found.placer else []
        segments, note = with_posts(cut_line(line, pattern), road.way.line, parts)
        if note:
            found.report.note(note)
        groups.append(segments)
    return groups


def _slug(title: str) -> str:
    return "-".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", title).lower()))[:80]


def _with_data(
    road: SurveyedRoad, line: CentreLine, length_m: float, found: FeedSurvey
) -> CentreLine:
    first_m, last_m = extent_m(road.probes.position_m)
    start_m = first_m // 100 * 100 if first_m > length_m else 0.0
    end_m = last_m // 100 * 100 + 100 if line.length_m - last_m > length_m else line.length_m
    if not start_m and end_m == line.length_m:
        return line
    found.report.note(
        f"only {start_m:,.0f} to {end_m:,.0f} m of {printable(road.title)} has data, and is "
        "configured (wavegrid segments cuts a whole road)"
    )
    return CentreLine.through(line.between(start_m, min(end_m, line.length_m)))


def ingest_for(found: FeedSurvey, topic: str | None) -> IngestSettings | None:
    """The ingest settings. None for a feed that has positions, and so sends probes directly."""
    if found.placer is None:
        return None
    if topic is not None and not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
        raise WavegridError("--topic may have only letters, digits, dots, dashes and underscores")
    offset_m = found.options.max_offset_m or MAX_OFFSET_M
    if found.report.holds_bsms:
        return IngestSettings(topic=topic or IngestSettings().topic, max_offset_m=offset_m)
    return IngestSettings(
        topic=topic or OWN_TOPIC, format="json", fields=_fields(found), max_offset_m=offset_m
    )


def _fields(found: FeedSurvey) -> FieldMapping:
    report, zone = found.report, found.options.timezone
    columns = report.columns
    if not columns:
        report.warn(f"{report.format} name no fields: send records with those of [ingest.fields]")
        columns = {role: role for role in ("time", "latitude", "longitude", "speed", "heading")}
        columns["vehicle"] = "vehicle_id"
    if "speed" not in columns:
        report.warn("on Kafka, speeds are not calculated from movement: send them in speed_kmh")
        columns = columns | {"speed": "speed_kmh"}
    if report.local_times and not zone:
        report.warn("the times name no zone, and are taken as UTC: if not, give --timezone")
    counted = report.time_unit in ("s", "ms", "us", "ns")
    if "date" in columns or (report.time_unit and not counted):
        report.warn(f"on Kafka, {printable(columns['time'])} must be a Unix time or have its date")
    if report.inside_list:
        report.warn("on Kafka, a record must be one report or a list of them, with nothing around")
    fields: dict[str, Any] = {
        **{role: columns.get(role) for role in ("time", "latitude", "longitude", "speed")},
        "speed_unit": next(unit for unit, factor in KMH.items() if factor == report.speed_factor),
        "heading": columns.get("heading"),
        "vehicle_id": columns.get("vehicle"),
        "time_unit": report.time_unit if counted else None,
        "timezone": zone or ("UTC" if report.local_times else None),
        "date_order": report.date_order,
    }
    return FieldMapping(**fields)
