from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from wavegrid.cli.file_options import with_file_options
from wavegrid.intake.files.options import ReadOptions
from wavegrid.model.errors import WavegridError

_Experiment = Literal["compare", "penetration", "corruption", "wave-speed", "ablation", "rivals"]


# Typer takes a list of choices only as an enumeration.
MethodName = StrEnum("MethodName", "wavegrid paper asm asm-tuned sd-asm psm sth-lrtc lwr-cg")


@with_file_options(without=("share", "seed"))
def evaluate(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Files to average.  [default: the simulator]"),
    ] = None,
    *,
    config: Annotated[
        Path | None, typer.Option(help="Take the road, its segments and the estimator from here.")
    ] = None,
    segment: Annotated[
        str | None, typer.Option(help="A segment or corridor of --config.  [default: all]")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(help="True speeds in km/h, a .npy array as [cell, tick].")
    ] = None,
    truth_start_s: Annotated[
        float | None, typer.Option(help="When the truth's first tick starts.  [default: 0]")
    ] = None,
    trajectories: Annotated[
        bool, typer.Option("--trajectories", help="The files hold every vehicle, as NGSIM does.")
    ] = False,
    simulate: Annotated[
        list[str] | None,
        typer.Option(metavar="KMH|free", help="A simulated road, by its wave speed. Repeatable."),
    ] = None,
    share: Annotated[
        list[float] | None,
        typer.Option(help="Share of vehicles used as probes. Repeatable.  [default: 0.05]"),
    ] = None,
    hold_out: Annotated[
        float | None, typer.Option(help="Share of vehicles to hold out.  [default: 0.2]")
    ] = None,
    draws: Annotated[int, typer.Option(min=1, max=100, help="Draws to average.")] = 3,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="Seed of the first draw.")] = 0,
    experiment: Annotated[_Experiment, typer.Option()] = "compare",
    method: Annotated[
        list[MethodName] | None, typer.Option(help="Repeatable.  [default: to suit the experiment]")
    ] = None,
    offline: Annotated[
        bool, typer.Option("--offline", help="Solve each file whole, not tick by tick.")
    ] = False,
    every: Annotated[int, typer.Option(min=1, help="Score every Nth map.")] = 1,
    length_m: Annotated[float | None, typer.Option(help="The road's length.")] = None,
    cell_m: Annotated[float | None, typer.Option(help="A cell's length.")] = None,
    out: Annotated[Path, typer.Option(help="The output folder.")] = Path("out/evaluate"),
    file_options: ReadOptions,
) -> None:
    """Say whether the maps are good enough, compare methods, or run the paper's experiments."""
    from wavegrid.intake.files.guard import refuse_to_overwrite
    from wavegrid.lab.evaluation.configured import from_configuration
    from wavegrid.lab.evaluation.experiments import usual_methods
    from wavegrid.lab.evaluation.rivals import PAPERS_SHARES, check_can_run
    from wavegrid.lab.evaluation.run import FILES, run_evaluation
    from wavegrid.lab.evaluation.sources import Sampling, from_files, from_simulator, from_truth
    from wavegrid.model.config.load import load_settings

    if files and simulate:
        raise WavegridError("give files or --simulate, not both")
    if not files and (truth or trajectories):
        raise WavegridError("--truth and --trajectories need a file of probes")
    if truth and trajectories:
        raise WavegridError("give --truth or --trajectories, not both")
    if truth_start_s is not None and not truth:
        raise WavegridError("--truth-start-s needs --truth")
    if segment and not config:
        raise WavegridError("--segment needs --config")
    if config and (not files or truth or trajectories or length_m or cell_m or share):
        raise WavegridError(
            "--config takes a sample of the feed, and defines the road: give a file, and leave out "
            "--truth, --trajectories, --share, --length-m and --cell-m"
        )
    settings = load_settings(config) if config else None
    inputs = [
        *(files or ()),
        config,
        truth,
        truth and truth.with_suffix(".json"),
        file_options.road,
    ]
    refuse_to_overwrite(inputs, [out, *(out / name for name in FILES)])

    rivals = experiment == "rivals"
    offline |= rivals
    usual = ["wavegrid", "asm"] if config and experiment == "compare" else usual_methods(experiment)
    methods = list(dict.fromkeys(name.value for name in method or ())) or usual
    check_can_run(methods, offline=offline)
    by_share = experiment == "penetration" or (rivals and not truth)
    shares = share or (PAPERS_SHARES if by_share else None)
    sampling = Sampling(length_m, cell_m, shares, hold_out, range(seed, seed + draws))
    if not files:
        conditions = from_simulator(simulate or ["18"], sampling)
    elif settings:
        conditions = from_configuration(files, file_options, sampling, settings, segment)
    elif truth:
        conditions = from_truth(files, file_options, sampling, truth, truth_start_s, by_name=rivals)
    else:
        conditions = from_files(files, file_options, sampling, trajectories=trajectories)
    estimator = settings.estimator if settings else None
    run_evaluation(
        conditions, experiment, methods, out, offline=offline, every=every, configured=estimator
    )
