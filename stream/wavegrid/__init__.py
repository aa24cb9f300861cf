"""A complete freeway speed map every 5 s, from sparse and partly false vehicle reports.

The names here are the public API. Each is imported on first use, to keep start-up short.
"""

import importlib
from typing import TYPE_CHECKING, Any

from wavegrid.model.version import VERSION

__version__ = VERSION

if TYPE_CHECKING:
    from wavegrid.consumers.client.answers import (
        LowestAhead,
        NoAnswer,
        QueueAhead,
        Reading,
        TravelTime,
    )
    from wavegrid.consumers.client.client import Client
    from wavegrid.estimator.estimator import Estimator
    from wavegrid.estimator.output import Output, TickReport
    from wavegrid.model.config.estimator import EstimatorSettings
    from wavegrid.model.config.kafka import KafkaSettings
    from wavegrid.model.config.queues import QueueSettings
    from wavegrid.model.config.segment import Segment
    from wavegrid.model.errors import CheckpointError, WavegridError
    from wavegrid.model.messages.corridor import CorridorMap
    from wavegrid.model.messages.incident import Incident
    from wavegrid.model.messages.outputs import Anomaly, Place, Queue, QueueEvent, SpeedMap
    from wavegrid.model.plausibility import Rejection
    from wavegrid.model.probes import Probes

__all__ = [
    "Anomaly",
    "CheckpointError",
    "Client",
    "CorridorMap",
    "Estimator",
    "EstimatorSettings",
    "Incident",
    "KafkaSettings",
    "LowestAhead",
    "NoAnswer",
    "Output",
    "Place",
    "Probes",
    "Queue",
    "QueueAhead",
    "QueueEvent",
    "QueueSettings",
    "Reading",
    "Rejection",
    "Segment",
    "SpeedMap",
    "TickReport",
    "TravelTime",
    "WavegridError",
]

_HOMES = {
    "Anomaly": "model.messages.outputs",
    "CheckpointError": "model.errors",
    "Client": "consumers.client.client",
    "CorridorMap": "model.messages.corridor",
    "Estimator": "estimator.estimator",
    "EstimatorSettings": "model.config.estimator",
    "Incident": "model.messages.incident",
    "KafkaSettings": "model.config.kafka",
    "LowestAhead": "consumers.client.answers",
    "NoAnswer": "consumers.client.answers",
    "Output": "estimator.output",
    "Place": "model.messages.outputs",
    "Probes": "model.probes",
    "Queue": "model.messages.outputs",
    "QueueAhead": "consumers.client.answers",
    "QueueEvent": "model.messages.outputs",
    "QueueSettings": "model.config.queues",
    "Reading": "consumers.client.answers",
    "Rejection": "model.plausibility",
    "Segment": "model.config.segment",
    "SpeedMap": "model.messages.outputs",
    "TickReport": "estimator.output",
    "TravelTime": "consumers.client.answers",
    "WavegridError": "model.errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'wavegrid' has no attribute {name!r}")
    return getattr(importlib.import_module(f"wavegrid.{_HOMES[name]}"), name)
