"""Workers and brokers that die, on a real broker."""

import os
import signal
from contextlib import ExitStack, closing

import numpy as np
import pytest
from kafka import TopicPartition

from tests.helpers.broker import LocalBroker, Tap, own_topics, produce, read_topic, wait_until
from tests.helpers.serving import Service, write_config
from tests.helpers.traffic import (
    FINE_ROAD,
    ROAD,
    batches,
    flush,
    ids,
    in_process,
    live_rms_kmh,
    long_run,
    traffic,
)
from wavegrid.broker.connect import open_admin

pytestmark = pytest.mark.broker
EVENT = {"mode": "event"}
EIGHT = [ROAD | {"id": f"road-{number}"} for number in range(8)]


def between(probes, start_s, end_s):
    return probes[(probes.time_s >= start_s) & (probes.time_s < end_s)]


def all_roads(start_s, end_s):
    """The records of EIGHT for a stretch of time."""
    probes = between(traffic(), start_s, end_s)
    return [record for road in EIGHT for record in batches(road["id"], probes)]


def reached(time_s):
    def condition(maps):
        return len({each["segment"] for each in maps if each["time_s"] >= time_s}) == len(EIGHT)

    return condition


def assert_nothing_is_missing(maps, anomalies):
    expected = [in_process(traffic(), road) for road in EIGHT]
    assert ids(maps) == {each["id"] for road, _ in expected for each in road}
    assert ids(anomalies) == {each["id"] for _, road in expected for each in road} != set()
    # Only a segment that has kept its window through every move knows this much of its past.
    oldest_rows = {each["id"]: each["speed_kmh"][0] for road, _ in expected for each in road}
    errors = [np.subtract(each["speed_kmh"][0], oldest_rows[each["id"]]) for each in maps]
    assert np.sqrt(np.mean(np.square(errors))) < 1.5


def partitions(service):
    return service.metric("wavegrid_partitions")


def test_five_kills_lose_no_tick_and_no_anomaly(kafka_settings, tmp_path):
    # The spikes make anomalies to lose. Each kill comes as the worker is busy with new input.
    probes = long_run(spikes=120).probes.by_time()
    expected, anomalies = in_process(probes, FINE_ROAD)
    topics = kafka_settings.topics
    config = write_config(
        tmp_path, kafka_settings, [FINE_ROAD], clock=EVENT, service={"checkpoint_every_s": 0.3}
    )
    restored = 0
    with Tap(kafka_settings, topics.maps) as maps:
        produce(kafka_settings, topics.probes, [flush("road")])
        for start_s in range(0, 2000, 400):
            with Service(config) as service:
                for part_s in (start_s, start_s + 200):
                    saved = service.metric("wavegrid_checkpoint_bytes_total")
                    part = between(probes, part_s, part_s + 200)
                    produce(kafka_settings, topics.probes, batches("road", part, 200))
                    maps.until(lambda seen, t=part_s + 50: seen and seen[-1]["time_s"] >= t)
                    if part_s == start_s:
                        service.until(
                            lambda s=saved: service.metric("wavegrid_checkpoint_bytes_total") > s,
                            "a checkpoint",
                        )
                service.kill()
                assert service.process.returncode == -signal.SIGKILL
                restored += sum(each["checkpoints"] for each in service.events("assigned"))
        rest = [*batches("road", between(probes, 2000, np.inf), 200), flush("road")]
        produce(kafka_settings, topics.probes, rest)
        with Service(config) as service:
            maps.until(lambda seen: expected[-1]["id"] in ids(seen), "the last map")
            assert service.stop() == 0
        maps.to_the_end()

    assert restored == 4
    assert ids(maps.messages) == ids(expected)
    assert {each["run"] for each in maps.messages} == {1}
    assert len(anomalies) >= 30
    assert ids(read_topic(kafka_settings, topics.anomalies)) == ids(anomalies)
    rms_kmh = live_rms_kmh(maps.messages, expected)
    print(f"{len(maps.messages)} maps of {len(expected)} ticks, {rms_kmh:.3f} km/h RMS")
    assert rms_kmh <= 0.5


def test_eight_segments_miss_no_tick_through_a_kill_a_join_and_a_broker_restart(tmp_path):
    # Kafka's own default delay, which is what lets a join complete between two polls.
    delay = ("--set", "group.initial.rebalance.delay.ms=3000")
    with LocalBroker("--data-dir", tmp_path / "kafka", *delay) as broker, ExitStack() as stack:
        kafka = own_topics(broker.address, partitions=4)
        topics = kafka.topics
        config = write_config(
            tmp_path, kafka, EIGHT, clock=EVENT, service={"checkpoint_every_s": 2}
        )
        first, second = (stack.enter_context(Service(config)) for _ in range(2))
        maps = stack.enter_context(Tap(kafka, topics.maps))
        first.until(lambda: partitions(first) == partitions(second) == 2, "a shared load")
        produce(kafka, topics.probes, all_roads(0, 60))
        maps.until(reached(50))
        assert first.metric("wavegrid_ticks_total") > 0 < second.metric("wavegrid_ticks_total")

        produce(kafka, topics.probes, all_roads(60, 120))
        first.kill()
        maps.until(reached(110))
        assert partitions(second) == 4

        given_up = len(second.events("revoked"))
        third = stack.enter_context(Service(config))
        produce(kafka, topics.probes, all_roads(120, 180))
        third.until(lambda: partitions(second) == partitions(third) == 2, "a shared load")
        assert len(second.events("revoked")) - given_up == 2, "it keeps the other two throughout"

        produce(kafka, topics.probes, all_roads(180, 240))
        broker.stop()
        second.until(lambda: second.get("/readyz")[0] == 503, "unreadiness")
        assert second.get("/healthz")[0] == 200
        broker.start()
        produce(kafka, topics.probes, all_roads(240, 999) + [flush(road["id"]) for road in EIGHT])
        with Tap(kafka, topics.maps) as maps:
            maps.until(reached(300), "the last maps", 300)
            assert (second.ready().stop(), third.ready().stop()) == (0, 0)
            assert_nothing_is_missing(maps.to_the_end(), read_topic(kafka, topics.anomalies))


