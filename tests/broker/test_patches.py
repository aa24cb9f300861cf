"""The faults of kafka-python that `broker/patches/` works around, shown in the unpatched client.

If a `test_fault_` test fails after an upgrade, the fault is fixed: delete the named workaround.
"""

import logging
import socket
import threading
import time
from contextlib import closing, contextmanager
from inspect import signature
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from kafka import KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.consumer.fetcher import Fetcher
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor
from kafka.net.connection import KafkaConnection
from kafka.net.manager import KafkaConnectionManager
from kafka.net.transport import KafkaTCPTransport
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder

from tests.broker.test_clients import NotUtf8
from tests.helpers.broker import own_topics
from wavegrid import Client, WavegridError
from wavegrid.broker.patches.batches import records_in
from wavegrid.broker.patches.connections import _reconnect_if_reauthentication_fails

TP = TopicPartition("topic", 0)


@contextmanager
def server_that_disconnects(on_connect=lambda: None):
    """Yields its address."""

    def serve():
        while not done.is_set():
            try:
                connection, _ = server.accept()
            except TimeoutError:
                continue
            on_connect()
            connection.close()

    done = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(0.05)
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield f"127.0.0.1:{server.getsockname()[1]}"
        finally:
            done.set()
            thread.join()


def batch(headers=()):
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 20)
    builder.append(0, 1000, None, b"value", list(headers))
    return bytes(builder.build())


@pytest.fixture
def unpatched(monkeypatch):
    """Opens a client that has not bootstrapped, and whose only address is our own server."""
    monkeypatch.setattr(KafkaConnectionManager, "bootstrap", lambda *_, **__: None)
    with server_that_disconnects() as address:
        yield lambda kind, **options: kind(bootstrap_servers=address, api_version=(4, 0), **options)


@pytest.fixture
def consumer(unpatched):
    with closing(unpatched(KafkaConsumer, allow_auto_create_topics=False)) as consumer:
        consumer.assign([TP])
        consumer.seek(TP, 0)
        yield consumer


@pytest.fixture
def producer(unpatched):
    producer = unpatched(KafkaProducer, enable_idempotence=False, max_block_ms=100)
    yield producer
    producer._sender.force_close()
    producer._sender.join()
    producer._closed = True


def send_with_no_leader(producer):
    producer._wait_on_metadata = lambda *_, **__: {0}
    producer._partition = lambda *_, **__: 0
    producer.send(TP.topic, b"value")


def test_opening_a_client_leaves_the_kafka_logger_of_the_host_program_alone(caplog):
    logger, seen = logging.getLogger("kafka"), []
    caplog.set_level(logging.INFO, "kafka")

    def configuration():
        return logger.level, logger.propagate, list(logger.handlers)

    before = configuration()
    with (
        server_that_disconnects(lambda: seen.append(configuration())) as address,
        pytest.raises(WavegridError, match="it disconnected"),
    ):
        Client(own_topics(address, connect_timeout_s=1))
    assert seen
    assert all(each == before for each in [*seen, configuration()])
    assert any(each.name.startswith("kafka.") for each in caplog.records)


def test_fault_a_header_that_is_not_utf8_stops_the_parser():
    """`Batch`"""
    data = batch([(NotUtf8("name"), b"")])
    with pytest.raises(errors.CorruptRecordError, match="UnicodeDecodeError"):
        Fetcher.PartitionRecords(0, TP, MemoryRecords(data)).take()
    records, _ = records_in(TP, 0, SimpleNamespace(records=data, aborted_transactions=None))
    assert [each.value for each in records] == [b"value"]


def test_fault_a_damaged_batch_fails_the_whole_poll(consumer):
    """`unreadable` in `use_our_batch_parser`"""
    damaged = MemoryRecords(batch()[:-2] + b"?\0")
    consumer._fetcher._next_partition_records = Fetcher.PartitionRecords(0, TP, damaged)
    with pytest.raises(errors.CorruptRecordError):
        consumer._fetcher.fetched_records()


def test_fault_a_failed_bootstrap_does_not_name_its_cause():
    """`_Manager._connect`"""
    with server_that_disconnects() as address, pytest.raises(errors.KafkaTimeoutError) as raised:
        KafkaConsumer(bootstrap_servers=address, bootstrap_timeout_ms=300)
    assert raised.value.__cause__ is None
    assert "KafkaConnectionError" not in str(raised.value)


