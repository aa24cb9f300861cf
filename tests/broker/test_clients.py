"""The reader, the publisher, the batch decoder and `wavegrid check`."""

import math
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.partitioner.default import murmur2
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder

from tests.helpers.broker import LocalBroker, Tap, own_topics, produce, read_topic, wait_until
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.traffic import PROBE, ROAD, batches, flush, traffic
from wavegrid.broker.connect import open_admin, open_consumer
from wavegrid.broker.patches.batches import Batch, UnreadableError, records_in
from wavegrid.broker.reader import OutputReader
from wavegrid.broker.sender import Sender
from wavegrid.broker.topics import delete_topics, ensure_topics, partition_of

DATA = st.none() | st.binary(max_size=200)
HEADERS = st.lists(st.tuples(st.text(max_size=4), DATA), max_size=2)


@given(
    st.lists(st.tuples(st.integers(0, 2**42), DATA, DATA, HEADERS), min_size=1), st.integers(0, 4)
)
def test_our_batch_decoder_reads_what_the_clients_own_does(records, codec):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 20)
    for number, record in enumerate(records):
        builder.append(70 * number, *record)
    data = bytes(builder.build())
    ours, theirs = (
        [(each.offset, each.timestamp, each.key, each.value, each.headers) for each in read]
        for read in (Batch(data).records(), DefaultRecordBatch(data))
    )
    assert ours == theirs
    assert len(ours) == len(records)


def test_a_fetch_starts_inside_a_batch_and_gives_what_precedes_any_damage():
    data = b""
    for first in (0, 3, 6):
        builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 20)
        for number in range(3):
            builder.append(number, 1000, None, b"%d" % (first + number), [])
        data += first.to_bytes(8) + bytes(builder.build())[8:]

    def read(offset, data):
        fetched = SimpleNamespace(records=data, aborted_transactions=None)
        records, end = records_in(TopicPartition("topic", 0), offset, fetched)
        assert [int(each.value) for each in records] == [each.offset for each in records]
        return [each.offset for each in records], end

    for offset in range(9):
        assert read(offset, data) == (list(range(offset, 9)), 9)
    assert read(4, data[:-2] + b"?\0") == ([4, 5], 6)
    with pytest.raises(UnreadableError):
        read(6, data[:-2] + b"?\0")


def test_partitions_are_those_of_the_java_client():
    # The hashes are from UtilsTest.testMurmur2 in Apache Kafka.
    for key, hashed in ((b"21", -973932308), (b"foobar", -790332482), (b"abc", 479470107)):
        assert murmur2(key) == hashed % 2**32
        assert partition_of(key, 12) == (hashed & 0x7FFFFFFF) % 12


class NotUtf8(str):
    def encode(self, *_):
        return b"\xff" * len(self)


@pytest.mark.broker
def test_a_header_that_is_not_utf8_does_not_stop_the_service(kafka_settings, tmp_path):
    odd = ("road", PROBE, {"headers": [(NotUtf8("trace"), b"1")]})
    produce(kafka_settings, kafka_settings.topics.probes, [odd, flush("road")])
    config = write_config(tmp_path, kafka_settings, [ROAD], clock={"mode": "event"})
    with Service(config) as service:
        assert service.until(lambda: service.metric("wavegrid_probes_total"), "the probe") == 1
        assert service.events("interrupted") == []


def values(reader, count):
    got = []
    wait_until(lambda: got.extend(reader.poll(0.1)) or len(got) >= count, f"{count} records")
    return [record.value for record in got]


@pytest.mark.broker
def test_a_reader_starts_as_far_back_as_asked_and_keeps_to_its_segments(kafka_settings):
    topic = kafka_settings.topics.maps
    old = {"timestamp_ms": int(1000 * (time.time() - 1800))}
    produce(kafka_settings, topic, [("a", b"old", old), ("b", b"other"), ("a", b"new")])
    with (
        OutputReader(kafka_settings, [topic], history_s=math.inf, segments=["a"]) as whole,
        OutputReader(kafka_settings, [topic], history_s=900, segments=["a"]) as recent,
        OutputReader(kafka_settings, [topic]) as now,
    ):
        produce(kafka_settings, topic, [("a", b"next")])
        assert values(whole, 3) == [b"old", b"new", b"next"]
        assert values(recent, 2) == [b"new", b"next"]
        assert values(now, 1) == [b"next"]


