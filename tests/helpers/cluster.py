"""Three real brokers with access control, which the tests that need several share.

Whoever connects in plain text may do anything. The users of the SASL listener have no ACLs
until a test grants them.
"""

import os
import shutil
import signal
from contextlib import closing, contextmanager, suppress

import pytest
from kafka import TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import KafkaError

from deploy.local_broker import BrokerError, Cluster, claim_port
from tests.helpers.broker import wait_until
from tests.helpers.surroundings import unavailable
from wavegrid.broker.connect import open_admin
from wavegrid.broker.topics import partition_of

ON_THE_CLUSTER = [pytest.mark.broker, pytest.mark.xdist_group("cluster")]
"""Keeps these tests in one process, so that a file's tests share one cluster."""

USERS = [f"user{number}" for number in range(30)]
PASSWORD = "correct-horse-7"
_LOGINS = " ".join(f'user_{name}="{PASSWORD}"' for name in USERS)
_SETTINGS = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",
    "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "PLAIN",
    "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
        f"org.apache.kafka.common.security.plain.PlainLoginModule required {_LOGINS};"
    ),
    "auto.leader.rebalance.enable": "false",
}


@pytest.fixture(scope="module")  # Three idle brokers would slow all the later tests.
def cluster(tmp_path_factory):
    """With `address`, `sasl_address` and `nodes`. Node `i` of those has the id `i + 1`."""
    if not shutil.which("java") and "JAVA_HOME" not in os.environ:
        unavailable("no cluster: install Java and Maven")
    listeners = [{"PLAINTEXT": claim_port(), "SASL_PLAINTEXT": claim_port()} for _ in range(3)]
    try:
        made = Cluster(tmp_path_factory.mktemp("cluster"), listeners, _SETTINGS)
    except BrokerError as error:
        unavailable(f"no cluster: {error}")
    made.sasl_address = ",".join(f"127.0.0.1:{own['SASL_PLAINTEXT']}" for own in listeners)
    try:
        made.start()
        yield made
    finally:
        made.stop()


@contextmanager
def frozen(node):
    """Cheaper than a kill and a start, and harder on a client, which gets no answer at all."""
    node.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        node.process.send_signal(signal.SIGCONT)


def place_topics(kafka, replicas):
    """Creates topics, from each one's list of replicas for each partition."""
    wanted = {name: {"assignments": dict(enumerate(each))} for name, each in replicas.items()}
    with closing(open_admin(kafka)) as admin:
        admin.create_topics(wanted)
        admin.wait_for_topics(list(wanted), timeout_ms=120_000)


def move_leaders(kafka, topics, replicas):
    """Of each first partition, to the first of `replicas`. Returns once that broker serves them."""
    places = [TopicPartition(topic, 0) for topic in topics]
    with closing(open_admin(kafka)) as admin:
        admin.alter_partition_reassignments(dict.fromkeys(places, replicas))

        def moved():
            with suppress(KafkaError):
                admin.elect_leaders(0, {topic: [0] for topic in topics}, raise_errors=False)
                found = admin.describe_topics(topics)
                if {each["partitions"][0]["leader_id"] for each in found} == {replicas[0]}:
                    ends = dict.fromkeys(places, OffsetSpec.LATEST)
                    return admin.list_partition_offsets(ends, timeout_ms=10_000)

        wait_until(moved, "the new leaders")


def name_on(partition, partitions, stem="road"):
    """A segment's id that belongs on this partition."""
    names = (f"{stem}-{number}" for number in range(10_000))
    return next(name for name in names if partition_of(name.encode(), partitions) == partition)
