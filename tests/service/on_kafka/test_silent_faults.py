"""Faults that would cost maps or input with no word of it, on a real broker."""

import socket
import time
from contextlib import closing

import pytest
from kafka import TopicPartition

from tests.helpers.broker import Tap, own_topics, produce, read_topic, wait_until
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.traffic import ROAD, batches, flush, traffic
from wavegrid import Probes
from wavegrid.broker.connect import open_admin, open_producer
from wavegrid.broker.topics import ensure_topics, partition_of

pytestmark = pytest.mark.broker
EVENT = {"mode": "event"}
QUICK = {"tick_s": 1, "window_s": 600, "history_rows": 2, "stale_after_s": 600, "lateness_s": 0.5}
FOUR = [ROAD | {"id": f"road-{number}"} for number in (1, 2, 7, 8)]


def reports(speed_kmh):
    """Many vehicles that have just reported this speed, all along the road."""
    places_m = list(range(15, 600, 30))
    names = [f"{speed_kmh}-{place}" for place in places_m]
    return batches("road", Probes.of([time.time()] * 20, places_m, [speed_kmh] * 20, names))


def test_no_map_is_made_past_an_open_transaction_and_the_worker_says_why(broker, tmp_path):
    kafka = own_topics(broker, partitions=1)
    topics = kafka.topics
    config = write_config(tmp_path, kafka, [ROAD], estimator=QUICK, clock={"skip_after_s": 600})
    options = {"transactional_id": kafka.group, "transaction_timeout_ms": 600_000}
    with (
        Service(config) as service,
        Tap(kafka, topics.maps) as maps,
        closing(open_producer(kafka, **options, max_block_ms=120_000)) as other,
    ):
        service.ready()
        produce(kafka, topics.probes, reports(80))
        maps.until(lambda seen: seen and seen[-1]["status"] == "live")
        other.init_transactions()
        other.begin_transaction()
        other.send(topics.probes, b"{}", b"road").get(120)
        blind_s = time.time()
        produce(kafka, topics.probes, reports(5))

        def noticed():
            assert maps.poll()[-1]["time_s"] < blind_s + 1, "a map that cannot know of the queue"
            return service.metric("wavegrid_stalled_partitions", reason="open_transaction")

        service.until(noticed, "the metric")
        assert "transaction open" in service.events("stalled")[-1]["message"]
        assert service.metric("wavegrid_lag_records") == 2
        assert (service.get("/readyz")[0], service.get("/healthz")[0]) == (503, 200)
        assert maps.to_the_end()[-1]["time_s"] < blind_s + 1

        other.abort_transaction()
        ended_s = time.time()
        maps.until(lambda seen: seen[-1]["time_s"] > ended_s)
        assert service.ready().metric("wavegrid_probes_total", outcome="used") == 40
        assert service.metric("wavegrid_stalled_partitions") == 0


def stretch(start_s, end_s):
    probes = traffic(150)
    part = probes[(probes.time_s >= start_s) & (probes.time_s < end_s)]
    return [record for road in FOUR for record in batches(road["id"], part)]


@pytest.mark.parametrize("read_s", [0, 40], ids=["never served", "with checkpoints"])
def test_partitions_added_over_an_unread_backlog_lose_none_of_it(read_s, broker, tmp_path):
    kafka = own_topics(broker, partitions=2)
    topics = kafka.topics
    moves = {tuple(partition_of(road["id"].encode(), n) for n in (2, 3)) for road in FOUR}
    assert {new for old, new in moves if old != new} > {2}, "to a new partition, and to an old one"
    config = write_config(
        tmp_path, kafka, FOUR, clock=EVENT, estimator={"window_s": 60, "history_rows": 2}
    )
    if read_s:
        produce(kafka, topics.probes, stretch(0, read_s))
        with Service(config) as service:
            assert service.ready().stop() == 0
    produce(kafka, topics.probes, stretch(read_s, 130))
    with closing(open_admin(kafka)) as admin:
        admin.create_partitions({topics.probes: 3})
        wait_until(lambda: len(admin.describe_topics([topics.probes])[0]["partitions"]) == 3, "3")
    produce(kafka, topics.probes, stretch(130, 999) + [flush(road["id"]) for road in FOUR])
    with Service(config) as service, Tap(kafka, topics.maps) as maps:
        maps.until(lambda seen: sum(each["time_s"] == 150 for each in seen) >= len(FOUR))
        assert service.stop() == 0
        maps.to_the_end()
    expected = {(road["id"], time_s) for road in FOUR for time_s in range(5, 151, 5)}
    assert {(each["segment"], each["time_s"]) for each in maps.messages} == expected
    assert len({(each["segment"], each["run"]) for each in maps.messages}) == len(FOUR)
    assert read_topic(kafka, topics.rejected) == []


