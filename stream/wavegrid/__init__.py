"""A complete freeway speed map every 5 s, from sparse and partly false vehicle reports.

The names here are the public API. Each is imported on first use, to keep start-up short.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wavegrid.client import Client, NoAnswer
    from wavegrid.config.estimator import EstimatorSettings
    from wavegrid.config.segment import Segment
    from wavegrid.errors import CheckpointError, WavegridError
    from wavegrid.estimator.estimator import Estimator
    from wavegrid.estimator.output import Output
    from wavegrid.messages.outputs import Anomaly, Queue, QueueEvent, SpeedMap
    from wavegrid.probes import Probes

__all__ = [
    "Anomaly",
    "CheckpointError",
    "Client",
    "Estimator",
    "EstimatorSettings",
    "NoAnswer",
    "Output",
    "Probes",
    "Queue",
    "QueueEvent",
    "Segment",
    "SpeedMap",
    "WavegridError",
]

_HOMES = {
    "Anomaly": "messages.outputs",
    "CheckpointError": "errors",
    "Client": "client",
    "Estimator": "estimator.estimator",
    "EstimatorSettings": "config.estimator",
    "NoAnswer": "client",
    "Output": "estimator.output",
    "Probes": "probes",
    "Queue": "messages.outputs",
    "QueueEvent": "messages.outputs",
    "Segment": "config.segment",
    "SpeedMap": "messages.outputs",
    "WavegridError": "errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'wavegrid' has no attribute {name!r}")
    return getattr(importlib.import_module(f"wavegrid.{_HOMES[name]}"), name)