def test_fault_data_that_is_read_with_a_disconnect_is_dropped():
    """`_Manager._build_transport`"""

    async def readable(_):
        pass

    ours, theirs = socket.socketpair()
    with theirs:
        theirs.sendall(b"wrong password")
    transport, protocol = KafkaTCPTransport(Mock(wait_read=readable), ours), Mock()
    transport._protocol, transport._read = protocol, True
    with pytest.raises(StopIteration):
        transport._read_from_sock().send(None)
    protocol.connection_lost.assert_called_once()
    protocol.data_received.assert_not_called()


@pytest.mark.parametrize(
    ("patch", "error"),
    [
        (lambda _: None, errors.SaslAuthenticationFailedError),
        (_reconnect_if_reauthentication_fails, errors.KafkaConnectionError),
    ],
    ids=["unpatched", "patched"],
)
def test_fault_a_refused_reauthentication_fails_requests_as_a_wrong_password_does(patch, error):
    """`_reconnect_if_reauthentication_fails`"""
    connection, waiting = KafkaConnection(Mock()), []

    async def refuse(*_):
        waiting.append(connection.send_request(Mock()))
        raise errors.SaslAuthenticationFailedError("Cannot change principals")

    connection._init_complete()
    connection._sasl_authenticate = refuse
    patch(connection)
    with pytest.raises(StopIteration):
        connection._reauth._run().send(None)
    assert [type(each.exception) for each in waiting] == [error]


def test_fault_allow_auto_create_topics_is_ignored(consumer):
    """`NetClient.__init__`"""
    assert consumer._manager.cluster.metadata_request().allow_auto_topic_creation


def test_fault_a_producer_with_no_leader_polls_without_waiting(producer):
    """`NetClient.poll`"""
    network, timeouts_ms = producer._sender._client, []
    # A ready partition whose leader is still connecting
    producer._sender._accumulator.ready = lambda *_, **__: ({1}, 1.0, False)
    network.maybe_connect = lambda *_, **__: None
    network.poll = lambda timeout_ms=None, **_: timeouts_ms.append(timeout_ms) or time.sleep(0.01)
    producer._sender.run_once()
    assert 0 in timeouts_ms


def test_fault_each_new_batch_wakes_the_producers_thread(producer):
    """`in_one_request`"""
    producer._sender._client.wakeup = wakeup = Mock(wraps=producer._sender._client.wakeup)
    send_with_no_leader(producer)
    wakeup.assert_called()


def test_fault_metadata_can_only_be_requested_by_blocking(producer):
    """`prefetch_metadata`"""
    with pytest.raises(errors.KafkaTimeoutError):
        producer.partitions_for(TP.topic)
    assert list(signature(producer.partitions_for).parameters) == ["topic"]


def test_fault_a_close_that_times_out_leaves_the_producer_running(producer):
    """`close_producer`"""
    send_with_no_leader(producer)
    with pytest.raises(errors.KafkaTimeoutError):
        producer.close(timeout=0.1)
    producer._sender.join(0.2)
    assert producer._sender.is_alive()


def test_fault_a_poll_cannot_set_the_fetch_wait():
    """`set_fetch_wait`"""
    options = set(signature(KafkaConsumer.poll).parameters)
    assert options == {"self", "timeout_ms", "max_records", "update_offsets"}
    assert not [name for name in dir(KafkaConsumer) if "wait" in name or "configure" in name]


def test_fault_lost_partitions_are_reported_as_owned(unpatched):
    """`forget_assignment`"""
    assignor = CooperativeStickyAssignor()
    options = {"group_id": "group", "partition_assignment_strategy": [assignor]}
    with closing(unpatched(KafkaConsumer, enable_auto_commit=False, **options)) as consumer:
        consumer.subscribe([TP.topic])
        consumer._subscription.assign_from_subscribed([TP])
        assignor.on_assignment(SimpleNamespace(partitions=lambda: [TP]), 1)
        consumer._coordinator.reset_generation()
        consumer._manager._net.run(consumer._coordinator._on_join_prepare_async, -1, "")
        assert consumer.assignment() == set()
        assert assignor.metadata([TP.topic]).owned_partitions


def test_fault_a_partition_with_no_leader_fails_the_whole_request_for_offsets(consumer):
    """`Leaders`"""
    offline = TopicPartition(TP.topic, 1)

    async def only_one_answers(_):
        return {TP: SimpleNamespace(offset=5)}, set()

    consumer._fetcher._send_list_offsets_requests = only_one_answers
    assert consumer.end_offsets([TP]) == {TP: 5}
    with pytest.raises(KeyError):
        consumer.end_offsets([TP, offline], timeout_ms=100)
