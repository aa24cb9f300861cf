"""Console output of the commands that read a file: progress, notes and warnings."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read import ProbeFile, read_probes
from wavegrid.intake.files.read_log import ReadLog


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with what is done and the total. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def read_and_print(path: Path, options: ReadOptions, *, fitted: bool = False) -> ProbeFile:
    """Reads with a progress bar, then prints how the file was read and each choice made."""
    with progress_bar("Reading") as progress:
        reading = read_probes(path, options, progress=progress, fitted=fitted)
    print_log(reading.report)
    return reading


def print_log(report: ReadLog) -> None:
    echo(f"{report.name}: {report.format}, {report.rows:,} rows")
    for note in report.notes:
        echo(f"  {note}")
    for title, counts in (("left out", report.left_out), ("rejected", report.rejected)):
        if counts:
            echo(f"  {title}: {by_reason(counts)}")
    warn(report.warnings)


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def by_reason(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.most_common())


def echo(text: str) -> None:
    """Prints a user's text whatever the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
