from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from wavegrid.cli.file_options import LengthFlag, with_file_options
from wavegrid.intake.files.options import ReadOptions
from wavegrid.model.errors import WavegridError

_ROADS, _SCENES, _STEPS, _ADAPTING_STEPS = 1120, 150, 24_000, 400


@with_file_options(without=("share", "seed"))
def train(
    source: Annotated[
        Path, typer.Argument(help="A folder of measured days, or a file of your road's probes.")
    ],
    *,
    out: Annotated[Path, typer.Option(help="The model to write, such as road.onnx.")],
    seed: Annotated[int, typer.Option(min=0, max=2**31)] = 0,
    steps: Annotated[
        int | None,
        typer.Option(min=1, help=f"[default: {_STEPS} from days, {_ADAPTING_STEPS} from probes]"),
    ] = None,
    roads: Annotated[int, typer.Option(min=1, help="Roads to sample, with days.")] = _ROADS,
    scenes: Annotated[int, typer.Option(min=0, help="SUMO scenes to add, with days.")] = _SCENES,
    cache: Annotated[
        Path | None, typer.Option(help="A folder that keeps the scenes for the next run.")
    ] = None,
    set_aside: Annotated[
        str | None, typer.Option(metavar="DAY", help="A day to measure on, and not to train on.")
    ] = None,
    length_m: LengthFlag = None,
    file_options: ReadOptions,
) -> None:
    """Train the correction from measured days, or adapt it to a road from probes alone."""
    if not (find_spec("torch") and find_spec("onnx")):
        raise WavegridError("training needs PyTorch: pip install 'wavegrid[train]'")
    if out.is_dir() or not out.parent.is_dir():
        raise WavegridError(f"{out} cannot be written: name a file in a folder that exists")
    from wavegrid.intake.files.extent import fit_segment
    from wavegrid.intake.files.guard import refuse_to_overwrite
    from wavegrid.lab.console import read_and_print
    from wavegrid.lab.evaluation.whole_file import usable
    from wavegrid.lab.training import train as training
    from wavegrid.lab.training.days import read_days

    refuse_to_overwrite([source, file_options.road], [out])
    if source.is_dir():
        days = read_days(source)
        training.train(
            days,
            out,
            roads=roads,
            steps=steps or _STEPS,
            seed=seed,
            set_aside=set_aside,
            scenes=scenes,
            cache=cache,
        )
    else:
        reading = read_and_print(source, file_options)
        segment = fit_segment(reading.probes.position_m, length_m)
        probes = usable(reading, segment)
        training.adapt(probes, segment.length_m, out, steps=steps or _ADAPTING_STEPS, seed=seed)
