"""Makes the examples of all training roads, on every core."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from wavegrid.lab.training.days import Day
from wavegrid.lab.training.examples import Example, Run, examples_of
from wavegrid.lab.training.runs import LAST_STAGE_RADAR_ROWS, RADAR_FROM, draw_runs, scene_runs
from wavegrid.lab.training.scene_cache import training_scene
from wavegrid_solver.threads import one_blas_thread

_days: list[Day] = []  # In a worker. They are too large to send with each road.


class RoadExamples(NamedTuple):
    day: str
    """The measured day that the road is from, or empty."""
    first_stage: list[Example]
    last_stage: list[Example]


def make_examples(
    days: Sequence[Day], roads: int, scenes: int, seed: int, cache: Path | None
) -> Iterator[RoadExamples]:
    """One item for each road, and then each scene. The number of cores does not change them."""
    pool = ProcessPoolExecutor(None, get_context("spawn"), _start_worker, (days,))
    try:
        yield from chain(
            pool.map(_of_road, [seed] * roads, range(roads)),
            pool.map(_of_scene, [seed] * scenes, range(scenes), [cache] * scenes),
        )
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(days: Sequence[Day]) -> None:
    _days[:] = days


def _of_road(seed: int, number: int) -> RoadExamples:
    road = _of_runs(draw_runs(_days, seed, number))
    if number < RADAR_FROM:
        return road
    longer = _of_runs(draw_runs(_days, seed, number, LAST_STAGE_RADAR_ROWS))
    return road._replace(last_stage=longer.last_stage)


def _of_scene(seed: int, number: int, cache: Path | None) -> RoadExamples:
    return _of_runs(scene_runs(training_scene(number, cache), seed, number))


def _of_runs(drawn: Iterator[Run]) -> RoadExamples:
    with one_blas_thread():
        runs = list(drawn)
        examples = [each for run in runs for each in examples_of(run)]
    return RoadExamples(runs[0].day, examples, examples)