def test_input_lost_to_retention_is_counted_after_the_offsets_have_expired(broker, tmp_path):
    kafka, probes = own_topics(broker, partitions=1), traffic()
    topics, config = kafka.topics, write_config(tmp_path, kafka, [ROAD], clock=EVENT)
    produce(kafka, topics.probes, batches("road", probes[probes.time_s < 100]))
    with Service(config) as service:
        assert service.ready().stop() == 0
    gone = produce(kafka, topics.probes, batches("road", probes[probes.time_s >= 100]))
    with closing(open_admin(kafka)) as admin:
        admin.delete_records({TopicPartition(topics.probes, 0): gone[-1].offset + 1})
        admin.delete_groups([kafka.group])
        assert not admin.list_group_offsets(kafka.group)[kafka.group]
    with Service(config) as service:
        assert service.ready().metric("wavegrid_lost_records_total") == len(gone)
        assert [each["records"] for each in service.events("input_lost")] == [len(gone)]


def test_a_removed_segments_checkpoint_is_listed_and_only_prune_deletes_it(broker, tmp_path):
    kafka = own_topics(broker)
    produce(kafka, kafka.topics.probes, stretch(0, 20))
    produce(kafka, kafka.topics.state, [("another-group/road-8", b"{}")])
    for segments in (FOUR, FOUR[:1]):
        config = write_config(tmp_path, kafka, segments, clock=EVENT)
        with Service(config) as service:
            assert service.ready().stop() == 0

    def prune(*arguments):
        done = run_wavegrid("prune", "--config", config, *arguments)
        return done.returncode, done.stdout.splitlines()

    done = run_wavegrid("check", "--config", config)
    assert done.returncode == 0
    assert "not configured ('road-2', 'road-7', 'road-8')" in done.stdout
    assert prune("road-2", "road-1") == (1, [])
    assert prune("road-2") == (0, ["deleted: 'road-2'", *(f"left over: 'road-{n}'" for n in "78")])
    assert prune("--all") == (0, ["deleted: 'road-7'", "deleted: 'road-8'"])
    with Tap(kafka, kafka.topics.state, parse=bool) as state:
        state.to_the_end()
    kept = {key for key, value in {r.key: r.value for r in state.records}.items() if value}
    assert kept == {b"another-group/road-8", f"{kafka.group}/road-1".encode()}


def create(kafka, topic, **configs):
    wanted = {"num_partitions": 1, "configs": {k.replace("_", "."): v for k, v in configs.items()}}
    with closing(open_admin(kafka)) as admin:
        admin.create_topics({topic: wanted}, wait_for_metadata=True)


def test_a_record_that_the_broker_will_never_take_ends_the_worker_with_one_line(broker, tmp_path):
    """A compacted topic takes no record without a key, and a rejection may have none."""
    kafka = own_topics(broker, partitions=1)
    create(kafka, kafka.topics.rejected, cleanup_policy="compact")
    produce(kafka, kafka.topics.probes, [("road", b"{"), (None, b"{"), ("road", b"[")])
    with Service(write_config(tmp_path, kafka, [ROAD], clock=EVENT)) as service:
        assert service.process.wait(120) == 1
    [line] = [each for each in service.log_file.read_text().splitlines() if each[0] != "{"]
    assert kafka.topics.rejected in line
    assert "cleanup.policy=delete" in line


def test_serve_warns_of_a_compacted_probe_topic(kafka_settings, tmp_path):
    create(kafka_settings, kafka_settings.topics.probes, cleanup_policy="compact")
    with Service(write_config(tmp_path, kafka_settings, [ROAD])) as service:
        [warning] = service.ready().events("topic_compacted")
    assert kafka_settings.topics.probes in warning["message"]


def test_a_silent_bootstrap_address_does_not_fail_a_start(broker, monkeypatch):
    """The client picks an address at random. Here it always picks the silent one if it can."""
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port = silent.getsockname()[1]
        monkeypatch.setattr(
            "kafka.net.manager.random.choice",
            lambda given: max(given, key=lambda each: getattr(each, "port", 0) == port),
        )
        kafka = own_topics(f"127.0.0.1:{port},{broker}", connect_timeout_s=30)
        assert ensure_topics(kafka, [kafka.topics.probes])[kafka.topics.probes].partitions == 2


def test_check_fails_where_a_configured_map_would_not_fit_its_topic(kafka_settings, tmp_path):
    create(kafka_settings, kafka_settings.topics.maps, max_message_bytes="50000")
    done = run_wavegrid("check", "--config", write_config(tmp_path, kafka_settings))
    assert done.returncode == 1
    assert f"max.message.bytes of {kafka_settings.topics.maps} is 50000" in done.stderr
    assert "'us101'" in done.stderr


def test_a_topic_with_room_for_one_map_but_not_a_batch_gets_them_all_in_order(broker, tmp_path):
    kafka = own_topics(broker, partitions=1, compression="none")
    create(kafka, kafka.topics.maps, max_message_bytes="20000")
    roads = [ROAD | {"id": f"road-{number}"} for number in range(16)]
    for road in roads:
        produce(kafka, kafka.topics.probes, [*batches(road["id"], traffic(100)), flush(road["id"])])
    config = write_config(tmp_path, kafka, roads, clock=EVENT)
    with Service(config), Tap(kafka, kafka.topics.maps) as maps:
        seen = maps.until(lambda seen: len(seen) >= 20 * len(roads))
    for road in roads:
        times_s = [each["time_s"] for each in seen if each["segment"] == road["id"]]
        assert times_s == list(range(5, 101, 5))
