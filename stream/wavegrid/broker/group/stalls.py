"""Reports which partitions are stalled and why: in the log, in a metric and through readiness."""

from typing import Literal, NamedTuple, get_args

from wavegrid.broker.group.inputs import Inputs
from wavegrid.broker.group.metrics import GroupMetrics
from wavegrid.model import logs

STALLED_AFTER_S = 5.0

Reason = Literal["offline", "open_transaction", "unreadable", "output", "loading"]

_CAUSES: dict[Reason, str] = {
    "offline": "it has no leader that answers: bring a broker with a copy of it back",
    "open_transaction": (
        "a producer has left a transaction open on it, and nothing behind that can be read: "
        "end the transaction, or abort it with kafka-transactions.sh"
    ),
    "unreadable": (
        "its next records do not come, or are damaged: have another replica lead it, or move "
        "the group's offset past them"
    ),
    "output": "the broker does not acknowledge its output: look for partitions short of replicas",
    "loading": "its checkpoints or offsets are not read yet: see that each partition has a leader",
}


class Stall(NamedTuple):
    reason: Reason
    detail: str = ""


class Stalls:
    def __init__(self, stage: str, inputs: Inputs, metrics: GroupMetrics) -> None:
        self.current: dict[int, Stall] = {}
        self._stage, self._inputs = stage, inputs
        self._gauges = {each: metrics.stalled.labels(stage, each) for each in get_args(Reason)}

    def update(self, stalls: dict[int, Stall], owned: set[int]) -> None:
        """`owned` is every partition of this worker, stalled or not."""
        if stalls == self.current:
            return
        for partition, (reason, detail) in stalls.items():
            if stalls[partition] != self.current.get(partition):
                topic, own = self._inputs.topic_partition(partition)
                message = f"{topic}:{own} is stalled, because {_CAUSES[reason]}"
                fields = {"stage": self._stage, **self._inputs.log_fields(partition)}
                logs.warning("stalled", message, **fields, reason=reason, detail=detail)
        for partition in sorted((self.current.keys() - stalls.keys()) & owned):
            fields = {"stage": self._stage, **self._inputs.log_fields(partition)}
            logs.info("resumed", "partition resumed", **fields)
        self.current = stalls
        for reason, gauge in self._gauges.items():
            gauge.set(sum(stall.reason == reason for stall in stalls.values()))
