from pathlib import Path
from typing import Annotated, Literal

import typer


def reproduce(
    clones: Annotated[Path, typer.Argument(help="The folder with clones of the public sources.")],
    table: Annotated[
        Literal["warnings", "speeds", "measured"] | None, typer.Option(help="[default: all]")
    ] = None,
) -> None:
    """Rebuild the published tables of accuracy from public data, and print them as Markdown."""
    from wavegrid.lab.reproduction.tables import measured_table, speeds_table, warnings_table

    tables = {"warnings": warnings_table, "speeds": speeds_table, "measured": measured_table}
    for number, name in enumerate([table] if table else tables):
        if number:
            print()
        for line in tables[name](clones):
            print(line, flush=True)
