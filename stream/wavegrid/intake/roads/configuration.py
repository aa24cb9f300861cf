"""Segments as a configuration file that `serve` and `ingest` run as it is."""

import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from pydantic import ValidationError

from wavegrid.model.config.ingest import IngestSettings, SourceSettings
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.config.load import load_settings
from wavegrid.model.config.segment import Segment
from wavegrid.model.config.settings import CONFIG_VERSION, Settings
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import marked_encoding, printable, read_text

_VERTICES_A_LINE = 3
_HINTS = {
    "bootstrap_servers": "wavegrid check --config FILE tries it",
    "topic": "Of the raw reports",
    "format": "ode for Basic Safety Messages, or json with a table of fields",
    "max_offset_m": "Furthest from a centre line",
    "time": "A Unix time, or a date and time",
    "latitude": "WGS 84 degrees",
    "speed_unit": "kmh, mph, mps, fps or knots",
    "heading": "Degrees clockwise from north",
    "vehicle_id": "Lets speeds be checked against movement",
    "time_at": "start, middle or end of the interval",
    "time_unit": "Of a Unix time",
    "timezone": "Of times with no offset, such as America/Denver",
    "date_order": "Whether 01/02/2024 has the day or the month first",
}


def configuration(
    segments: Sequence[Segment],
    kafka: KafkaSettings,
    ingest: IngestSettings | None,
    remarks: Sequence[str] = (),
    folder: Path = Path(),
) -> str:
    """The configuration as TOML, with `remarks` as comments at the top. It is for `folder`."""
    _check(Settings(kafka=kafka), segments)
    lines = [f"# {printable(remark, 1000)}" for remark in remarks]
    lines += [f"version = {CONFIG_VERSION}", "", "[kafka]"]
    lines += _settings({"bootstrap_servers": kafka.bootstrap_servers})
    if ingest and ingest.sources:
        own = ingest.model_dump(exclude_defaults=True, exclude={"sources"})
        lines += ["", "[ingest]", *_settings(own)]
        lines += [line for source in ingest.sources for line in _source(source, folder)]
    elif ingest:
        own = ingest.model_dump(exclude_defaults=True, exclude={"fields"})
        lines += [
            "",
            "[ingest]",
            *_settings({"topic": ingest.topic, "format": ingest.format} | own),
        ]
    if ingest and ingest.fields:
        lines += [
            "",
            "# Where a JSON record keeps each value. A dot steps into an object or a list.",
        ]
        lines += ["[ingest.fields]", *_settings(ingest.fields.model_dump(exclude_none=True))]
    lines += ["", "# Each segment gets its own map. A centre line runs with the traffic."]
    return "\n".join(lines) + _tables(segments)


def _source(source: SourceSettings, folder: Path) -> Iterator[str]:
    yield "\n[[ingest.sources]]"
    yield from _settings(source.model_dump(include={"name", "topic", "format"}))
    if table := source.stations:
        beside = table.is_relative_to(folder.absolute())
        yield from _settings(
            {"stations": str(table.relative_to(folder.absolute()) if beside else table)}
        )
    for name, mapping in (("fields", source.fields), ("detector_fields", source.detector_fields)):
        if mapping:
            yield f"\n[ingest.sources.{name}]"
            yield from _settings(mapping.model_dump(exclude_none=True))


def _settings(values: Mapping[str, object]) -> Iterator[str]:
    for name, value in values.items():
        yield f"{name} = {_toml(value)}" + (f"  # {_HINTS[name]}" if name in _HINTS else "")


def add_segments(path: Path, segments: Sequence[Segment]) -> None:
    """Appends segments to a file. Writes nothing unless the result is a valid configuration."""
    _check(load_settings(path), segments)
    tables = "\n" + _tables(segments)
    try:
        tomllib.loads(read_text(path) + tables)
    except tomllib.TOMLDecodeError:
        raise WavegridError(f"{path} has segments = [...]: write them as [[segments]]") from None
    old = path.read_bytes()
    encoding = (marked_encoding(old) or "utf-8").removesuffix("-sig")
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if old.startswith(b"\xff") else "-be"
    with path.open("a", encoding=encoding) as file:
        file.write(tables)


def _check(settings: Settings, segments: Sequence[Segment]) -> None:
    try:
        Settings(**{**vars(settings), "segments": [*settings.segments, *segments]})
    except ValidationError as error:
        raise WavegridError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


def _tables(segments: Sequence[Segment]) -> str:
    return "".join(f"{line}\n" for segment in segments for line in _table(segment))


def _table(segment: Segment) -> Iterator[str]:
    yield "\n[[segments]]"
    for name, value in segment.model_dump(exclude_defaults=True, exclude={"centre_line"}).items():
        yield f"{name} = {_toml(value)}"
    if vertices := segment.centre_line:
        yield "centre_line = ["
        for start in range(0, len(vertices), _VERTICES_A_LINE):
            yield f"  {_toml(vertices[start : start + _VERTICES_A_LINE])[1:-1]},"
        yield "]"


def _toml(value: object) -> str:
    """JSON's numbers, lists and strings are TOML's too, but for one control character."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{name} = {_toml(each)}' for name, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
