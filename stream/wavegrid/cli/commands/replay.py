from pathlib import Path
from typing import Annotated, Literal

import typer

from wavegrid.cli.file_options import CellFlag, LengthFlag, with_file_options
from wavegrid.intake.files.options import ReadOptions


@with_file_options()
def replay(
    files: Annotated[
        list[Path],
        typer.Argument(help="One or more files in any supported format, or - for stdin."),
    ],
    *,
    out: Annotated[
        Path | None, typer.Option(help="Estimate here, and write to this folder.")
    ] = None,
    kafka: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Send the probes to this broker.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            help="Take the broker, its security, the segment and the estimator from here."
        ),
    ] = None,
    segment: Annotated[
        str | None, typer.Option(help="The segment's id, or a configured corridor's.")
    ] = None,
    speed: Annotated[
        str | None,
        typer.Option(
            metavar="N|max", help="Times real time.  [default: max with --out, 1 onto Kafka]"
        ),
    ] = None,
    length_m: LengthFlag = None,
    cell_m: CellFlag = None,
    margin_m: Annotated[
        float | None,
        typer.Option(
            help="Also use probes this far beyond each end.  [default: 0, or 750 with --cut-m]"
        ),
    ] = None,
    cut_m: Annotated[
        float | None,
        typer.Option(help="Cut the road into segments this long, and join them as a corridor."),
    ] = None,
    method: Annotated[
        Literal["wavegrid", "paper", "asm", "sd-asm", "psm"] | None,
        typer.Option(help="[default: wavegrid]"),
    ] = None,
    picture: Annotated[bool, typer.Option(help="Draw picture.png in the folder.")] = True,
    force: Annotated[
        bool, typer.Option("--force", help="Send to Kafka even if the segment has a live feed.")
    ] = False,
    file_options: ReadOptions,
) -> None:
    """Play files of probes back: to maps in a folder, or onto Kafka."""
    from wavegrid.cli.replaying import Replay

    grid = {"length_m": length_m, "cell_m": cell_m, "margin_m": margin_m}
    job = Replay(files, file_options, config, segment, speed)
    if out is None:
        job.onto_kafka(kafka, unused=grid | {"method": method, "cut_m": cut_m}, force=force)
    elif kafka is None:
        job.to_folder(out, grid, method, picture, cut_m)
    else:
        raise typer.BadParameter("give --out or --kafka, not both")
