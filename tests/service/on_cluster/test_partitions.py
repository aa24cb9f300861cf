"""One partition goes bad, on three real brokers."""

import threading
import time
from contextlib import ExitStack, closing, contextmanager

import numpy as np
from kafka.admin import ConfigResource

from tests.helpers.broker import Tap, own_topics, produce, wait_until
from tests.helpers.cluster import ON_THE_CLUSTER, frozen, move_leaders, name_on, place_topics
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.traffic import ROAD, batches, flush, ids, in_process, traffic
from wavegrid import Client, NoAnswer, Probes
from wavegrid.broker.connect import open_admin
from wavegrid.consumers.dashboard.store import MapStore
from wavegrid.consumers.dashboard.topics import TopicSource

pytestmark = ON_THE_CLUSTER
QUICK = {"tick_s": 1, "window_s": 60, "history_rows": 2, "lateness_s": 0.5, "valid_for_s": 600}
LIVE = {"estimator": QUICK, "clock": {"skip_after_s": 600}, "service": {"checkpoint_every_s": 2}}
LASTING = QUICK | {"tick_s": 5, "window_s": 600, "stale_after_s": 600}  # One batch lasts.
SAFE, DOOMED = [1], [3]


def newest_s(maps, segment):
    return max((each["time_s"] for each in maps if each["segment"] == segment), default=0)


def reasons(service):
    return {(each["partition"], each["reason"]) for each in service.events("stalled")}


def answer_s(client, segment):
    try:
        return client.newest(segment).time_s
    except NoAnswer:
        return 0


@contextmanager
def dashboard_store(kafka):
    store, stop = MapStore("test"), threading.Event()
    thread = threading.Thread(target=TopicSource(kafka, store, 30), args=[stop])
    thread.start()
    try:
        yield store
    finally:
        stop.set()
        thread.join()


def test_an_offline_partition_costs_only_its_own_segments_and_all_recover(cluster, tmp_path):
    kafka = own_topics(cluster.address, partitions=4)
    topics = kafka.topics
    names = sound, no_input, no_output, no_state = [name_on(number, 4) for number in range(4)]
    doomed = {topics.probes: 1, topics.maps: 2, topics.live: 2, topics.state: 3}
    place_topics(
        kafka, {t: [DOOMED if n == doomed.get(t) else SAFE for n in range(4)] for t in topics.names}
    )
    segments = [ROAD | {"id": name} for name in names]
    config = write_config(tmp_path, kafka, segments, **LIVE | {"estimator": LASTING})
    with ExitStack() as stack:
        maps = stack.enter_context(Tap(kafka, topics.maps))
        first = stack.enter_context(Service(config)).ready()
        early = stack.enter_context(Client(kafka))
        cars = Probes.of([time.time()] * 2, [100, 400], [60, 60], ["a", "b"])
        produce(kafka, topics.probes, [each for name in names for each in batches(name, cars)])
        wait_until(lambda: all(answer_s(early, name) for name in names), "every segment's map")

        with frozen(cluster.nodes[2]):
            wait_until(
                lambda: f"1 of {topics.probes} has no leader" in check(config).stdout, "the loss"
            )
            lost_s = time.time()
            for name in (sound, no_state):
                first.until(lambda n=name: answer_s(early, n) > lost_s + 5, f"maps of {name}")
            assert answer_s(early, no_input) < lost_s
            expected = {(1, "offline"), (2, "output"), (3, "output")}
            first.until(lambda: reasons(first) >= expected, "each reason in the log")
            first.until(
                lambda: first.metric("wavegrid_stalled_partitions") == 3, "three in the metric"
            )
            assert (first.get("/readyz")[0], first.get("/healthz")[0]) == (503, 200)

            # A worker and readers that start now. Checkpoints that cannot be loaded stop no other.
            first.kill()
            second = stack.enter_context(Service(config))
            late = stack.enter_context(Client(kafka))
            store = stack.enter_context(dashboard_store(kafka))
            second.until(lambda: (3, "loading") in reasons(second), "the reason for the wait")
            started_s = time.time()
            second.until(lambda: answer_s(late, sound) > started_s + 2, "maps from the second")
            wait_until(lambda: sound in store.roads, "a map on the dashboard")
            wait_until(lambda: f"{topics.maps}:2" in (store.problem or ""), "its notice")

        back_s = time.time()
        for client in (early, late):
            second.until(lambda c=client: min(answer_s(c, n) for n in names) > back_s, "all maps")
        wait_until(lambda: no_output in store.roads and not store.problem, "the dashboard")
        second.ready()
        maps.until(lambda seen: all(newest_s(seen, name) > back_s for name in names))
    for name in names:
        times_s = sorted({m["time_s"] for m in maps.messages if m["segment"] == name})
        assert set(np.diff(times_s)) == {5}, name


