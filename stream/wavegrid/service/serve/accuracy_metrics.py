"""Combines the accuracy that a worker's segments have measured into metrics."""

import math
from collections.abc import Callable
from functools import partial
from typing import get_args

from wavegrid.model.messages.accuracy import Accuracy, AccuracyProblem, AccuracyStatus
from wavegrid.service.metrics import Metrics


def export_accuracy(metrics: Metrics, segments: Callable[[], list[Accuracy]]) -> None:
    """`segments` is called at each scrape."""

    def mean(figure: str, count: str) -> float:
        known = [each for each in segments() if getattr(each, figure) is not None]
        total = sum(getattr(each, count) for each in known)
        weighted = sum(getattr(each, figure) * getattr(each, count) for each in known)
        return weighted / total if total else math.nan

    def with_status(status: str) -> float:
        return sum(each.status == status for each in segments())

    def with_problem(problem: str) -> float:
        return sum(problem in each.problems for each in segments())

    def samples(count: str) -> float:
        return sum(getattr(each, count) for each in segments())

    for status in get_args(AccuracyStatus):
        metrics.accuracy_segments.labels(status).set_function(partial(with_status, status))
    for problem in get_args(AccuracyProblem):
        metrics.accuracy_problems.labels(problem).set_function(partial(with_problem, problem))
    for count in ("vehicles", "hazards", "clear_drives"):
        metrics.accuracy_samples.labels(count).set_function(partial(samples, count))
    for gauge, figure, count in (
        (metrics.accuracy_error.labels("wavegrid"), "error_kmh", "vehicles"),
        (metrics.accuracy_error.labels("baseline"), "baseline_error_kmh", "vehicles"),
        (metrics.accuracy_ratio.labels("inside_90"), "inside_90", "vehicles"),
        (metrics.accuracy_ratio.labels("missed"), "missed_share", "hazards"),
        (metrics.accuracy_ratio.labels("false"), "false_share", "clear_drives"),
    ):
        gauge.set_function(partial(mean, figure, count))
