"""A file's usable probes, for the commands that take it whole."""

from collections import Counter

from wavegrid.intake.files.read import ProbeFile
from wavegrid.lab.console import by_reason, echo
from wavegrid.model.config.segment import Segment
from wavegrid.model.plausibility import keep_plausible
from wavegrid.model.probes import Probes


def usable(reading: ProbeFile, segment: Segment) -> Probes:
    """The probes that an estimator of this segment would accept, by time. It prints the rest."""
    probes, rejections = keep_plausible(reading.probes, segment)
    rejected = by_reason(Counter({each.reason: len(each.probes) for each in rejections}))
    if not len(probes):
        raise reading.report.error(f"no probe is usable on {segment.length_m:g} m: {rejected}")
    if rejections:
        echo(f"  rejected: {rejected}")
    return probes.by_time()
