"""Plots of the methods' errors."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "os^DvPX"

Errors = Mapping[str, Mapping[str, Sequence[float]]]
"""For each series and each category, the errors of its runs."""


def error_lines(path: Path, errors: Errors, *, x_label: str, y_label: str) -> None:
    """One line a series, with bars for the standard deviation over the runs."""
    figure = Figure(figsize=(9, 4.6), dpi=120, layout="constrained")
    panel = figure.subplots()
    categories = _categories(errors)
    for number, (name, series) in enumerate(errors.items()):
        mean, spread = _summary(series, categories)
        style = {"color": COLOURS[number % 7], "marker": _MARKERS[number % 7]}
        panel.errorbar(range(len(categories)), mean, spread, capsize=3, label=name, **style)  # type: ignore[arg-type]
    panel.set_xticks(range(len(categories)), [name.replace(", ", "\n") for name in categories])
    panel.set(xlabel=x_label, ylabel=y_label, ylim=(0, None))
    panel.grid(axis="y", color="#e4e4e4")
    _finish(figure, panel, path)


def error_bars(path: Path, errors: Errors, *, x_label: str) -> None:
    """One group of horizontal bars a category."""
    categories = _categories(errors)
    height = 1.4 + len(categories) * (0.12 + 0.16 * len(errors))
    figure = Figure(figsize=(9, height), dpi=120, layout="constrained")
    panel = figure.subplots()
    thickness = 0.8 / len(errors)
    for number, (name, series) in enumerate(errors.items()):
        mean, spread = _summary(series, categories)
        places = np.arange(len(categories)) + (number + 0.5) * thickness - 0.4
        bars = panel.barh(
            places, mean, thickness, xerr=spread, color=COLOURS[number % 7], label=name
        )
        panel.bar_label(bars, fmt="%.2f", padding=3, fontsize=8)
    panel.set_yticks(range(len(categories)), categories)
    panel.invert_yaxis()
    panel.set_xlabel(x_label)
    panel.margins(x=0.08)
    _finish(figure, panel, path)


def _categories(errors: Errors) -> list[str]:
    return list(dict.fromkeys(category for series in errors.values() for category in series))


def _summary(
    series: Mapping[str, Sequence[float]], categories: list[str]
) -> tuple[list[float], list[float]]:
    runs = [series.get(category) or [np.nan] for category in categories]
    spread = [float(np.std(run, ddof=1)) if len(run) > 1 else 0.0 for run in runs]
    return [float(np.mean(run)) for run in runs], spread


def _finish(figure: Figure, panel: Axes, path: Path) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.set_axisbelow(True)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path)
