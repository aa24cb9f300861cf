"""Cases from a sample of a feed and the service's configuration: one condition for each segment."""

from collections.abc import Sequence
from pathlib import Path

from wavegrid.intake.files.intervals import as_received
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.placing import OnSegment
from wavegrid.intake.files.read import ProbeFile, read_rows, read_unplaced
from wavegrid.intake.files.read_log import listed
from wavegrid.lab.console import echo, print_log, progress_bar
from wavegrid.lab.evaluation.case import WARM_UP_S, Case, held_out
from wavegrid.lab.evaluation.sources import DEFAULT_HOLD_OUT, Conditions, Sampling
from wavegrid.lab.evaluation.trips import split_trips
from wavegrid.lab.evaluation.whole_file import TICK_S, cover, usable
from wavegrid.model.config.segment import Segment
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Probes
from wavegrid.model.text import printable


def from_configuration(
    files: Sequence[Path],
    options: ReadOptions,
    sampling: Sampling,
    settings: Settings,
    name: str | None,
) -> Conditions:
    """`name` is the id of a segment or corridor, or None for every segment."""
    if settings.estimator.tick_s != TICK_S:
        raise WavegridError(f"evaluate needs estimator.tick_s = {TICK_S:g} in the configuration")
    segments = _chosen(settings, name)
    share = sampling.hold_out or DEFAULT_HOLD_OUT
    conditions: Conditions = {}
    for file in files:
        if len(segments) > 1:
            _check_can_share(file, options, settings, segments)
        for segment in segments:
            label = printable(segment.id)
            reading = _read(file, options, settings, segment)
            if reading and not conditions:
                print_log(reading.report)
            if cases := _cases(reading, segment, share, sampling.seeds) if reading else []:
                conditions.setdefault(f"{label}, {100 * share:g}% held out", []).extend(cases)
            else:
                echo(f"{label} is not judged: it has too few vehicles with ids in {file}")
    if not conditions:
        raise WavegridError(
            f"no segment has vehicles to test after the warm-up of {WARM_UP_S:g} s: "
            "give a longer sample of this road, with vehicle ids"
        )
    return conditions


def _chosen(settings: Settings, name: str | None) -> list[Segment]:
    layout = settings.layout()
    chosen = [each for each in layout.segments if name in (None, each.id)]
    chosen = chosen or [
        each for road in layout.corridors if road.id == name for each in road.segments
    ]
    if not layout.segments:
        raise WavegridError("the configuration has no [[segments]] to evaluate")
    if not chosen:
        names = [each.id for each in layout.corridors] + [each.id for each in layout.segments]
        raise WavegridError(f"give --segment as one of those in the configuration: {listed(names)}")
    return chosen


def _check_can_share(
    file: Path, options: ReadOptions, settings: Settings, segments: list[Segment]
) -> None:
    """Only GPS reports that are matched to centre lines say which segment they are on."""
    if file.is_file() and not options.road and all(each.centre_line for each in segments):
        matcher = OnSegment(settings, segments[0], options).matcher
        if not isinstance(read_unplaced(file, options, None, matcher)[0], Probes):
            return
    raise WavegridError(
        "only a file of GPS reports can be shared among segments, by their centre lines: "
        f"give --segment as one of {listed([each.id for each in segments])}"
    )


def _read(
    file: Path, options: ReadOptions, settings: Settings, segment: Segment
) -> ProbeFile | None:
    with progress_bar("Reading") as progress:
        matched = (settings, segment) if segment.centre_line else None
        rows, report = read_rows(file, options, progress, matched)
    if not len(rows):
        return None
    if not isinstance(rows, Probes):
        raise report.error("it holds GPS reports: give the segment a centre_line, or give --road")
    return ProbeFile(as_received(rows, report.stamped_at_start), report)


def _cases(reading: ProbeFile, segment: Segment, share: float, seeds: range) -> list[Case]:
    """Only the draws that leave something to score."""
    remedy = "evaluate a shorter sample"
    probes, raster = cover(usable(reading, segment), segment, None, None, remedy)
    if len(split_trips(probes)) < 2:
        return []
    cases = [held_out(segment, raster, probes, share, seed) for seed in seeds]
    return [case for case in cases if case.tested[:, case.map_ticks].any()]
