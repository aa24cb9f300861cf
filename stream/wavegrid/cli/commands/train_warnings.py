from pathlib import Path
from typing import Annotated

import typer

from wavegrid.model.errors import WavegridError


def train_warnings(
    days: Annotated[Path, typer.Argument(help="A folder of measured days, as for `train`.")],
    *,
    out: Annotated[Path, typer.Option(help="The model to write, such as slow_ahead.json.")],
    seed: Annotated[int, typer.Option(min=0, max=2**31)] = 0,
    scenes: Annotated[int, typer.Option(min=0, help="SUMO scenes to fit to.")] = 100,
    stretches: Annotated[int, typer.Option(min=1, help="Runs through the measured days.")] = 60,
    cache: Annotated[
        Path | None, typer.Option(help="A folder that keeps the scenes for the next run.")
    ] = None,
) -> None:
    """Fit the model behind slow_ahead again, after a change to the maps."""
    if out.is_dir() or not out.parent.is_dir():
        raise WavegridError(f"{out} cannot be written: name a file in a folder that exists")
    from wavegrid.lab.training import warning_fit
    from wavegrid.lab.training.days import read_days

    measured = read_days(days)
    warning_fit.train_warnings(
        measured, out, scenes=scenes, stretches=stretches, seed=seed, cache=cache
    )