def check(config):
    return run_wavegrid("check", "--config", config)


def test_a_change_of_leader_delays_maps_by_under_five_seconds(cluster, tmp_path):
    """The baseline is a worker beside it whose leaders stay, so a slow machine slows both."""
    moved, still = (own_topics(cluster.address, partitions=1) for _ in range(2))
    came_s = {moved.group: {}, still.group: {}}
    with ExitStack() as stack:
        taps = {}
        for kafka in (moved, still):
            place_topics(kafka, {name: [[1, 2, 3]] for name in kafka.topics.names})
            config = write_config(tmp_path, kafka, [ROAD], **LIVE)
            service = stack.enter_context(Service(config))
            # It keeps its leader, and the broker dates it, so the test's reading is not timed.
            set_config(kafka, kafka.topics.live, "message.timestamp.type", "LogAppendTime")
            taps[kafka.group] = stack.enter_context(Tap(kafka, kafka.topics.live))
        for tap in taps.values():
            tap.until(len)
        service.ready()
        ticks = []
        for replicas in ([2, 3, 1], [3, 1, 2], [1, 2, 3]):
            move_leaders(moved, [moved.topics.probes, moved.topics.maps], replicas)
            ticks += [int(time.time()) + later for later in range(3)]
            for tap in taps.values():
                tap.until(lambda seen, t=ticks[-1]: seen[-1]["time_s"] >= t)
    for group, tap in taps.items():
        for record, message in zip(tap.records, tap.messages, strict=True):
            came_s[group].setdefault(message["time_s"], record.timestamp / 1000)
    longest_s = max(came_s[moved.group][t] - came_s[still.group][t] for t in ticks)
    print(f"after three changes of leader, a map trailed the baseline by at most {longest_s:.2f} s")
    assert longest_s < 5


def set_config(kafka, topic, name, value):
    with closing(open_admin(kafka)) as admin:
        admin.alter_configs([ConfigResource("TOPIC", topic, {name: value})], incremental=True)


def test_a_damaged_batch_stops_only_its_partition_and_is_named(cluster, tmp_path):
    kafka, probes = own_topics(cluster.address, partitions=2), traffic(100)
    topics, roads = kafka.topics, [ROAD | {"id": name_on(number, 2)} for number in range(2)]
    place_topics(kafka, {topics.probes: [[1], [1]]})
    records = [each for r in roads for each in (*batches(r["id"], probes), flush(r["id"]))]
    produce(kafka, topics.probes, records)
    [log] = (cluster.nodes[0].folder / "logs" / f"{topics.probes}-0").glob("*.log")

    def flip_a_byte():
        with log.open("r+b") as file:
            byte = file.read(81)[80]
            file.seek(80)
            file.write(bytes([byte ^ 0xFF]))

    flip_a_byte()
    damaged, sound = (ids(in_process(probes, road)[0]) for road in roads)
    config = write_config(tmp_path, kafka, roads, clock={"mode": "event"})
    with Service(config) as service, Tap(kafka, topics.maps) as maps:
        maps.until(lambda seen: ids(seen) == sound, "the other partition's maps")
        service.until(lambda: (0, "unreadable") in reasons(service), "the reason")
        assert (service.get("/readyz")[0], service.get("/healthz")[0]) == (503, 200)
        flip_a_byte()
        maps.until(lambda seen: ids(seen) == sound | damaged, "the repaired partition's maps")
        service.ready()
