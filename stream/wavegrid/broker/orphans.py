"""Checkpoints of segments that are no longer configured.

A worker never deletes one, because its own configuration may be out of date.
"""

from collections.abc import Collection, Sequence
from contextlib import closing
from typing import NamedTuple

from wavegrid.broker.connect import open_consumer
from wavegrid.broker.faults import explained
from wavegrid.broker.group.stage import Stage
from wavegrid.broker.group.state_topic import StateTopic
from wavegrid.broker.patches.leaders import Leaders
from wavegrid.broker.sender import Sender
from wavegrid.broker.topics import Topic
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.errors import WavegridError


class Orphan(NamedTuple):
    name: str
    record_key: bytes
    partition: int


def find_orphans(settings: KafkaSettings, stages: Sequence[Stage], within_s: float) -> list[Orphan]:
    name, found = settings.topics.state, []
    with explained(settings), closing(open_consumer(settings)) as consumer:
        leaders = Leaders(consumer, [name])
        leaders.finish(leaders.metadata(), within_s, f"finding {name}")
        tps = leaders.partitions(name)
        if any(leaders.leader(tp) is None for tp in tps):
            raise WavegridError(f"a partition of {name} has no leader: try again when it has")
        for stage in (stage for stage in stages if stage.keys):
            state = StateTopic(Topic(name, leaders.topic_id(name), len(tps)), stage.group)
            stored = leaders.finish(state.stored(leaders), within_s, f"reading {name}")
            found += [
                Orphan(key, state.record_key(key), partition)
                for key, partition in sorted(stored)
                if key not in stage.keys
            ]
    return found


def delete_orphans(settings: KafkaSettings, orphans: Collection[Orphan]) -> None:
    with explained(settings), closing(Sender(settings)) as sender:
        for each in orphans:
            sender.send(settings.topics.state, each.record_key, None, partition=each.partition)
        sender.flush()
