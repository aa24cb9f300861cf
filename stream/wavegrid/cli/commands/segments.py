import sys
from pathlib import Path
from typing import Annotated

import typer

from wavegrid.model.config.segment import DEFAULT_MARGIN_M
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import counted, printable


def segments(
    road: Annotated[
        Path, typer.Argument(help="GeoJSON, OSM, a shapefile, GeoPackage, KML or CSV.")
    ],
    *,
    out: Annotated[
        Path | None, typer.Option(help="The configuration to write.  [default: standard output]")
    ] = None,
    append: Annotated[
        bool, typer.Option("--append", help="Add the segments to an existing configuration.")
    ] = False,
    name: Annotated[
        str | None, typer.Option(help="Prefix of segment ids.  [default: the file's name]")
    ] = None,
    length_m: Annotated[float, typer.Option(min=1, help="Longest segment.")] = 3000.0,
    cell_m: Annotated[float, typer.Option(min=0.1, help="A cell's length.")] = 25.0,
    margin_m: Annotated[
        float, typer.Option(help="Input is taken this far into each neighbour.")
    ] = DEFAULT_MARGIN_M,
    reverse: Annotated[
        bool, typer.Option("--reverse", help="The line runs against the traffic.")
    ] = False,
    road_name: Annotated[
        str | None, typer.Option(help="Which carriageway, by its name or as in eastbound.")
    ] = None,
    road_crs: Annotated[
        str | None, typer.Option(help="Its coordinate system, if it declares none: EPSG:2232.")
    ] = None,
    picture: Annotated[
        Path | None, typer.Option(help="Draw the road and segments in this PNG or SVG.")
    ] = None,
    kafka: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The broker to write in the configuration.")
    ] = "localhost:9092",
) -> None:
    """Cut a road into segments, and write their configuration."""
    from wavegrid.intake.files.extent import fit_segment
    from wavegrid.intake.files.guard import refuse_to_overwrite
    from wavegrid.intake.files.options import ReadOptions
    from wavegrid.intake.files.road_file import RoadFile
    from wavegrid.intake.roads.configuration import add_segments, configuration
    from wavegrid.intake.roads.cut import cut_line
    from wavegrid.intake.roads.posts import with_posts
    from wavegrid.lab.console import warn
    from wavegrid.model.config.ingest import IngestSettings
    from wavegrid.model.config.load import kafka_at

    if append and not out:
        raise WavegridError("--append needs --out, the configuration to add to")
    if out and out.exists() and not append:
        raise WavegridError(f"{out} exists: remove it, or add to it with --append")
    refuse_to_overwrite([road, out], [picture] if picture else [])
    file = RoadFile(road, ReadOptions(road_name=road_name, road_crs=road_crs, reverse=reverse))
    line = file.candidates[0].line
    name = name or road.name.partition(".")[0] or "road"
    pattern = fit_segment(line.position_m, length_m, cell_m, name=name, margin_m=margin_m)
    parts = cut_line(line, pattern) if len(file.candidates) == 1 else []
    if picture:
        from wavegrid.lab.pictures.roads import road_picture

        # Also where there is still a choice to make, since it shows what there is to choose.
        roads = {file.title(way): way.line for way in file.candidates[:100]}
        road_picture(picture, [part.vertices for part in file.parts], roads, parts)
    way = file.only()
    warn(file.warnings(way))
    parts, note = with_posts(parts, line, file.parts)
    if note:
        file.report.note(note)
    if out and append:
        add_segments(out, parts)
    elif out:
        out.write_text(configuration(parts, kafka_at(kafka), IngestSettings()), "utf-8")
    else:
        sys.stdout.buffer.write(configuration(parts, kafka_at(kafka), IngestSettings()).encode())
    cut = f"{line.length_m:,.0f} m in {counted(len(parts), 'segment')}"
    print(f"{cut}: {printable(way.title)}", *file.report.notes, sep="\n  ", file=sys.stderr)
