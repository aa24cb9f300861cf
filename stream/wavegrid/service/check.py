"""Checks for a configuration that loads, but that would give no usable maps."""

from collections.abc import Iterator

from wavegrid.broker.check import Finding, why_no_corridors
from wavegrid.estimator.memory import check_memory, limit_bytes, needed_bytes
from wavegrid.model.config.layout import unknown_neighbours
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.service.optional_topics import why_unusable

_LARGE_BYTES = 1e9


def check_settings(settings: Settings) -> Iterator[Finding]:
    tick_s, valid_for_s = settings.estimator.tick_s, settings.estimator.valid_for_s
    if valid_for_s < tick_s:
        yield Finding(
            "error",
            f"estimator.valid_for_s ({valid_for_s:g}) is under tick_s ({tick_s:g}), so each map "
            "expires before the next: raise it",
        )
    for fault in unknown_neighbours({segment.id: segment for segment in settings.segments}):
        yield Finding("error", f"{fault}: fix or remove it")
    if settings.estimator.method == "wavegrid":
        yield _memory(settings)


def check_corridors(settings: Settings, *, connect: bool) -> Iterator[str]:
    """Lines about corridors. The service runs without them, so there are no errors."""
    _, corridors, faults = settings.layout()
    for corridor in corridors:
        size = f"{len(corridor.segments)} segment(s), {corridor.length_m / 1000:.1f} km"
        yield f"ok: corridor {corridor.id!r} has {size}"
    errors = set(unknown_neighbours({segment.id: segment for segment in settings.segments}))
    yield from (f"warning: {fault}" for fault in faults if fault not in errors)
    if corridors and connect and (lacking := why_no_corridors(settings.kafka)):
        yield f"warning: corridors will not be published: {lacking}"


def check_incidents(settings: Settings) -> Iterator[Finding]:
    """The service runs without their topic, so there is no error."""
    if lacking := why_unusable(settings, settings.kafka.topics.incidents):
        yield Finding("warning", f"incidents will not be published: {lacking}")


def _memory(settings: Settings) -> Finding:
    segments, estimator = settings.segments, settings.estimator
    try:
        check_memory(segments, estimator)
    except WavegridError as error:
        return Finding("error", str(error))
    needed, limit = needed_bytes(segments, estimator), limit_bytes()
    text = f"one worker with every segment needs about {needed / 1e9:.2f} GB of memory"
    if needed > limit:
        more = "run several workers, on more machines if need be"
        return Finding("warning", f"{text}, and this process can have {limit / 1e9:.1f} GB: {more}")
    largest = max(segments, key=lambda segment: needed_bytes([segment], estimator))
    if (alone := needed_bytes([largest], estimator)) > _LARGE_BYTES:
        more = f"segment {largest.id!r} alone needs {alone / 1e9:.1f} GB"
        return Finding("warning", f"{text}, and {more}: cut it into shorter ones")
    return Finding("ok", text)
