"""Implements `wavegrid evaluate`: runs the trials, and writes tables and plots."""

from dataclasses import asdict
from pathlib import Path

from wavegrid.lab.console import echo, progress_bar
from wavegrid.lab.evaluation.case import WARM_UP_S, Case
from wavegrid.lab.evaluation.experiments import plan, run_trial
from wavegrid.lab.evaluation.plots import plot_errors, plot_speeds
from wavegrid.lab.evaluation.report import tables, write_json
from wavegrid.lab.evaluation.verdict import judge, verdict_text
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.errors import WavegridError

FILES = ("results.md", "results.json", "errors.png", "speeds.png")


def run_evaluation(
    conditions: dict[str, list[Case]],
    experiment: str,
    methods: list[str],
    out: Path,
    *,
    offline: bool,
    every: int,
    configured: EstimatorSettings | None = None,
) -> None:
    for name, cases in conditions.items():
        if not all(case.unobserved.any() for case in cases):
            raise WavegridError(f"{name}: no cell has a truth and no probe, so none can be scored")
        if not offline and not all(case.tested[:, case.map_ticks[::every]].any() for case in cases):
            raise WavegridError(
                f"{name}: no map can be scored after the warm-up of {WARM_UP_S:g} s: "
                "give more data, a lower --every, or --offline"
            )
    out.mkdir(parents=True, exist_ok=True)
    trials = plan(experiment, conditions, methods, offline=offline, configured=configured)
    rows = []
    with progress_bar("Evaluating") as progress:
        for done, trial in enumerate(trials):
            progress(done, len(trials))
            rows.append(run_trial(trial, offline=offline, every=every))

    verdicts = [
        judge(trial, row, every)
        for trial, row in zip(trials, rows, strict=True)
        if experiment == "compare" and not offline and row.method == "wavegrid"
    ]
    text = "\n".join(filter(None, [tables(rows), verdict_text(verdicts)]))
    (out / "results.md").write_text(text, encoding="utf-8")
    about = {"experiment": experiment, "offline": offline, "every": every}
    write_json(out / "results.json", rows, **about, verdicts=list(map(asdict, verdicts)))
    plot_errors(out / "errors.png", rows, experiment, offline=offline)
    plot_speeds(out / "speeds.png", trials[0], rows[0], offline=offline)
    echo(f"Wrote {', '.join(FILES)} to {out}")
    echo(f"\n{text}")
