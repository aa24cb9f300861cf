"""The memory that segments will need, estimated from their settings before any is taken."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from wavegrid.estimator.speeds.ablation import NO_ABLATION
from wavegrid.estimator.speeds.objective import grid_for, solved_ticks
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError

PROCESS_BYTES = 250e6  # The interpreter, the libraries and the compiled code
# Within 12% of the measured peak on grids of 1 and 8 million cells. The first is held from tick to
# tick. The second is taken during a tick, and the third for each number of a map as it is written.
_HELD_BYTES_PER_CELL, _SOLVE_BYTES_PER_CELL, _BYTES_PER_MAP_CELL = 45, 45, 50


def needed_bytes(segments: Sequence[Segment], settings: EstimatorSettings) -> float:
    """At the peak of one process that runs all of these, with the default method."""
    held, working = 0, 0
    for segment in segments:
        rows, columns = grid_for(segment, settings, NO_ABLATION, solved_ticks(settings)).shape
        held += _HELD_BYTES_PER_CELL * rows * columns
        map_bytes = _BYTES_PER_MAP_CELL * segment.cells * settings.rows
        working = max(working, _SOLVE_BYTES_PER_CELL * rows * columns + map_bytes)
    return PROCESS_BYTES + held + working


def limit_bytes() -> float:
    """The least of the machine's memory, the container's limit and the process's own."""
    return min(_limits_bytes(), default=float("inf"))


def check_memory(segments: Sequence[Segment], settings: EstimatorSettings) -> None:
    """Raises a `WavegridError` for a segment that this process could not run even alone."""
    if settings.method != "wavegrid" or not segments:
        return
    largest = max(segments, key=lambda segment: needed_bytes([segment], settings))
    if (needed := needed_bytes([largest], settings)) > (limit := limit_bytes()):
        raise WavegridError(
            f"segment {largest.id!r} needs about {needed / 1e9:.1f} GB of memory, and this process "
            f"can have {limit / 1e9:.1f} GB: shorten it or its margins, raise estimator.tick_s, or "
            "lower estimator.window_s"
        )


def _limits_bytes() -> Iterator[float]:
    """Each system has only some of these."""
    with suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ImportError):
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit
    for file in _cgroup_files():
        with suppress(OSError, ValueError):  # With no limit it holds "max".
            yield int(file.read_text())


def _cgroup_files() -> Iterator[Path]:
    """The limits of the process's control group and of those above it, in version 2 or 1."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers)
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents) if name else ():
                yield Path("/sys/fs/cgroup", controllers, folder, str(name))
