"""The JSON Schemas of the messages."""

from typing import Any

from pydantic import BaseModel

from wavegrid.model.messages.corridor import CorridorMap
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.inputs import Flush, Probe, ProbeBatch
from wavegrid.model.messages.outputs import Anomaly, QueueEvent, SpeedMap
from wavegrid.model.messages.rejected import Rejected

MESSAGES: dict[str, type[BaseModel]] = {
    "probe": Probe,
    "probe_batch": ProbeBatch,
    "flush": Flush,
    "map": SpeedMap,
    "anomaly": Anomaly,
    "queue_event": QueueEvent,
    "incident": Incident,
    "corridor": CorridorMap,
    "rejected": Rejected,
}


def json_schema(model: type[BaseModel]) -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | model.model_json_schema()
