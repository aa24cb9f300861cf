"""What `check` and the workers make of missing ACLs, under the broker's own access control."""

import os
import time
from contextlib import closing

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from tests.helpers.archives import incident_of
from tests.helpers.broker import own_topics, produce, read_topic, wait_until
from tests.helpers.cluster import ON_THE_CLUSTER, PASSWORD, USERS, place_topics
from tests.helpers.files import as_csv, save
from tests.helpers.maps import anomaly_of
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.traffic import ROAD, batches, flush, traffic
from wavegrid.broker.connect import open_admin
from wavegrid.broker.topics import ensure_topics
from wavegrid.model.config.kafka import KafkaSettings

pytestmark = ON_THE_CLUSTER
ENV = os.environ | {"PASSWORD": PASSWORD}
PLACED = ROAD | {"centre_line": [[-86.6, 36.0], [-86.6, 36.0054]]}
# The manual's table of ACLs
SERVE = [
    ("group", "Read"),
    *((role, operation) for role in ("probes", "state") for operation in ("Read", "Write")),
    *((role, "Write") for role in ("maps", "live", "anomalies", "queues", "rejected")),
]
INGEST = [("ingest_group", "Read"), ("ingest_topic", "Read")]
unused_users = iter(USERS)


def resource(kafka, role):
    if role.endswith("group"):
        return "group", kafka.group + "-ingest" * role.startswith("ingest")
    return "topic", f"{kafka.group}.raw" if role == "ingest_topic" else getattr(kafka.topics, role)


def as_user(cluster, kafka, acls):
    """The same settings for a new user, once every broker knows its ACLs."""
    user = next(unused_users)
    acls = [
        ACL(
            f"User:{user}",
            "*",
            ACLOperation[operation.upper()],
            ACLPermissionType.ALLOW,
            ResourcePattern(
                ResourceType[resource(kafka, role)[0].upper()], resource(kafka, role)[1]
            ),
        )
        for role, operation in acls
    ]
    with closing(open_admin(kafka)) as admin:
        assert not admin.create_acls(acls)["failed"]
    # A broker applies changes in order, so one that leads a later topic has the ACLs too.
    place_topics(kafka, {f"{kafka.group}.{user}": [[1], [2], [3]]})
    produce(kafka, f"{kafka.group}.{user}", [("a", b"", {"partition": n}) for n in range(3)])
    sasl = {"mechanism": "PLAIN", "username": user, "password": {"env": "PASSWORD"}}
    changes = {"bootstrap_servers": cluster.sasl_address, "sasl": sasl}
    return KafkaSettings.model_validate(kafka.model_dump() | changes)


def check(folder, kafka):
    ingest = {"topic": resource(kafka, "ingest_topic")[1], "group_id": f"{kafka.group}-ingest"}
    config = write_config(folder, kafka, [PLACED], ingest=ingest)
    return run_wavegrid("check", "--config", config, env=ENV)


@pytest.fixture(scope="module")
def kafka(cluster, tmp_path_factory):
    kafka = own_topics(cluster.address, partitions=1)
    ensure_topics(kafka, [*kafka.topics.names, resource(kafka, "ingest_topic")[1]])
    folder = tmp_path_factory.mktemp("acls")
    wait_until(lambda: "not looked at" not in check(folder, kafka).stdout, "a coordinator")
    return kafka


@pytest.mark.parametrize(("role", "operation"), SERVE + INGEST)
def test_check_fails_for_each_missing_acl_by_name(role, operation, cluster, kafka, tmp_path):
    acls = [each for each in SERVE + INGEST if each != (role, operation)]
    done = check(tmp_path, as_user(cluster, kafka, acls))
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    kind, name = resource(kafka, role)
    assert line == f"wavegrid: this user lacks {operation} on the {kind} {name}"


def test_the_manuals_acls_pass_check_which_writes_nothing_and_are_enough(cluster, kafka, tmp_path):
    user = as_user(cluster, kafka, SERVE + INGEST)
    done = check(tmp_path, user)
    assert (done.returncode, done.stderr) == (0, "")
    assert [read_topic(kafka, name) for name in kafka.topics.names] == [[]] * 7
    produce(kafka, kafka.topics.probes, [*batches("road", traffic(30)), flush("road")])
    with Service(write_config(tmp_path, user, [ROAD], clock={"mode": "event"}), env=ENV) as service:
        service.until(lambda: service.metric("wavegrid_ticks_total") == 6, "the maps")
        assert service.stop() == 0
    assert len(read_topic(kafka, kafka.topics.maps)) == 6
    # The ACL on the topic of incidents is optional.
    lacking = f"this user lacks Write on the topic {kafka.topics.incidents}"
    assert f"warning: incidents will not be published: {lacking}" in done.stdout
    [warning] = service.events("incidents_off")
    assert lacking in str(warning)


