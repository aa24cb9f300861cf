"""Reads a file of a configured source's records with the same code as `ingest`."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read import ProbeFile
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.records import read_records
from wavegrid.intake.files.source import Progress
from wavegrid.intake.records.decode import NOT_A_BSM
from wavegrid.intake.roads.network import along_corridor
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Probes
from wavegrid.service.ingest.merge import Stamped
from wavegrid.service.ingest.sources import NOT_WANTED, Source

_SAMPLED_RECORDS, _RECORDS_AT_ONCE = 200, 50_000


def source_of(path: Path, options: ReadOptions, sources: Sequence[Source]) -> Source | None:
    """The source whose mapping fits the file. The file's name decides between several."""
    sample = []
    with suppress(WavegridError):  # The general reader accepts more formats, and explains more.
        records = read_records(path, options, ReadLog(path.name))
        sample = [record for _, record in itertools.islice(records, _SAMPLED_RECORDS)]
    fitting = [source for source in sources if any(_fits(source, record) for record in sample)]
    if len(fitting) < 2:
        return next(iter(fitting), None)
    named = [
        source
        for source in fitting
        if re.search(rf"(?i)(?<![a-z0-9]){source.name or 'ingest'}(?![a-z0-9])", path.name)
    ]
    if not named:
        names = listed(source.name or "ingest" for source in fitting)
        raise ReadLog(listed([path])).error(f"it fits the sources {names}: put one in its name")
    return max(named, key=lambda source: len(source.name))


def _fits(source: Source, record: dict[str, Any]) -> bool:
    result = source.decoder(record)
    return not isinstance(result, str) or (result in NOT_WANTED and result != NOT_A_BSM)


def read_as_source(
    path: Path, options: ReadOptions, source: Source, road: Corridor, progress: Progress | None
) -> ProbeFile:
    """Positions count from the start of `road`."""
    report = ReadLog(listed([path]), f"records of the source {source.name or '[ingest]'}")
    reports = _decoded(read_records(path, options, report, progress), source, report)
    source.forget_copies()
    parts, ended = [], False
    while not ended:
        chunk = list(itertools.islice(reports, _RECORDS_AT_ONCE))
        ended = len(chunk) < _RECORDS_AT_ONCE
        chunk.sort(key=lambda each: each.report.time_s)
        converted, batches, outcomes = source.convert(chunk, math.inf if ended else -math.inf)
        probes = along_corridor(road, batches)
        outcomes.pop("matched", 0)
        report.left_out += outcomes
        used = {row for _, own in batches for row in own.origin.tolist()}
        report.leave_out("other_segment", len(used) - len(probes))
        lines = np.array([each.arrival_s for each in converted], np.int64)
        parts.append(replace(probes, origin=lines[probes.origin]))
    if not len(probes := Probes.join(parts)):
        raise report.why_nothing_is_usable()
    return ProbeFile(probes.by_arrival(), report)


def _decoded(
    records: Iterator[tuple[int, dict[str, Any]]], source: Source, report: ReadLog
) -> Iterator[Stamped[Any]]:
    """A record's line takes the place of its arrival time."""
    for line, record in records:
        if not isinstance(result := source.decoder(record), str):
            yield Stamped(source.end_s(result), line, result)
        elif result in NOT_WANTED:
            report.leave_out(result, 1)
        else:
            report.reject(result, line)
            report.warn(f"{result}: {source.remedy(result)}")
