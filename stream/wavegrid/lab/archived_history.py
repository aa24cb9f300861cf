"""Learns each segment's history from an archive, so that a new installation need not wait."""

from pathlib import Path

from wavegrid.consumers.archive.reader import ArchiveReader
from wavegrid.estimator.traffic.history.road_history import HistoryState
from wavegrid.estimator.traffic.incidents.history_from_maps import READ_EVERY_S, history_from_maps
from wavegrid.lab.console import echo
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError

_DATES = 15  # The last is incomplete. Two weeks have four weekend days.


def histories_from_archive(folder: Path, settings: Settings) -> dict[str, HistoryState]:
    """By segment, for those that have live maps in the archive's last dates."""
    archive, histories = ArchiveReader(folder), {}
    dates = sorted(archive.dates())[-_DATES:]
    if span := archive.span(dates[0]) if dates else None:
        for segment in settings.layout().segments:
            maps = archive.maps(segment.id, span[0], step_s=READ_EVERY_S)
            if (history := history_from_maps(segment, settings.estimator, maps)).days:
                histories[segment.id] = history
    if not histories:
        raise WavegridError(f"{folder} has no live maps of these segments, other than replays")
    echo(f"Learnt the history of {len(histories)} of {len(settings.segments)} segment(s)")
    return histories
