import time

import pytest

from deploy.local_broker import claim_port
from tests.helpers.broker import produce, wait_until
from tests.helpers.maps import map_of, road
from tests.helpers.serving import write_config
from wavegrid import Client, NoAnswer, WavegridError
from wavegrid.model.config.kafka import KafkaSettings


def lasting(row, time_s, **fields):
    """A map that cannot expire on a slow machine."""
    return map_of(row, time_s, valid_until_s=time_s + 600, **fields)


def answer(client, segment):
    """The newest map's time, or the reason for having none."""
    try:
        return client.newest(segment).time_s
    except NoAnswer as refusal:
        return refusal.reason


@pytest.mark.broker
def test_it_keeps_the_newest_map_through_repeats_older_maps_and_rubbish(kafka_settings):
    def record(time_s, kmh, segment="a"):
        return "a", lasting(road(free_kmh=kmh), time_s, segment=segment).live_only().to_json()

    with Client(kafka_settings) as client:
        assert (client.wait(0.1), answer(client, "a")) == (False, "no_map")
        records = [record(5, 10), ("a", b"\xff{"), record(10, 20), record(10, 30), record(5, 40)]
        produce(kafka_settings, kafka_settings.topics.live, [*records, record(5, 1, "last")])
        assert client.wait(120)
        wait_until(lambda: answer(client, "last") == 5, "the last record")
        assert client.speed_at("a", 100).speed_kmh == 20
        assert client.newest("a").speed_kmh.shape == (1, 200)


@pytest.mark.broker
def test_it_finds_a_full_map_sent_before_it_started_from_a_configuration(kafka_settings, tmp_path):
    topic = kafka_settings.topics.maps
    produce(kafka_settings, topic, [("a", lasting(road(), 5).to_json())])
    with Client(write_config(tmp_path, kafka_settings), ["a"], full_maps=True) as client:
        wait_until(lambda: answer(client, "a") == 5, "the map")
        assert client.newest("a").speed_kmh.shape == (37, 200)
        with pytest.raises(WavegridError, match="not among this client's segments"):
            client.newest("b")


@pytest.mark.broker
def test_a_map_that_was_old_when_it_was_read_is_refused(kafka_settings):
    with Client(kafka_settings) as client:
        old = {"timestamp_ms": int(1000 * (time.time() - 20))}
        produce(kafka_settings, kafka_settings.topics.live, [("a", map_of(road()).to_json(), old)])
        assert client.wait(120)
        assert answer(client, "a") == "expired"


def test_a_broker_that_does_not_answer_is_named():
    address = f"127.0.0.1:{claim_port()}"
    with pytest.raises(WavegridError, match=address):
        Client(KafkaSettings(bootstrap_servers=address, connect_timeout_s=0.5))
