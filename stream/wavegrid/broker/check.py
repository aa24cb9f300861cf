"""Read-only checks of a cluster, for `wavegrid check`.

ACLs are queried and never tried, so nothing is written and no group is joined.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from typing import Any, Literal, NamedTuple

from kafka import errors
from kafka.admin import ConfigResource

from wavegrid.broker.connect import open_admin
from wavegrid.broker.faults import explained
from wavegrid.broker.group.stage import Stage
from wavegrid.broker.orphans import find_orphans
from wavegrid.broker.topics import create_topics, partition_of
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError

_CHECKPOINTS_WITHIN_S = 30.0
_MAX_NAMES_SHOWN = 10


class Finding(NamedTuple):
    level: Literal["ok", "warning", "error"]
    """An error is what would stop the service, or some of its segments."""
    text: str


def check_cluster(settings: Settings, stages: Sequence[Stage]) -> Iterator[Finding]:
    kafka = settings.kafka
    with explained(kafka), closing(open_admin(kafka)) as admin:
        brokers = len(admin.describe_cluster()["brokers"])
        address = kafka.bootstrap_servers
        yield Finding("ok", f"Kafka at {address} answers, with {brokers} broker(s)")
        wanted = _required_acls(settings, stages)
        topics = {each["name"]: each for each in admin.describe_topics(sorted(wanted))}
        for name, topic in sorted(topics.items()):
            yield from _check_acls(f"the topic {name}", topic, wanted[name])
            yield from _check_topic(admin, settings, topic, brokers)
        for stage in stages:
            yield from _check_group(admin, stage.group)
    if topics[kafka.topics.state]["partitions"]:
        yield from _check_checkpoints(settings, stages)
    count = len(topics[kafka.topics.probes]["partitions"]) or kafka.partitions
    loads = Counter(partition_of(segment.id.encode(), count) for segment in settings.segments)
    fullest = f"the fullest partition has {max(loads.values())}"
    yield Finding("ok", f"up to {len(loads)} worker(s) will have segments; {fullest}")


def lossy_topics(settings: Settings, names: Sequence[str]) -> list[str]:
    """A line for each topic that is compacted and must not be. A worker warns of these."""
    found = []
    with suppress(WavegridError), closing(open_admin(settings.kafka)) as admin:
        found = [_compaction(settings, name, _configs(admin, name)) for name in names]
    return [text for text in found if text]


def why_no_corridors(settings: KafkaSettings) -> str | None:
    """The missing topic or ACL that prevents publishing corridors, if there is one."""
    topics = settings.topics
    if topics.corridors in topics.names:
        return f"{topics.corridors} has another use: set kafka.topics.corridors"
    return why_not_writable(settings, topics.corridors, reading=[topics.maps])


def why_not_writable(
    settings: KafkaSettings, topic: str, reading: Sequence[str] = ()
) -> str | None:
    """The missing ACL that prevents writing to a topic, or why it cannot be created."""
    wanted = dict.fromkeys(reading, "Read") | {topic: "Write"}
    with explained(settings), closing(open_admin(settings)) as admin:
        found = {each["name"]: each for each in admin.describe_topics(list(wanted))}
        for name, operation in wanted.items():
            if _missing_acls(found[name], {operation}):
                return f"this user lacks {operation} on the topic {name}"
        if not found[topic]["partitions"]:
            try:
                create_topics(admin, settings, [topic], validate_only=True)
            except WavegridError as error:
                return str(error)
    return None


def _required_acls(settings: Settings, stages: Sequence[Stage]) -> dict[str, set[str]]:
    acls: dict[str, set[str]] = defaultdict(set)
    for stage in stages:
        for name in stage.inputs:
            acls[name] |= {"Read", "Write"} if stage.keys else {"Read"}
        for name in stage.outputs:
            acls[name].add("Write")
        if stage.keys:
            acls[settings.kafka.topics.state] |= {"Read", "Write"}
    return acls


def _missing_acls(described: dict[str, Any], wanted: set[str]) -> list[str] | None:
    """None if the broker does not report ACLs: a user who can see a resource has Describe."""
    if described.get("error_code") == errors.TopicAuthorizationFailedError.errno:
        return sorted(wanted)
    granted = described.get("authorized_operations")
    return sorted(each for each in wanted if each.upper() not in granted) if granted else None


def _check_acls(what: str, described: dict[str, Any], wanted: set[str]) -> Iterator[Finding]:
    if (missing := _missing_acls(described, wanted)) is None:
        yield Finding("warning", f"Kafka does not report this user's ACLs on {what}")
    elif missing:
        yield Finding("error", f"this user lacks {' and '.join(missing)} on {what}")


def _check_group(admin: Any, group: str) -> Iterator[Finding]:
    try:
        found = admin.describe_groups([group])[group]
    except errors.GroupAuthorizationFailedError:
        found = {"error": "GroupAuthorizationFailed"}
    except errors.KafkaError as error:
        # As on a new cluster, where the first request about a group creates the offsets topic
        yield Finding("warning", f"the group {group} was not checked ({type(error).__name__})")
        return
    if "GroupAuthorizationFailed" in (found["error"] or ""):
        yield Finding("error", f"this user lacks Read on the group {group}")
        return
    yield from _check_acls(f"the group {group}", found, {"Read"})
    if found["members"] and found["protocol_data"] not in ("", "cooperative-sticky"):
        yield Finding("error", f"another program is in the group {group}: choose another group")


def _check_topic(
    admin: Any, settings: Settings, topic: dict[str, Any], brokers: int
) -> Iterator[Finding]:
    kafka, name, partitions = settings.kafka, topic["name"], topic["partitions"]
    if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
        return
    if not partitions:
        try:
            for warning in create_topics(admin, kafka, [name], validate_only=True):
                yield Finding("warning", warning)
            yield Finding("ok", f"{name} will be created, with {kafka.partitions} partition(s)")
        except WavegridError as error:
            denied = "authoriz" in str(error).lower()
            lacks = f"this user lacks Create on the topic {name}, which does not exist"
            yield Finding("error", lacks if denied else str(error))
        if kafka.replication_factor == 1 < brokers:
            yield Finding("warning", f"{name} will have a single copy: raise replication_factor")
        return
    yield Finding("ok", f"{name} has {len(partitions)} partition(s)")
    configs = _configs(admin, name)
    least = int(configs.get("min.insync.replicas", 1))
    for each in partitions:
        partition = f"partition {each['partition_index']} of {name}"
        if each["leader_id"] < 0:
            yield Finding(
                "error", f"{partition} has no leader: bring a broker with a copy of it back"
            )
        elif len(each["isr_nodes"]) < min(least, len(each["replica_nodes"])):
            yield Finding("error", f"{partition} has fewer copies in sync than min.insync.replicas")
    if min(len(each["replica_nodes"]) for each in partitions) == 1 < brokers:
        yield Finding("warning", f"{name} has a single copy, so one broker's failure stops it")
    yield from _check_configs(settings, name, configs)


def _configs(admin: Any, name: str) -> dict[str, str]:
    try:
        found = admin.describe_configs([ConfigResource("TOPIC", name)], config_filter="all")
    except errors.KafkaError:
        return {}
    return {key: each["value"] for key, each in found.get("topic", {}).get(name, {}).items()}


def _compaction(settings: Settings, name: str, configs: dict[str, str]) -> str | None:
    topics = settings.kafka.topics
    every_record = name in topics.names and name not in (topics.state, topics.maps, topics.live)
    if every_record and "compact" in configs.get("cleanup.policy", ""):
        return f"{name} is compacted, which loses records: set cleanup.policy=delete"
    return None


def _check_configs(settings: Settings, name: str, configs: dict[str, str]) -> Iterator[Finding]:
    topics, wanted = settings.kafka.topics, settings.kafka.max_message_bytes
    if not configs:
        yield Finding("warning", f"this user may not read the settings of {name}")
        return
    if loss := _compaction(settings, name, configs):
        yield Finding("error", loss)
    if name == topics.state and "compact" not in configs.get("cleanup.policy", "compact"):
        yield Finding("warning", f"{name} is not compacted, so restarts will be slow")
    most = int(configs.get("max.message.bytes", wanted))
    rows = {topics.maps: settings.estimator.rows, topics.live: 1}.get(name)
    longest = max(settings.segments, key=lambda segment: segment.cells)
    if rows and most < (size := settings.map_bytes(longest, rows)):
        cause = f"max.message.bytes of {name} is {most}, and a map of {longest.id!r} can be {size}"
        yield Finding("error", f"{cause}: raise it")
    elif name in (topics.maps, topics.state) and most < wanted:
        under = f"is under kafka.max_message_bytes ({wanted})"
        yield Finding("warning", f"max.message.bytes of {name} {under}")
    stamped = configs.get("message.timestamp.type") == "LogAppendTime"
    if stamped and name in (topics.maps, topics.live, topics.queues):
        effect = "so what is made from a backlog will look new"
        yield Finding("warning", f"{name} has LogAppendTime, {effect}")


def _check_checkpoints(settings: Settings, stages: Sequence[Stage]) -> Iterator[Finding]:
    try:
        orphans = find_orphans(settings.kafka, stages, _CHECKPOINTS_WITHIN_S)
    except WavegridError as error:
        yield Finding("warning", f"the checkpoints were not checked: {error}")
        return
    if names := sorted({each.name for each in orphans}):
        listed = ", ".join(map(repr, names[:_MAX_NAMES_SHOWN])) + ", ..." * (
            len(names) > _MAX_NAMES_SHOWN
        )
        yield Finding(
            "warning",
            f"{len(names)} checkpoint(s) are of segments that are not configured ({listed}): "
            "`wavegrid prune` lists and deletes them",
        )