@pytest.mark.broker
def test_across_a_broker_restart_a_reader_goes_on_and_a_closed_sender_stays_silent(tmp_path):
    with LocalBroker("--data-dir", tmp_path) as broker:
        kafka = own_topics(broker.address, partitions=1)
        topic = kafka.topics.maps
        with OutputReader(kafka, [topic]) as reader, closing(Sender(kafka)) as sender:
            produce(kafka, topic, [("a", b"1")])
            sender.send(topic, b"a", b"2")
            assert values(reader, 2) == [b"1", b"2"]
            broker.stop()
            sender.send(topic, b"a", b"abandoned")
            sender.close()
            wait_until(
                lambda: not reader.poll(0.1) and not reader.connected, "the reader to notice"
            )
            broker.start()
            wait_until(lambda: not reader.poll(0.1) and reader.connected, "the reader to return")
            produce(kafka, topic, [("a", b"3")])
            assert values(reader, 1) == [b"3"]
        assert read_topic(kafka, topic, parse=bytes) == [b"1", b"2", b"3"]


def create(kafka, configs):
    with closing(open_admin(kafka)) as admin:
        wanted = {name: {"num_partitions": 1, "configs": each} for name, each in configs.items()}
        admin.create_topics(wanted, wait_for_metadata=True)


@pytest.mark.broker
def test_check_creates_nothing_and_names_topics_that_are_set_wrongly(kafka_settings, tmp_path):
    topics, config = kafka_settings.topics, write_config(tmp_path, kafka_settings)
    create(kafka_settings, {topics.state: {}, topics.maps: {"max.message.bytes": "500000"}})
    done = run_wavegrid("check", "--config", config)
    assert done.returncode == 0
    assert f"{topics.probes} will be created" in done.stdout
    assert f"warning: {topics.state} is not compacted" in done.stdout
    assert f"warning: max.message.bytes of {topics.maps}" in done.stdout

    create(kafka_settings, {topics.probes: {"cleanup.policy": "compact"}})
    done = run_wavegrid("check", "--config", config)
    assert done.returncode == 1
    assert "is compacted, which loses records" in done.stderr


@pytest.mark.broker
def test_a_map_that_the_broker_refuses_stops_the_service_with_nothing_committed(broker, tmp_path):
    kafka = own_topics(broker, partitions=1)
    create(kafka, {kafka.topics.maps: {"max.message.bytes": "1000"}})
    produce(kafka, kafka.topics.probes, batches("road", traffic(30)))
    config = write_config(tmp_path, kafka, [ROAD], clock={"mode": "event"})
    with Service(config) as service, closing(open_admin(kafka)) as admin:
        assert service.process.wait(120) == 1
        assert "raise max.message.bytes" in service.log_file.read_text().splitlines()[-1]
        offsets = admin.list_group_offsets(kafka.group)[kafka.group]
        assert [each.offset for each in offsets.values()] == [0]


@pytest.mark.broker
def test_a_probe_topic_that_is_deleted_and_made_again_is_read_from_its_start(broker, tmp_path):
    kafka, probes = own_topics(broker, partitions=1), traffic(100)
    topics = kafka.topics
    config = write_config(
        tmp_path, kafka, [ROAD], clock={"mode": "event"}, service={"checkpoint_every_s": 0.2}
    )
    with Service(config) as service, Tap(kafka, topics.maps) as maps:
        produce(kafka, topics.probes, batches("road", probes[probes.time_s < 50]))
        service.until(lambda: service.metric("wavegrid_checkpoint_bytes_total"), "a checkpoint")
        delete_topics(kafka, [topics.probes])
        service.until(lambda: len(service.events("assigned")) == 2, "a fresh start")
        produce(
            kafka, topics.probes, [*batches("road", probes[probes.time_s >= 50], 5), flush("road")]
        )
        maps.until(lambda seen: seen and seen[-1]["time_s"] == 100)
        assert service.metric("wavegrid_passed_records_total", kind="replayed") == 0
    assert {each["time_s"] for each in maps.messages} == set(range(5, 101, 5))


@pytest.mark.broker
def test_a_reader_whose_client_dies_goes_on_from_where_it_was(kafka_settings, caplog):
    topic = kafka_settings.topics.maps
    produce(kafka_settings, topic, [("a", b"1")])
    with OutputReader(kafka_settings, [topic], history_s=math.inf) as reader:
        assert values(reader, 1) == [b"1"]
        reader._consumer.poll = lambda **_: {}["a fault that nobody foresaw"]
        produce(kafka_settings, topic, [("a", b"2")])
        assert values(reader, 1) == [b"2"]
    assert "the Kafka client failed" in caplog.text


def test_asking_after_a_missing_topic_does_not_make_it(kafka_settings):
    missing, topics = kafka_settings.topics.maps, [kafka_settings.topics.probes]
    with closing(open_consumer(kafka_settings)) as consumer:
        consumer.assign([TopicPartition(missing, 0)])
        consumer.poll(timeout_ms=1500)
    ensure_topics(kafka_settings, topics)  # The broker has done all that was asked before this.
    with closing(open_admin(kafka_settings)) as admin:
        assert missing not in admin.list_topics()