def test_a_worker_that_wakes_to_find_its_partition_gone_publishes_nothing_for_it(broker, tmp_path):
    kafka = own_topics(broker, partitions=1)
    topics, probes = kafka.topics, traffic(3600)
    config = write_config(tmp_path, kafka, [ROAD], clock=EVENT)
    with Service(config) as frozen, Tap(kafka, topics.maps) as maps:
        produce(kafka, topics.probes, [*batches("road", probes, 500), flush("road")])
        maps.until(len)
        frozen.process.send_signal(signal.SIGSTOP)
        with Service(config) as successor:
            successor.ready()
            assert maps.to_the_end()[0]["time_s"] < 3000
            successor.until(lambda: successor.metric("wavegrid_passed_records_total"), "the flush")
            maps.until(lambda seen: seen[-1]["time_s"] == 3600, "the last map")
            total = len(maps.to_the_end())
            by_frozen = total - successor.metric("wavegrid_ticks_total")
            assert by_frozen < 600, "it must be frozen with work in hand"

            frozen.process.send_signal(signal.SIGCONT)
            frozen.until(
                lambda: frozen.events("interrupted") + frozen.events("lost"), "it to notice"
            )
            assert frozen.stop() == 0
            # Only what it had handed to its producer before it froze can still come.
            assert len(maps.to_the_end()) - total <= 24


def test_workers_of_one_machine_share_the_segments_and_a_dead_one_is_replaced(broker, tmp_path):
    kafka = own_topics(broker, partitions=4)
    config = write_config(tmp_path, kafka, EIGHT, clock=EVENT)
    with Service(config, "--workers", 2) as service, Tap(kafka, kafka.topics.maps) as maps:

        def owners():
            return {each["pid"] for each in service.events("assigned")}

        service.until(lambda: len(owners()) == 2, "two workers with partitions")
        produce(kafka, kafka.topics.probes, all_roads(0, 150))
        os.kill(min(owners()), signal.SIGKILL)
        service.until(lambda: len(owners()) == 3, "a replacement")
        rest = all_roads(150, 999) + [flush(road["id"]) for road in EIGHT]
        produce(kafka, kafka.topics.probes, rest)
        maps.until(reached(300))
        assert service.stop() == 0
        assert len(service.events("stopped")) == 2
        assert_nothing_is_missing(maps.to_the_end(), read_topic(kafka, kafka.topics.anomalies))


def test_when_retention_has_passed_the_committed_offset_it_says_so_and_goes_on(broker, tmp_path):
    kafka, probes = own_topics(broker, partitions=1), traffic()
    topics = kafka.topics
    config = write_config(tmp_path, kafka, [ROAD], clock=EVENT)
    with Tap(kafka, topics.maps) as maps, closing(open_admin(kafka)) as admin:
        with Service(config) as service:
            produce(kafka, topics.probes, batches("road", between(probes, 0, 100)))
            maps.until(lambda seen: seen and seen[-1]["time_s"] >= 95)
            assert service.stop() == 0
        gone = produce(kafka, topics.probes, batches("road", between(probes, 100, 200)))
        produce(kafka, topics.probes, [*batches("road", between(probes, 200, 999)), flush("road")])
        admin.delete_records({TopicPartition(topics.probes, 0): gone[-1].offset + 1})
        with Service(config) as service:
            maps.until(lambda seen: seen[-1]["time_s"] == 300)
            assert [each["records"] for each in service.events("input_lost")] == [len(gone)]
            assert service.metric("wavegrid_lost_records_total") == len(gone)
    assert ids(maps.messages) == ids(in_process(probes)[0])


def test_more_partitions_under_a_running_worker_move_a_segment_with_its_window(broker, tmp_path):
    kafka, probes = own_topics(broker, partitions=1), traffic()
    topics = kafka.topics
    config = write_config(tmp_path, kafka, EIGHT, clock=EVENT, service={"checkpoint_every_s": 0.5})
    with Tap(kafka, topics.maps) as maps, closing(open_admin(kafka)) as admin:
        with Service(config) as service:
            sent = produce(kafka, topics.probes, all_roads(0, 150))

            def committed():
                offsets = admin.list_group_offsets(kafka.group)[kafka.group].values()
                return sum(each.offset for each in offsets)

            wait_until(lambda: committed() == len(sent), "a commit")
            admin.create_partitions({topics.probes: 3})
            service.until(lambda: partitions(service) == 3, "the new partitions")
            rest = all_roads(150, probes.time_s[-1] + 1) + [flush(road["id"]) for road in EIGHT]
            assert {each.partition for each in produce(kafka, topics.probes, rest)} == {0, 1, 2}
            maps.until(reached(300))
            assert service.stop() == 0
        assert_nothing_is_missing(maps.to_the_end(), read_topic(kafka, topics.anomalies))
