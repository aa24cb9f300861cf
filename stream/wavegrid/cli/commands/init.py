from pathlib import Path
from typing import Annotated

import typer

from wavegrid.cli.file_options import with_file_options
from wavegrid.intake.files.options import ReadOptions
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import counted, printable


@with_file_options(without=("share", "seed"))
def init(
    samples: Annotated[list[Path], typer.Argument(help="A sample of each feed.")],
    *,
    out: Annotated[Path, typer.Option(help="The configuration to write.")] = Path("wavegrid.toml"),
    kafka: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The broker to write in the configuration.")
    ] = "localhost:9092",
    topic: Annotated[
        list[str] | None,
        typer.Option(help="Each feed's topic.  [default: gps.reports, or an ODE's own]"),
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="Prefix of segment ids.  [default: the road's name]")
    ] = None,
    length_m: Annotated[
        float | None, typer.Option(min=1, help="Longest segment.  [default: 3000]")
    ] = None,
    cell_m: Annotated[
        float | None, typer.Option(min=0.1, help="A cell's length.  [default: 25]")
    ] = None,
    picture: Annotated[
        Path | None, typer.Option(help="Draw the roads and segments in this PNG or SVG.")
    ] = None,
    file_options: ReadOptions,
) -> None:
    """Write a service's configuration from samples of its feeds, and rate the first GPS feed."""
    import shlex

    from wavegrid.cli.init_sources import survey_sources, try_detectors
    from wavegrid.intake.files.first_configuration import ingest_for, segments_for
    from wavegrid.intake.files.guard import refuse_to_overwrite
    from wavegrid.intake.files.survey import FeedQuality, survey
    from wavegrid.intake.roads.configuration import configuration
    from wavegrid.lab.console import echo, print_log, progress_bar
    from wavegrid.model.config.ingest import IngestSettings
    from wavegrid.model.config.load import kafka_at
    from wavegrid.model.config.settings import Settings

    if out.exists():
        raise WavegridError(f"{out} exists: remove it, or choose another --out")
    if picture and not file_options.road:
        raise WavegridError("--picture draws the road: give --road FILE")
    refuse_to_overwrite([*samples, *file_options.files], [picture] if picture else [])
    broker = kafka_at(kafka)
    ingest: IngestSettings | None
    if several := len(samples) > 1:
        found, ingest, reports = survey_sources(samples, topic or [], file_options)
    else:
        with progress_bar("Reading") as progress:
            found = survey(samples[0], file_options, progress)
        ingest, reports = ingest_for(found, topic[-1] if topic else None), [found.report]
    groups = segments_for(found, name, length_m, cell_m)
    segments, report = [segment for group in groups for segment in group], found.report
    lines = []
    for road, group in zip(found.roads, groups, strict=True):
        length = f"{sum(segment.length_m for segment in group):,.0f} m"
        lines += [
            f"{printable(road.title)}: {length} in {counted(len(group), 'segment')}",
            f"  {len(road.probes) / report.rows:.0%} of the sample's reports are on it",
            *(f"  {finding}" for finding in FeedQuality.of(road.probes, report).findings()),
        ]
    if several:
        settings = Settings.model_construct(kafka=broker, segments=segments, ingest=ingest)
        lines += try_detectors(settings, samples, file_options)
    remarks = [*(f"Made from {each.name} ({each.format})." for each in reports), *lines]
    remarks += [f"Warning: {warning}" for each in reports for warning in each.warnings]
    text = configuration(segments, broker, ingest, remarks, out.parent)
    if picture and found.placer:
        from wavegrid.lab.pictures.roads import road_picture

        roads = {
            group[0].id: r.way.line for r, group in zip(found.roads, groups, strict=True) if r.way
        }
        road_picture(picture, [part.vertices for part in found.placer.file.parts], roads, segments)
    out.write_text(text, "utf-8")
    for each in reports:
        print_log(each)
    for line in lines:
        echo(line)
    config = f"--config {shlex.quote(str(out))}"
    topics = [source.topic for source in ingest.all_sources] if ingest else []
    feed = " and ".join(topics) or f"{broker.topics.probes}, as probe messages"
    echo(f"Wrote {out}, which reads the topic{'s' * several} {feed}. Next:")
    echo(f"  wavegrid serve {config}\n  wavegrid dashboard {config}")
    middle = groups[0][len(groups[0]) // 2].id
    flags = shlex.join(["--segment", middle, *([] if several else _reading_flags(found.options))])
    files = shlex.join(map(str, samples))
    echo(f"To see the sample on it:\n  wavegrid replay {files} {config} {flags}")


def _reading_flags(options: ReadOptions) -> list[str]:
    """The flags needed to read the sample again. Its road is already in the configuration."""
    from dataclasses import fields

    flags = []
    for field in fields(options):
        value, flag = getattr(options, field.name), f"--{field.name.replace('_', '-')}"
        of_road = field.name.startswith("road") or field.name in ("reverse", "origin_m")
        if value == field.default or (options.road and of_road):
            continue
        for each in value if field.name == "column" else [value]:
            flags += [flag] if each is True else [flag, str(each)]
    return flags
