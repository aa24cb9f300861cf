from pathlib import Path
from typing import Annotated

import typer


def demo(
    out: Annotated[Path, typer.Option(help="The output folder.")] = Path("out/demo"),
    live: Annotated[
        bool, typer.Option("--live", help="Show simulated roads on the dashboard instead.")
    ] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The dashboard's port.")] = 8050,
    seed: Annotated[int, typer.Option(help="Another seed gives other traffic.")] = 0,
) -> None:
    """Run the estimator on simulated traffic with faulty vehicles. Needs no broker and no data."""
    from wavegrid.lab.demo import live_roads, run_demo

    if live:
        from wavegrid.lab.live_demo import show_live

        show_live(*live_roads(seed), port=port)
    else:
        run_demo(out, seed)
