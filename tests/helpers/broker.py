"""A real Kafka broker for the tests, and the means to write to it and read from it.

The broker is the one at WAVEGRID_TEST_BROKER, else a container where Docker runs, else
deploy/local_broker.py. Each test has topics and a group of its own, so tests can share it.
"""

import json
import os
import shutil
import subprocess
import sys
import time
import uuid
from contextlib import closing

import pytest
from kafka import TopicPartition

from deploy.local_broker import claim_port
from tests.helpers.surroundings import ROOT, unavailable
from wavegrid.broker.connect import open_consumer, open_producer
from wavegrid.broker.topics import ensure_topics
from wavegrid.model.config.kafka import KafkaSettings, Topics

LOCAL_BROKER = [sys.executable, str(ROOT / "deploy" / "local_broker.py")]


def wait_until(condition, what, timeout_s=120):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {what}"
        time.sleep(0.05)
    return value


def own_topics(address, **settings):
    """Settings whose topics and group no other test uses."""
    name = f"test-{uuid.uuid4().hex[:12]}"
    defaults = {"partitions": 2, "session_timeout_s": 6, "connect_timeout_s": 60}
    return KafkaSettings(
        bootstrap_servers=address, group=name, topics=Topics(prefix=name), **defaults | settings
    )


class LocalBroker:
    """deploy/local_broker.py, for a test that must restart or configure its broker."""

    def __init__(self, *arguments):
        if not shutil.which("java") and "JAVA_HOME" not in os.environ:
            unavailable("no Kafka: set WAVEGRID_TEST_BROKER, run Docker, or install Java and Maven")
        self.port = claim_port()
        self.address = f"127.0.0.1:{self.port}"
        self._call = [*LOCAL_BROKER, "--port", str(self.port), *map(str, arguments)]

    def start(self):
        self._process = subprocess.Popen(
            self._call, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        if self._process.stdout.readline().strip() != "ready":
            unavailable(f"no Kafka: {self._process.communicate()[1].strip()}")

    def stop(self):
        if self._process.returncode is None:
            self._process.terminate()
            self._process.communicate(timeout=90)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


def _docker_runs():
    try:
        return subprocess.run(["docker", "info"], capture_output=True, timeout=20).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


@pytest.fixture(scope="session")
def broker():
    """The broker's address, as HOST:PORT."""
    if address := os.environ.get("WAVEGRID_TEST_BROKER"):
        yield address
    elif _docker_runs():
        from testcontainers.community.kafka import KafkaContainer

        with KafkaContainer().with_kraft() as container:
            yield container.get_bootstrap_server()
    else:
        with LocalBroker() as local:
            yield local.address


@pytest.fixture
def kafka_settings(broker):
    return own_topics(broker)


def produce(settings, topic, records, **options):
    """Sends (key, value) or (key, value, options of `send`). A dict as value goes as JSON."""
    ensure_topics(settings, [topic])
    with closing(open_producer(settings, **options)) as producer:
        receipts = [
            producer.send(
                topic,
                key=key.encode() if isinstance(key, str) else key,
                value=json.dumps(value).encode() if isinstance(value, dict) else value,
                **dict(*more),
            )
            for key, value, *more in records
        ]
        return [receipt.get(timeout=60) for receipt in receipts]


class Tap:
    """Everything on a topic from its beginning: `records`, and their JSON as `messages`."""

    def __init__(self, settings, topic, parse=json.loads):
        count = ensure_topics(settings, [topic])[topic].partitions
        self.records, self.messages, self._parse = [], [], parse
        self._partitions = [TopicPartition(topic, number) for number in range(count)]
        self._consumer = open_consumer(settings)
        self._consumer.assign(self._partitions)

    def poll(self):
        for records in self._consumer.poll(timeout_ms=100).values():
            self.records += records
            self.messages += [self._parse(record.value) for record in records]
        return self.messages

    def until(self, condition, what="messages", timeout_s=120):
        """Reads until `condition(messages)` holds, and returns the messages."""
        wait_until(lambda: condition(self.poll()), what, timeout_s)
        return self.messages

    def to_the_end(self):
        ends = self._consumer.end_offsets(self._partitions)
        return self.until(
            lambda _: all(self._consumer.position(each) >= end for each, end in ends.items())
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._consumer.close()


def read_topic(settings, topic, parse=json.loads):
    """The messages that are on a topic now."""
    with Tap(settings, topic, parse) as tap:
        return tap.to_the_end()
