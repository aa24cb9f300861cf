"""Fills an archive's folder with no broker, and reads it back."""

from contextlib import closing

import pandas as pd

from wavegrid import Anomaly, Incident, QueueEvent, SpeedMap
from wavegrid.broker.resuming_reader import PartitionId, PartitionRecord
from wavegrid.consumers.archive.folder import ArchiveFolder
from wavegrid.model.messages.corridor import CorridorMap

MIDNIGHT_S = pd.Timestamp("2027-01-15", tz="UTC").timestamp()
PARTITION = PartitionId("outputs", "id", 0)
_KINDS = {
    SpeedMap: "map",
    QueueEvent: "queue_event",
    Anomaly: "anomaly",
    CorridorMap: "corridor",
    Incident: "incident",
}


def archive(out, *messages, timezone=None):
    """Opens the folder, adds the messages as one batch, and closes it."""
    with closing(ArchiveFolder(out, timezone)) as folder:
        for offset, message in enumerate(messages, folder.offsets.get(PARTITION, 0)):
            folder.take(
                _KINDS[type(message)], PartitionRecord(PARTITION, offset, message.to_json()), 0.0
            )
        folder.write()


def incident_of(event="start", time_s=1000.0, *, segment="a", incident="i1", **fields):
    defaults = {
        "id": f"{incident}:{event}:{time_s}",
        "kind": "bottleneck",
        "position_m": 1500.0,
        "started_s": time_s - 60,
        "valid_until_s": None if event == "end" else time_s + 300,
    }
    names = {"segment": segment, "incident": incident, "event": event, "time_s": time_s}
    return Incident(**names | defaults | fields)


def ticks(out):
    """The segment, run and time of each archived map, in order."""
    if not any(out.glob("maps/*/*.parquet")):
        return []
    maps = pd.read_parquet(out / "maps", columns=["segment", "run", "time_s"])
    return sorted(maps.itertuples(index=False, name=None))
