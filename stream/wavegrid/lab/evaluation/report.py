"""The results of an evaluation, as tables and as JSON."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from wavegrid.estimator.traffic.accuracy.summary import MIN_COUNT
from wavegrid.lab.evaluation.experiments import TrialResult

FORMAT_VERSION = 1

_TABLES = {
    "Error in km/h, over the cells that no probe fell in": {
        "live": ".2f",
        "after_30s": ".2f",
        "settled": ".2f",
        "ahead_30s": ".2f",
        "ahead_60s": ".2f",
        "live_mae": ".2f",
        "rmse": ".2f",
        "mae": ".2f",
        "rmse_all_cells": ".2f",
        "answered": ".1%",
        "held_out_vehicles": ".0f",
    },
    "Beside the paper's figures for US-101, and its run times on another computer": {
        "rmse": ".2f",
        "papers_rmse": ".2f",
        "seconds": ".2f",
        "papers_seconds": ".2f",
    },
    "Warnings to drivers, by slow_ahead and by the listed queues": {
        "warning_missed": ".1%",
        "listed_missed": ".1%",
        "warning_false": ".1%",
        "listed_false": ".1%",
    },
    "The live row": {
        "slow_missed": ".1%",
        "slow_false": ".1%",
        "queue_back_mae_m": ".0f",
        "inside_90": ".1%",
        "iterations": ".1f",
    },
    "Travel time, against the trips that were driven": {
        "trips": ".0f",
        "trip_mean_s": ".0f",
        "travel_mae_s": ".1f",
        "row_sum_mae_s": ".1f",
        "travel_rmse_s": ".1f",
        "row_sum_rmse_s": ".1f",
        "travel_inside_90": ".1%",
    },
    "Anomalies": {"flags": ".1f", "recall": ".1%", "precision": ".1%"},
}
_WITH_SPREAD = ("live", "rmse")
_COUNT_OF = {
    "warning_missed": "hazards",
    "listed_missed": "hazards",
    "warning_false": "clear_drives",
    "listed_false": "clear_drives",
    "slow_missed": "slow_cells",
    "slow_false": "shown_slow_cells",
    "inside_90": "cells",
    "travel_inside_90": "trips",
    "recall": "faults",
    "precision": "flags",
}
"""What each share is a share of."""
_TRAVEL_ERRORS = ("travel_mae_s", "row_sum_mae_s", "travel_rmse_s", "row_sum_rmse_s")
_NEVER_WITHHELD = ("held_out_vehicles", "trips", "flags", "iterations", "seconds")
MIN_VEHICLES = 10
"""For a mean error, which needs fewer than a share does."""


def values(row: TrialResult, figure: str) -> list[float]:
    return [run[figure] for run in row.runs if figure in run]


def mean(row: TrialResult, figure: str) -> float:
    """Over the runs, or 0 if none has it. Counts are not added: draws share their vehicles."""
    return float(np.mean(values(row, figure) or [0]))


def is_withheld(row: TrialResult, figure: str) -> bool:
    """Whether the figure rests on too few vehicles, drives or cells to be shown."""
    if figure in _COUNT_OF and mean(row, _COUNT_OF[figure]) < MIN_COUNT:
        return True
    if figure in _TRAVEL_ERRORS and mean(row, "trips") < MIN_VEHICLES:
        return True
    is_count = figure in _NEVER_WITHHELD or figure in _COUNT_OF.values()
    return not is_count and 0 < mean(row, "held_out_vehicles") < MIN_VEHICLES


def tables(rows: Sequence[TrialResult]) -> str:
    """Markdown that also reads well in a terminal."""
    parts = []
    for title, formats in _TABLES.items():
        figures = [name for name in formats if any(values(row, name) for row in rows)]
        if "seconds" in formats and "seconds" not in figures:
            continue
        lines = [
            [row.condition, f"{row.method} ({row.note})" if row.note else row.method]
            + [_cell(row, name, formats[name]) for name in figures]
            for row in rows
            if any(values(row, name) for name in figures)
        ]
        if lines:
            parts.append(f"{title}:\n\n{_table(['condition', 'method', *figures], lines)}\n")
    return "\n".join(parts)


def _cell(row: TrialResult, figure: str, style: str) -> str:
    if not (runs := values(row, figure)):
        return ""
    count = f"{mean(row, _COUNT_OF[figure]):,.0f}" if figure in _COUNT_OF else ""
    if is_withheld(row, figure):
        return f"too few ({count})" if count else "too few"
    text = format(np.mean(runs), style) + (count and f" of {count}")
    spread = figure in _WITH_SPREAD
    return f"{text} +- {np.std(runs, ddof=1):{style}}" if spread and len(runs) > 1 else text


def _table(header: list[str], lines: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *lines, strict=True)]
    rule = ["-" * (width - 1) + ("-" if i < 2 else ":") for i, width in enumerate(widths)]
    aligns = [str.ljust] * 2 + [str.rjust] * (len(widths) - 2)
    rows = (zip(aligns, line, widths, strict=True) for line in [header, rule, *lines])
    return "\n".join(f"| {' | '.join(pad(x, n) for pad, x, n in row)} |" for row in rows)


def write_json(path: Path, rows: Sequence[TrialResult], **about: Any) -> None:
    results = [
        {
            "condition": row.condition,
            "method": row.method,
            "note": row.note,
            "mean": {name: float(np.mean(values(row, name))) for run in row.runs for name in run},
            "withheld": sorted(
                {name for run in row.runs for name in run if is_withheld(row, name)}
            ),
            "runs": row.runs,
        }
        for row in rows
    ]
    head = {"format_version": FORMAT_VERSION, "wavegrid_version": version("wavegrid")}
    style = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
    path.write_bytes(orjson.dumps(head | about | {"results": results}, option=style))
