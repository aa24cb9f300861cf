"""Feeds an archive's folder from Kafka."""

import time
from collections.abc import Callable

from wavegrid.broker.faults import BrokerUnavailableError
from wavegrid.broker.resuming_reader import ResumingReader
from wavegrid.consumers.archive.folder import ArchiveFolder
from wavegrid.consumers.archive.tables import Kind
from wavegrid.model import logs
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError

_MAX_HELD_BYTES = 128 * 2**20
_POLL_S = 0.25
_RETRY_S = 2.0


def run_archive(
    settings: Settings,
    folder: ArchiveFolder,
    stopped: Callable[[], bool],
    *,
    every_s: float,
    once: bool = False,
) -> None:
    """Returns when stopped or, with `once`, caught up. Reconnects unless `once`."""
    kinds = _kinds(settings, probes=folder.probes is not None)

    def open_reader() -> ResumingReader:
        optional = [topic for topic, kind in kinds.items() if kind == "incident"]
        return ResumingReader(settings.kafka, kinds, folder.offsets, optional=optional)

    reader: ResumingReader | None = open_reader()
    if reader and reader.missing:
        absent = f"{', '.join(sorted(reader.missing))}: no such topic, or no ACL to read it"
        if once and len(reader.missing) == len(kinds):
            reader.close()
            raise WavegridError(absent)
        logs.warning("topics_missing", absent)
    due_s = time.monotonic() + every_s
    try:
        while not stopped():
            try:
                reader = reader or open_reader()
                for record in reader.poll(_POLL_S):
                    folder.take(kinds[record.partition_id.topic], record, time.time())
                if once and reader.caught_up():
                    break
                reopen = reader.outdated()
            except BrokerUnavailableError as error:
                if once:
                    raise
                logs.warning("broker_unavailable", f"{error}; trying again")
                time.sleep(_RETRY_S)
                reopen = True
            if reader and reopen:
                reader.close()
                reader = None
            if time.monotonic() >= due_s or folder.held_bytes >= _MAX_HELD_BYTES:
                folder.write()
                due_s = time.monotonic() + every_s
        folder.write()
    finally:
        if reader:
            reader.close()


def _kinds(settings: Settings, *, probes: bool) -> dict[str, Kind]:
    topics = settings.kafka.topics
    kinds: dict[str, Kind] = {topics.probes: "probe"} if probes else {}
    if settings.layout().corridors:
        kinds.setdefault(topics.corridors, "corridor")
    if topics.incidents not in topics.names:  # An older configuration may have used that name.
        kinds.setdefault(topics.incidents, "incident")
    return kinds | {
        topics.live if settings.service.publish_live else topics.maps: "map",
        topics.queues: "queue_event",
        topics.anomalies: "anomaly",
    }
