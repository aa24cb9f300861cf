from pathlib import Path
from typing import Annotated

import typer

from wavegrid.cli.file_options import ProbePath, with_file_options
from wavegrid.intake.files.options import ReadOptions
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import counted


@with_file_options()
def inspect(
    file: ProbePath,
    *,
    out: Annotated[Path | None, typer.Option(help="Write the usable rows to this CSV.")] = None,
    file_options: ReadOptions,
) -> None:
    """Summarise a file, and convert it to a plain probe CSV."""
    from wavegrid.intake.files.description import describe, usable_rows
    from wavegrid.intake.files.export import write_csv
    from wavegrid.intake.files.guard import refuse_to_overwrite
    from wavegrid.intake.files.read import read_rows
    from wavegrid.lab.console import echo, progress_bar, warn

    if str(out) == "-":
        raise WavegridError("--out needs a file's name, since the report goes to standard output")
    refuse_to_overwrite([file, *file_options.files], [out] if out else [])
    with progress_bar("Reading") as progress:
        rows, report = read_rows(file, file_options, progress)
    if not report.rows:
        raise report.why_nothing_is_usable()
    rows = usable_rows(rows, report)
    for line in describe(rows, report):
        echo(line)
    warn(report.warnings if len(rows) else [*report.warnings, "no row is usable"])
    if out:
        write_csv(out, rows, stamped_at_start=report.stamped_at_start)
        echo(f"Wrote {counted(len(rows), 'row')} to {out}")
