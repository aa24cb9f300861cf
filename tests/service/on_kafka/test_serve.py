"""The whole path through a real broker."""

import json

import pytest

from deploy.local_broker import claim_port
from tests.helpers.broker import Tap, own_topics, produce, read_topic
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.traffic import (
    FINE_ROAD,
    ROAD,
    batches,
    flush,
    ids,
    in_process,
    long_run,
    singles,
    traffic,
    without_run,
)
from wavegrid.lab.simulator.files import write_simulation

pytestmark = pytest.mark.broker
EVENT = {"mode": "event"}


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_kafka_gives_the_maps_of_the_replay_in_process_twice(kafka_settings, tmp_path):
    write_simulation(long_run(spikes=10), tmp_path / "input")
    file, topics = tmp_path / "input" / "probes.csv", kafka_settings.topics
    grid = ("--segment", "road", "--length-m", 621, "--cell-m", 3)
    done = run_wavegrid("replay", file, *grid, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    expected = without_run(lines(tmp_path / "maps.jsonl"))
    assert len(expected) >= 470

    config = write_config(tmp_path, kafka_settings, [FINE_ROAD], clock=EVENT)
    with Service(config) as service, Tap(kafka_settings, topics.maps) as maps:
        runs = []
        for _ in range(2):
            maps.messages.clear()
            done = run_wavegrid(
                "replay", file, "--config", config, "--segment", "road", "--speed", "max"
            )
            assert done.returncode == 0, done.stderr
            got = maps.until(lambda seen: len(seen) >= len(expected), "every map", 300)
            assert without_run(got) == expected
            runs += {each["run"] for each in got}
        assert service.stop() == 0
        assert len(maps.to_the_end()) == len(expected)
    assert len(runs) == 2
    assert runs[0] < runs[1]
    anomalies = without_run(lines(tmp_path / "anomalies.jsonl"))
    assert without_run(read_topic(kafka_settings, topics.anomalies)) == 2 * anomalies != []


def test_sigterm_publishes_the_pending_tick_and_the_next_start_carries_on(kafka_settings, tmp_path):
    probes, topics = traffic(), kafka_settings.topics
    early = probes.time_s < 153
    expected, anomalies = in_process(probes)
    config = write_config(tmp_path, kafka_settings, [ROAD], clock=EVENT)
    with Tap(kafka_settings, topics.maps) as maps:
        with Service(config) as service:
            produce(kafka_settings, topics.probes, singles("road", probes[early]))
            service.until(lambda: service.metric("wavegrid_records_total") == early.sum(), "input")
            assert service.stop() == 0
        assert without_run(maps.to_the_end()) == without_run(in_process(probes[early])[0])
        assert maps.messages[-1]["time_s"] == 155

        maps.messages.clear()
        rest = [*batches("road", probes[~early]), flush("road")]
        produce(kafka_settings, topics.probes, rest)
        with Service(config) as service:
            maps.until(lambda seen: expected[-1]["id"] in ids(seen), "the last map")
            assert service.metric("wavegrid_records_total") == len(rest)
    assert [each["id"] for each in maps.messages] == [
        each["id"] for each in expected if each["time_s"] >= 155
    ]
    assert ids(read_topic(kafka_settings, topics.anomalies)) == ids(anomalies)


def test_every_output_is_keyed_by_segment_on_a_topic_that_serve_created(kafka_settings, tmp_path):
    topics = kafka_settings.topics
    with Service(write_config(tmp_path, kafka_settings, [ROAD], clock=EVENT)) as service:
        service.ready()
        checked = run_wavegrid("check", "--config", write_config(tmp_path, kafka_settings, [ROAD]))
        assert checked.returncode == 0
        assert [name for name in topics.names if f"{name} has 2" not in checked.stdout] == []
        assert "warning" not in checked.stdout

        produce(kafka_settings, topics.probes, [*batches("road", traffic()), flush("road")])
        service.until(lambda: service.metric("wavegrid_passed_records_total"), "the flush")
        assert service.stop() == 0
    outputs = {}
    for topic in (topics.maps, topics.live, topics.anomalies, topics.queues):
        with Tap(kafka_settings, topic) as tap:
            outputs[topic] = tap.to_the_end()
            assert {record.key for record in tap.records} == {b"road"}, topic
    for full, compact in zip(outputs[topics.maps], outputs[topics.live], strict=True):
        assert (compact["id"], compact["speed_kmh"]) == (full["id"], [full["speed_kmh"][24]])


@pytest.mark.parametrize("command", ["serve", "check"])
def test_a_broker_that_does_not_answer_gets_one_line(command, tmp_path):
    address = f"127.0.0.1:{claim_port()}"
    config = write_config(tmp_path, own_topics(address, connect_timeout_s=0.5))
    done = run_wavegrid(command, "--config", config)
    assert done.returncode == 1
    assert done.stderr.splitlines() == [
        f"wavegrid: Kafka at {address} did not answer within 0.5 s: "
        "check the address, and that the broker is running"
    ]
