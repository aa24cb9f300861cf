"""For `wavegrid init`: makes a GPS or detector source of each sample."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from wavegrid.intake.files.detector_sample import detector_mapping
from wavegrid.intake.files.first_configuration import ingest_for
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.survey import FeedSurvey, survey
from wavegrid.lab.console import progress_bar
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.ingest import TOPIC_PATTERN, IngestSettings, SourceSettings
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.service.ingest.from_file import read_as_source
from wavegrid.service.ingest.sources import open_sources


class Samples(NamedTuple):
    first: FeedSurvey
    """Of the first GPS sample, which decides the roads."""
    ingest: IngestSettings
    reports: list[ReadLog]


def survey_sources(samples: Sequence[Path], topics: Sequence[str], options: ReadOptions) -> Samples:
    if not options.road:
        raise WavegridError("several samples need the road's centre line: give --road FILE")
    names = [re.sub(r"[^\w-]+", "-", s.name.partition(".")[0], flags=re.A)[:40] for s in samples]
    if len(set(names) - {""}) < len(samples):
        raise WavegridError("each source is named after its sample: give the files different names")
    topics = topics or [f"{name}.reports" for name in names]
    if len(set(topics)) != len(samples) or len(topics) != len(samples):
        raise WavegridError("give a different --topic for each sample, in the same order")
    if not all(re.fullmatch(TOPIC_PATTERN, topic) for topic in topics):
        raise WavegridError("--topic may have only letters, digits, dots, dashes and underscores")
    surveys, sources, reports = [], [], []
    for sample, name, topic in zip(samples, names, topics, strict=True):
        if fields := detector_mapping(sample, options, report := ReadLog(listed([sample]))):
            table = options.stations and options.stations.absolute()
            source = SourceSettings(name=name, topic=topic, detector_fields=fields, stations=table)
        else:
            with progress_bar("Reading") as progress:
                surveys.append(survey(sample, replace(options, stations=None), progress))
            own, report = ingest_for(surveys[-1], topic), surveys[-1].report
            assert own is not None
            source = SourceSettings(name=name, topic=topic, format=own.format, fields=own.fields)
        sources.append(source)
        reports.append(report)
    if not surveys:
        raise WavegridError(
            "no sample has GPS reports to choose the roads by: run wavegrid segments, and add "
            "[[ingest.sources]] to its configuration"
        )
    limit = {"max_offset_m": options.max_offset_m} if options.max_offset_m else {}
    ingest = IngestSettings.model_validate({"sources": sources, **limit})
    return Samples(surveys[0], ingest, reports)


def try_detectors(settings: Settings, samples: Sequence[Path], options: ReadOptions) -> list[str]:
    """Reads each detector sample with the new configuration, and says how many stations it has."""
    assert settings.ingest is not None
    lines, everywhere = [], Corridor("", tuple(settings.segments))
    sources = open_sources(settings, settings.ingest)
    for sample, own, source in zip(samples, settings.ingest.sources, sources, strict=True):
        if own.detector_fields:
            reading = read_as_source(sample, options, source, everywhere, None)
            stations = len(set(reading.probes.vehicle_id.tolist()))
            unused = (reading.report.rejected + reading.report.left_out).total()
            lines.append(
                f"{own.name}: {stations:,} station(s) on the roads, and {unused:,} of "
                f"{reading.report.rows:,} records not used"
            )
            lines += [f"  {warning}" for warning in reading.report.warnings]
    return lines
