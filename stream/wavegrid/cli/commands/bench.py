from pathlib import Path
from typing import Annotated

import typer


def bench(
    parts: Annotated[
        list[str] | None, typer.Argument(metavar="[PART]...", help="Parts to run.  [default: all]")
    ] = None,
    list_parts: Annotated[bool, typer.Option("--list", help="List the parts and exit.")] = False,
    quick: Annotated[
        bool, typer.Option("--quick", help="Use small sizes, as a smoke test.")
    ] = False,
    probes: Annotated[
        Path | None, typer.Option(help="Time on this probe file instead of the simulator.")
    ] = None,
    length_m: Annotated[
        float | None, typer.Option(help="Road length.  [default: the data's extent]")
    ] = None,
    cell_m: Annotated[float, typer.Option(help="Length of a cell.")] = 3.0,
    kafka: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="A broker to measure through.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Also write the figures here, as JSON.")] = None,
) -> None:
    """Measure speed and memory on this machine. Exits 1 if a figure misses its target."""
    from wavegrid.lab.bench.frame import BenchOptions, find_parts
    from wavegrid.lab.bench.runner import run_parts

    chosen = find_parts(parts or ())
    if list_parts:
        for part in chosen:
            print(f"{part.name:10} {part.title}")
        return
    options = BenchOptions(quick, probes, length_m, cell_m, kafka)
    if not run_parts(chosen, options, named=bool(parts), out=out):
        raise typer.Exit(1)
