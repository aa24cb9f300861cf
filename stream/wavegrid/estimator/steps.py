"""Work that pauses between its steps, so that a worker can interleave several segments.

One segment's tick runs through more code than the processor's caches hold. When each step is done
for all segments before the next, its code is fetched once. They still share no data.
"""

import time
from collections.abc import Generator, Sequence
from typing import TypeVar

Result = TypeVar("Result")
Steps = Generator[None, None, Result]


def finished(steps: Steps[Result]) -> Result:
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        return stop.value


def interleaved(jobs: Sequence[Steps[Result]]) -> list[tuple[Result, float]]:
    """Runs the jobs one step at a time, in turn. Returns each result and its seconds."""
    results: dict[int, Result] = {}
    spent_s = [0.0] * len(jobs)
    while len(results) < len(jobs):
        for index, steps in enumerate(jobs):
            if index not in results:
                started_s = time.perf_counter()
                try:
                    next(steps)
                except StopIteration as stop:
                    results[index] = stop.value
                spent_s[index] += time.perf_counter() - started_s
    return [(results[index], seconds) for index, seconds in enumerate(spent_s)]
