from pathlib import Path
from typing import Annotated, Literal

import typer

from wavegrid.cli.file_options import CellFlag, LengthFlag, ProbePath, with_file_options
from wavegrid.intake.files.options import ReadOptions

_FILES = ("speed_kmh.npy", "speed_kmh.json", "speed_kmh.csv", "picture.png")
_Method = Literal["wavegrid", "paper", "asm", "sd-asm", "psm", "sth-lrtc", "lwr-cg"]


@with_file_options()
def estimate(
    file: ProbePath,
    *,
    out: Annotated[Path, typer.Option(help="The folder to write to.")],
    length_m: LengthFlag = None,
    cell_m: CellFlag = None,
    start_s: Annotated[float | None, typer.Option(help="[default: the first probe]")] = None,
    end_s: Annotated[float | None, typer.Option(help="[default: the last probe]")] = None,
    method: Annotated[_Method, typer.Option()] = "wavegrid",
    picture: Annotated[bool, typer.Option(help="Draw picture.png in the folder.")] = True,
    file_options: ReadOptions,
) -> None:
    """Solve a whole file at once, to an array, a CSV and a picture."""
    from wavegrid.intake.files.extent import fit_segment
    from wavegrid.intake.files.guard import refuse_to_overwrite
    from wavegrid.lab.array_file import write_array
    from wavegrid.lab.console import echo, read_and_print
    from wavegrid.lab.evaluation.rivals import check_can_run
    from wavegrid.lab.evaluation.variant import Variant
    from wavegrid.lab.evaluation.whole_file import cover, usable, write_csv

    check_can_run([method], offline=True)
    refuse_to_overwrite([file, *file_options.files], [out, *(out / name for name in _FILES)])
    reading = read_and_print(file, file_options, fitted=length_m is None)
    segment = fit_segment(reading.probes.position_m, length_m, cell_m)
    remedy = "choose a part with --start-s and --end-s, or raise --cell-m"
    probes, raster = cover(usable(reading, segment), segment, start_s, end_s, remedy)
    out.mkdir(parents=True, exist_ok=True)

    speed_kmh = Variant.named(method).solve(probes, raster)
    write_array(out / "speed_kmh.npy", speed_kmh, raster, method=method, length_m=segment.length_m)
    write_csv(out / "speed_kmh.csv", speed_kmh, raster)
    (out / "picture.png").unlink(missing_ok=True)
    if picture:
        from wavegrid.lab.pictures import space_time_picture

        title = f"Estimate ({method})"
        space_time_picture(
            out / "picture.png", raster, estimate=speed_kmh, probes=probes, estimate_title=title
        )
    echo(
        f"Wrote {raster.cells:,} cells of {raster.cell_m:g} m by {raster.ticks:,} ticks "
        f"from {raster.start_s:.0f} s to {out}"
    )
