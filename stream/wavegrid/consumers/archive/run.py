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
    kinds = _kinds(settings)
    reader: ResumingReader | None = ResumingReader(settings.kafka, kinds, folder.offsets)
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
                reader = reader or ResumingReader(settings.kafka, kinds, folder.offsets)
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


def _kinds(settings: Settings) -> dict[str, Kind]:
    topics = settings.kafka.topics
    joined: dict[str, Kind] = {topics.corridors: "corridor"} if settings.layout().corridors else {}
    return joined | {
        topics.live if settings.service.publish_live else topics.maps: "map",
        topics.queues: "queue_event",
        topics.anomalies: "anomaly",
        topics.incidents: "incident",
    }
