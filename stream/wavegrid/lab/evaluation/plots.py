"""Selects and draws the plots of an evaluation."""

from collections.abc import Sequence
from pathlib import Path

from wavegrid.lab.evaluation.experiments import Trial, TrialResult
from wavegrid.lab.evaluation.map_history import AGES_S
from wavegrid.lab.evaluation.report import values
from wavegrid.lab.pictures import space_time_picture
from wavegrid.lab.pictures.errors import error_bars, error_lines


def plot_errors(path: Path, rows: Sequence[TrialResult], experiment: str, *, offline: bool) -> None:
    figure, label = ("rmse", "RMSE (km/h)") if offline else ("live", "Live RMSE (km/h)")
    several = len({row.condition for row in rows}) > 1
    errors: dict[str, dict[str, list[float]]] = {}
    if experiment in ("ablation", "rivals") or (experiment == "compare" and (several or offline)):
        for row in rows:
            series, group = (row.condition, row.method)[:: 1 if experiment == "ablation" else -1]
            errors.setdefault(series, {})[group] = values(row, figure)
        error_bars(path, errors, x_label=label)
    elif experiment == "compare":
        ages = sorted(AGES_S, key=AGES_S.__getitem__)
        errors = {row.method: {age: values(row, age) for age in ages} for row in rows}
        error_lines(path, errors, x_label="From forecast to revised history", y_label="RMSE (km/h)")
    else:
        for row in rows:
            errors.setdefault(row.method, {})[row.condition] = values(row, figure)
        error_lines(path, errors, x_label=experiment.replace("-", " ").capitalize(), y_label=label)


def plot_speeds(path: Path, trial: Trial, row: TrialResult, *, offline: bool) -> None:
    """The first case of this trial, as its method saw it."""
    case = trial.cases[0]
    space_time_picture(
        path,
        case.raster,
        truth=case.truth,
        probes=case.probes,
        estimate=row.example,
        truth_title="Held-out vehicles" if "held out" in row.condition else "Truth",
        probes_title=f"Probes ({row.condition})",
        estimate_title=f"{'Estimate' if offline else 'Live estimate'} ({row.method})",
    )