def test_check_names_the_acls_that_a_topic_which_is_missing_will_need(cluster, tmp_path):
    kafka = own_topics(cluster.address, partitions=1)
    acls = [*(each for each in SERVE + INGEST if each != ("state", "Write")), ("state", "Create")]
    done = check(tmp_path, as_user(cluster, kafka, acls))
    assert done.returncode == 1
    assert f"error: this user lacks Create on the topic {kafka.topics.maps}" in done.stdout
    assert f"error: this user lacks Write on the topic {kafka.topics.state}" in done.stdout


@pytest.mark.parametrize("lacking", [("group", "Read"), ("state", "Read"), ("maps", "Write")])
def test_a_worker_that_lacks_an_acl_exits_with_one_line(lacking, cluster, tmp_path):
    kafka = own_topics(cluster.address, partitions=1)
    ensure_topics(kafka, kafka.topics.names)
    produce(kafka, kafka.topics.state, [("another/road", b"{}")])
    acls = [*(each for each in SERVE if each != lacking), (lacking[0], "Describe")]
    config = write_config(tmp_path, as_user(cluster, kafka, acls), [ROAD])
    with Service(config, env=ENV) as service:
        assert service.process.wait(120) == 1
    [line] = [each for each in service.log_file.read_text().splitlines() if each[0] != "{"]
    assert "grant this user" in line
    assert resource(kafka, lacking[0])[1] in line


def test_an_acl_to_create_a_topic_but_not_to_see_it_is_a_refusal_too(cluster, tmp_path):
    kafka = own_topics(cluster.address, partitions=1)
    ensure_topics(kafka, set(kafka.topics.names) - {kafka.topics.queues})
    acls = [*(each for each in SERVE if each[0] != "queues"), ("queues", "Create")]
    config = write_config(tmp_path, as_user(cluster, kafka, acls), [ROAD])
    done = run_wavegrid("serve", "--config", config, env=ENV, timeout=300)
    [line] = done.stderr.splitlines()
    assert (done.returncode, "grant this user" in line) == (1, True)


def test_check_warns_of_a_single_copy_among_several_brokers(cluster, tmp_path):
    kafka = own_topics(cluster.address, partitions=1)
    place_topics(kafka, {kafka.topics.probes: [[1]], kafka.topics.maps: [[1, 2, 3]]})
    done = check(tmp_path, kafka)
    assert done.returncode == 0
    warned = [line for line in done.stdout.splitlines() if "single copy" in line]
    assert [line.split()[:2] for line in warned] == [["warning:", kafka.topics.probes]]


def test_a_replay_that_may_not_read_the_probes_warns_and_goes_on(cluster, tmp_path):
    kafka = own_topics(cluster.address, partitions=1)
    produce(kafka, kafka.topics.probes, batches("road", traffic(30, time.time() - 30), 5000))
    config = write_config(tmp_path, as_user(cluster, kafka, [("probes", "Write")]), [ROAD])
    file = save(tmp_path, as_csv(traffic(30)))
    done = run_wavegrid("replay", file, "--config", config, "--speed", "max", env=ENV)
    assert done.returncode == 0, done.stderr
    assert f"warning: cannot read {kafka.topics.probes} to check for a live feed" in done.stderr
    assert read_topic(kafka, kafka.topics.probes)[-1] == {"segment": "road", "control": "flush"}


def test_the_archiver_goes_on_if_it_may_see_the_incidents_but_not_read_them(cluster, tmp_path):
    kafka = own_topics(cluster.address, partitions=1)
    produce(kafka, kafka.topics.anomalies, [("a", anomaly_of().to_json())])
    produce(kafka, kafka.topics.incidents, [("a", incident_of().to_json())])
    user = as_user(cluster, kafka, [("anomalies", "Read"), ("incidents", "Describe")])
    config, out = write_config(tmp_path, user, [ROAD]), tmp_path / "out"
    done = run_wavegrid("archive", "--config", config, "--out", out, "--once", env=ENV)
    assert (done.returncode, done.stderr.count(kafka.topics.incidents)) == (0, 1), done.stderr
    assert [path.name for path in out.glob("[a-z]*")] == ["anomalies"]
