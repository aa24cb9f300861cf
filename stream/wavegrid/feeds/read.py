"""Any supported file, as probes in order of time."""

from dataclasses import dataclass, replace
from pathlib import Path

from wavegrid.feeds.choice import draw_vehicles
from wavegrid.feeds.options import ReadOptions
from wavegrid.feeds.recognise import read_parts
from wavegrid.feeds.report import Report
from wavegrid.feeds.source import Progress, open_source
from wavegrid.probes import Probes
from wavegrid.text import printable


@dataclass(frozen=True, slots=True)
class Reading:
    probes: Probes
    """By time, and in the file's order within one time. `origin` is the line in the file."""
    report: Report


def read_probes(
    path: Path | str, options: ReadOptions | None = None, *, progress: Progress | None = None
) -> Reading:
    """Raises WavegridError if the file is unreadable or ambiguous, or if no row is usable."""
    options = options or ReadOptions()
    report = Report("standard input" if str(path) == "-" else printable(str(path), 200))
    with open_source(Path(path), report, options.member, progress) as source:
        parts = [p for p in read_parts(source, options, report) if isinstance(p, Probes)]
    probes = Probes.join(parts).by_time()
    if not len(probes):
        raise report.why_nothing_is_usable()
    if options.share < 1:
        probes = probes[draw_vehicles(probes.vehicle_id, options.share, options.seed, report)]
    if options.origin_m:
        probes = replace(probes, position_m=probes.position_m - options.origin_m)
    return Reading(probes, report)
