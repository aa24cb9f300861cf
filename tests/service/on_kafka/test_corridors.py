"""Corridors through a real broker, which enforces ACLs, with workers as processes."""

import threading
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from tests.helpers.broker import LocalBroker, Tap, own_topics, wait_until
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import run_wavegrid
from wavegrid import Probes
from wavegrid.broker.check import why_no_corridors
from wavegrid.broker.connect import open_admin
from wavegrid.broker.publish import ProbePublisher
from wavegrid.broker.topics import partition_of

pytestmark = pytest.mark.broker
NAMES = [f"road-{number}" for number in range(1, 5)]
SEGMENTS = [
    {"id": name, "length_m": 500, "cell_m": 50} | ({"downstream": ahead} if ahead else {})
    for name, ahead in zip(NAMES, [*NAMES[1:], None], strict=True)
]
# A map runs out well before a dead worker's segments move.
BRISK = {"method": "asm", "tick_s": 1, "valid_for_s": 3, "window_s": 60, "history_rows": 2}


@pytest.fixture(scope="module")
def guarded():
    authorizer = "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer"
    with LocalBroker(f"--set={authorizer}", "--set=allow.everyone.if.no.acl.found=true") as broker:
        yield broker.address


def allow_only(kafka, topic, operation):
    resource = ResourcePattern(ResourceType.TOPIC, topic)
    with closing(open_admin(kafka)) as admin:
        admin.create_acls(
            [ACL("User:ANONYMOUS", "*", operation, ACLPermissionType.ALLOW, resource)]
        )


@contextmanager
def jam(kafka):
    """In real time: slow traffic from 200 m to 1,800 m, which is through all three boundaries."""
    stop, position_m = threading.Event(), np.arange(25.0, 500, 50)

    def send():
        while not stop.wait(0.5):
            for index, name in enumerate(NAMES):
                slow = abs(500 * index + position_m - 1000) < 800
                now_s = np.full(len(slow), time.time())
                publisher.send(name, Probes.of(now_s, position_m, np.where(slow, 10, 90)))

    with ProbePublisher(kafka) as publisher:
        thread = threading.Thread(target=send)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def roles(workers, home):
    """The corridor's owner, the worker with the other partition and the spare, once that is so."""

    def held(worker):
        changes = [e for e in worker.events() if e["event"] in ("assigned", "revoked", "lost")]
        last = {each["partition"]: each["event"] for each in changes}
        return tuple(partition for partition, event in last.items() if event == "assigned")

    def balanced():
        time.sleep(0.5)
        holding = {held(worker): worker for worker in workers}
        return set(holding) == {(0,), (1,), ()} and holding

    holding = wait_until(balanced, "a partition each for two workers")
    return holding[home,], holding[1 - home,], holding[()]


def next_with(tap, status):
    since_s = time.time()

    def found(messages):
        return [m for m in messages if m["time_s"] > since_s and m["status"] == status]

    return found(tap.until(found, f"a {status} corridor", timeout_s=240))[0]


def test_a_queue_keeps_its_id_when_either_worker_is_killed_and_the_hole_shows(guarded, tmp_path):
    kafka = own_topics(guarded)
    home = partition_of(b"corridor/road", 2)
    elsewhere = {name for name in NAMES if partition_of(name.encode(), 2) != home}
    assert 0 < len(elsewhere) < len(NAMES)
    config = write_config(tmp_path, kafka, SEGMENTS, estimator=BRISK)
    with Service(config) as first, Service(config) as second, Service(config) as third:
        owner, other, spare = roles([each.ready() for each in (first, second, third)], home)
        with jam(kafka), Tap(kafka, kafka.topics.corridors) as tap:
            before = next_with(tap, "live")
            [queue] = before["queues"]
            assert queue["back_m"] < 500 < 1500 < queue["front_m"]

            other.kill()
            during = next_with(tap, "partial")
            assert {hole["segment"] for hole in during["holes"]} >= elsewhere
            for hole in during["holes"]:
                assert during["speed_kmh"][int(hole["from_m"] // 50)] is None
            assert during["travel_time_s"] is None
            next_with(tap, "live")

            taken_up = len(spare.events("corridor_assigned"))
            owner.kill()
            spare.until(lambda: len(spare.events("corridor_assigned")) > taken_up, "the takeover")
            assert [each["id"] for each in next_with(tap, "live")["queues"]] == [queue["id"]]
    since = [each for each in tap.messages if each["time_s"] >= before["time_s"]]
    assert {each["id"] for message in since for each in message["queues"] or ()} == {queue["id"]}


def test_a_corridor_topic_that_may_not_be_written_is_named(guarded):
    kafka = own_topics(guarded)
    assert why_no_corridors(kafka) is None
    allow_only(kafka, kafka.topics.corridors, ACLOperation.DESCRIBE)
    cause = wait_until(lambda: why_no_corridors(kafka), "the ACLs to take effect")
    assert cause == f"this user lacks Write on the topic {kafka.topics.corridors}"


def test_with_no_acl_to_read_maps_they_go_on_and_it_is_said_once(guarded, tmp_path):
    kafka = own_topics(guarded)
    topic = kafka.topics.maps
    for operation in (ACLOperation.CREATE, ACLOperation.WRITE):
        allow_only(kafka, topic, operation)
    wait_until(lambda: why_no_corridors(kafka), "the ACLs to take effect")
    loop = {"id": "ring", "length_m": 500, "cell_m": 50, "downstream": "ring"}
    config = write_config(tmp_path, kafka, [*SEGMENTS, loop], estimator=BRISK)
    cause = f"this user lacks Read on the topic {topic}"
    with Service(config) as service, Tap(kafka, kafka.topics.live) as live, jam(kafka):
        service.until(lambda: service.events("corridors_off"), "giving up")
        since_s = time.time() + 3
        live.until(lambda seen: any(m["time_s"] > since_s and m["queues"] for m in seen))
        assert service.ready().metric("wavegrid_corridors", status="off") == 1
        [said], [fault] = service.events("corridors_off"), service.events("road_layout")
        assert cause in said["message"]
        assert "'ring': a loop" in fault["message"]
    checked = run_wavegrid("check", "--config", config)
    assert checked.returncode == 0, checked.stderr
    assert f"warning: corridors will not be published: {cause}" in checked.stdout
    assert f"warning: {fault['message']}" in checked.stdout
