"""Reads the files of a replay, and merges their reports in order of arrival."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read import ProbeFile, read_probes
from wavegrid.intake.files.read_log import LINES_PER_FILE, ReadLog
from wavegrid.lab.console import print_log, progress_bar
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.segment import MAX_LENGTH_M, Segment
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.model.privacy import Pseudonyms, pseudonyms, source_ids
from wavegrid.model.probes import Probes

if TYPE_CHECKING:
    from wavegrid.service.ingest.sources import Source


class Inputs(NamedTuple):
    probes: Probes
    """`origin` is the file's index times `LINES_PER_FILE`, plus the line."""
    reports: list[ReadLog]
    by_origin: bool = False
    """Each probe is for one segment of the corridor, and `origin` is the index of that instead."""


def read_inputs(
    files: Sequence[Path],
    options: ReadOptions,
    settings: Settings | None,
    road: Segment | Corridor | None,
    fitted: bool,
) -> Inputs:
    road = Corridor(road.id, (road,)) if isinstance(road, Segment) else road
    hidden = pseudonyms(settings.privacy) if settings else None
    if any(file.is_dir() for file in files) and (
        day := _from_archive(files, options, road, hidden)
    ):
        return day
    if len(files) > 1:
        _check_one_road(files, options)
    sources = _sources(settings, options) if road else []
    has_lines = road is not None and all(each.centre_line for each in road.segments)
    configured = (settings, road) if settings and road and has_lines else None
    if configured and configured[1].length_m > MAX_LENGTH_M and options.origin_m is None:
        options = replace(options, origin_m=None if options.reverse else 0.0)
    parts, reports = [], []
    for index, file in enumerate(files):
        if not (reading := _as_a_source(file, options, sources, road)):
            with progress_bar("Reading") as progress:
                reading = read_probes(
                    file, options, progress=progress, segment=configured, fitted=fitted
                )
            if rename := source_ids(f"file{index + 1}" if len(files) > 1 else "", hidden):
                ids = np.array(list(map(rename, reading.probes.vehicle_id.tolist())), object)
                reading = replace(reading, probes=replace(reading.probes, vehicle_id=ids))
        print_log(reading.report)
        if options.origin_m is None and not options.reverse:
            options = replace(options, origin_m=reading.report.origin_m or 0.0)
        probes = reading.probes
        parts.append(replace(probes, origin=probes.origin + index * LINES_PER_FILE))
        reports.append(reading.report)
    return Inputs(Probes.join(parts).by_arrival() if len(parts) > 1 else parts[0], reports)


def _from_archive(
    files: Sequence[Path], options: ReadOptions, road: Corridor | None, hidden: Pseudonyms | None
) -> Inputs | None:
    from wavegrid.consumers.archive.probe_days import is_in_archive, read_probe_day

    if not any(map(is_in_archive, files)):
        return None
    if len(files) > 1 or options != ReadOptions():
        raise WavegridError(
            "replay one date of an archive alone, with no options for reading files"
        )
    probes = read_probe_day(files[0], [each.id for each in road.segments] if road else None)
    if road:
        probes = replace(
            probes, position_m=probes.position_m + np.take(road.edges_m, probes.origin)
        )
    if hidden:
        probes = replace(probes, vehicle_id=np.array(list(map(hidden, probes.vehicle_id)), object))
    report = ReadLog(str(files[0]), format="archive", rows=len(probes))
    return Inputs(probes, [report], by_origin=road is not None and len(road.segments) > 1)


def _check_one_road(files: Sequence[Path], options: ReadOptions) -> None:
    """Each file alone could choose another carriageway, or another origin."""
    if len({file.resolve() for file in files}) < len(files):
        raise WavegridError("a file is given twice: give each once")
    if options.road:
        from wavegrid.intake.files.road_file import RoadFile

        RoadFile(options.road, options).only()
    elif options.reverse and options.origin_m is None:
        raise WavegridError("with several files, --reverse needs --origin-m")


def _sources(settings: Settings | None, options: ReadOptions) -> "list[Source]":
    """The configured sources, unless a flag says how to read the files."""
    plain = replace(options, encoding=None, member=None) == ReadOptions()
    if not (plain and settings and settings.ingest and settings.ingest.sources):
        return []
    from wavegrid.service.ingest.sources import open_sources

    return open_sources(settings, settings.ingest)


def _as_a_source(
    file: Path, options: ReadOptions, sources: "list[Source]", road: Corridor | None
) -> ProbeFile | None:
    if not (sources and road and file.is_file()):
        return None
    from wavegrid.service.ingest.from_file import read_as_source, source_of

    if (source := source_of(file, options, sources)) is None:
        return None
    with progress_bar("Reading") as progress:
        return read_as_source(file, options, source, road, progress)
