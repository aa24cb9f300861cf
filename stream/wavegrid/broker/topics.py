"""Finds the topics, and creates those that are missing."""

from collections.abc import Collection
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NoReturn

from kafka import errors
from kafka.partitioner.default import murmur2

from wavegrid.broker.connect import open_admin
from wavegrid.broker.faults import explained
from wavegrid.model import logs
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import printable

_HOUR_MS = 3_600_000
_CREATED = (errors.NoError, errors.TopicAlreadyExistsError)
_REFUSED_SETTINGS = (
    errors.PolicyViolationError,
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
)
_NEEDED = {
    "cleanup.policy": "have compaction allowed",
    "max.message.bytes": "lower kafka.max_message_bytes",
}
_Configs = dict[str, str | int]
_ATTEMPTS = 3


@dataclass(frozen=True, slots=True)
class Topic:
    name: str
    id: str
    """Changes when a topic is deleted and made again, which invalidates its offsets."""
    partitions: int


@lru_cache(maxsize=1 << 16)
def partition_of(key: bytes, partitions: int) -> int:
    """Where the Java client's default partitioner puts a key."""
    return (murmur2(key) & 0x7FFFFFFF) % partitions


def clamp_offset(tp: Any, offset: int, first: int, end: int) -> int:
    """The nearest offset that a partition still has. Logs a warning if that is another one."""
    fields = {"topic": tp.topic, "partition": tp.partition}
    if offset < first:
        message = f"retention deleted {first - offset} records before they were read"
        logs.warning("input_lost", message, records=first - offset, **fields)
    elif offset > end:
        message = "the partition ends before the saved offset: continuing from its end"
        logs.warning("input_truncated", message, **fields)
    return min(max(offset, first), end)


def ensure_topics(settings: KafkaSettings, names: Collection[str]) -> dict[str, Topic]:
    """Topics that exist are left as they are."""
    with explained(settings), closing(open_admin(settings)) as admin:
        for _ in range(_ATTEMPTS - 1):
            with suppress(errors.RetriableError):  # The next attempt may get another broker.
                return _ensure(admin, settings, names)
        return _ensure(admin, settings, names)


def _ensure(admin: Any, settings: KafkaSettings, names: Collection[str]) -> dict[str, Topic]:
    """Only a new topic is waited for. One that exists may have a partition offline."""
    if missing := sorted(set(names) - set(admin.list_topics())):
        for warning in create_topics(admin, settings, missing):
            logs.warning("topic_setting_refused", warning)
        with suppress(errors.UnknownTopicOrPartitionError):
            describe_topics(admin, missing)  # The Create ACL does not imply Describe.
        admin.wait_for_topics(missing, timeout_ms=30_000)
    return describe_topics(admin, names)


def delete_topics(settings: KafkaSettings, names: Collection[str]) -> None:
    with explained(settings), closing(open_admin(settings)) as admin:
        admin.delete_topics(list(names), raise_errors=False)


def stored_bytes(settings: KafkaSettings, names: Collection[str]) -> dict[str, int]:
    """The size of each topic on the brokers' disks, for one replica."""
    with explained(settings), closing(open_admin(settings)) as admin:
        brokers = admin.describe_log_dirs(list(names))
    sizes = {
        (topic["name"], partition["partition_index"]): partition["partition_size"]
        for broker in brokers
        for folder in broker["log_dirs"]
        for topic in folder["topics"]
        for partition in topic["partitions"]
    }
    return {name: sum(size for key, size in sizes.items() if key[0] == name) for name in names}


def describe_topics(admin: Any, names: Collection[str]) -> dict[str, Topic]:
    found = admin.describe_topics(list(names))
    for each in found:
        if each["error_code"]:
            raise errors.for_code(each["error_code"])(each["name"])
    return {
        each["name"]: Topic(each["name"], str(each.get("topic_id")), len(each["partitions"]))
        for each in found
    }


def create_topics(
    admin: Any, settings: KafkaSettings, names: list[str], *, validate_only: bool = False
) -> list[str]:
    """Leaves out a setting that the service refuses and that only saves time or disk.

    Returns a warning for each of those.
    """

    def refusals(configs: dict[str, _Configs], *, trial: bool) -> dict[str, tuple[Any, str]]:
        shape = {
            "num_partitions": settings.partitions,
            "replication_factor": settings.replication_factor or -1,
        }
        wanted = {
            name: shape | {"configs": {key: str(value) for key, value in each.items()}}
            for name, each in configs.items()
        }
        answer = admin.create_topics(wanted, validate_only=trial, raise_errors=False)
        return {
            result["name"]: (fault, printable(result.get("error_message") or fault.__name__, 300))
            for result in answer["topics"]
            if (fault := errors.for_code(result["error_code"])) not in _CREATED
        }

    def stop(name: str, cause: str, remedy: str = "fix that") -> NoReturn:
        raise WavegridError(
            f"Kafka at {settings.bootstrap_servers} would not create the topic {name} ({cause}): "
            f"{remedy}, or create it yourself"
        )

    warnings = []
    configs = {name: _configs(settings, name) for name in names}
    for name, (fault, cause) in refusals(configs, trial=validate_only).items():
        if fault not in _REFUSED_SETTINGS:
            stop(name, cause)
        # The error text differs between providers, so each setting is tried alone.
        if bare := refusals({name: {}}, trial=True):
            stop(name, bare[name][1], "check kafka.partitions and kafka.replication_factor")
        for key, value in list(configs[name].items()):
            if alone := refusals({name: {key: value}}, trial=True):
                if key in _NEEDED:
                    stop(name, alone[name][1], f"it needs {key}={value}, so {_NEEDED[key]}")
                del configs[name][key]
                warnings.append(f"Kafka refuses {key}={value}, so {name} does without it")
        if still := refusals({name: configs[name]}, trial=validate_only):
            stop(name, still[name][1])
    return warnings


def _configs(settings: KafkaSettings, name: str) -> _Configs:
    topics = settings.topics
    configs: _Configs = {}
    if settings.max_message_bytes > 1_000_000:
        configs["max.message.bytes"] = settings.max_message_bytes + 50_000
    if name == topics.state:
        # A new owner reads all that is not compacted yet, and only closed log files are compacted.
        configs |= {
            "cleanup.policy": "compact",
            "segment.ms": 120_000,
            "min.cleanable.dirty.ratio": "0.1",
        }
    elif name in (topics.maps, topics.live, topics.corridors):
        configs |= {"retention.ms": 6 * _HOUR_MS, "segment.ms": _HOUR_MS}
    return configs
