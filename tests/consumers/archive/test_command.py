"""`wavegrid archive` on a real broker."""

import json
import random
import signal
import time
from contextlib import closing

import pandas as pd
import pytest
from kafka import TopicPartition

from tests.helpers.archives import incident_of, ticks
from tests.helpers.broker import produce, wait_until
from tests.helpers.maps import anomaly_of, map_of, road
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import run_wavegrid
from wavegrid.broker.connect import open_admin
from wavegrid.broker.topics import delete_topics


def send(settings, times_s, segments="ab", topic=None):
    maps = [map_of(road(), time_s, segment=name) for time_s in times_s for name in segments]
    records = [(one.segment, one.live_only().to_json()) for one in maps]
    return produce(settings, topic or settings.topics.live, records)


def expected(times_s, segments="ab"):
    return [(name, 0, time_s) for name in segments for time_s in times_s]


def archiving(config, out):
    return Service(config, "--out", out, "--every-s", 0.01, command="archive")


def archive_once(config, out, *options):
    done = run_wavegrid("archive", "--config", config, "--out", out, "--once", *options)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stderr.splitlines()]


def test_killed_and_restarted_it_loses_and_repeats_nothing(kafka_settings, tmp_path):
    config, out, pauses = write_config(tmp_path, kafka_settings), tmp_path / "out", random.Random(1)
    times_s = range(5, 15_005, 5)
    produce(kafka_settings, kafka_settings.topics.anomalies, [("a", anomaly_of().to_json())] * 2)
    produce(kafka_settings, kafka_settings.topics.incidents, [("a", incident_of().to_json())] * 2)
    for first in (0, 900, 1900):  # They overlap, as a worker's maps do after its own crash.
        send(kafka_settings, times_s[first : first + 1100])
        with archiving(config, out) as running:
            running.until(lambda: running.events("archived"), "a batch")
            time.sleep(pauses.uniform(0, 0.05))
        assert running.process.returncode == -signal.SIGKILL
    archive_once(config, out)
    assert archive_once(config, out)[1:] == []  # Beside the warning of a missing topic
    assert ticks(out) == expected(times_s)
    assert len(pd.read_parquet(out / "live", columns=["time_s"])) == 6000 * 200
    assert len(pd.read_parquet(out / "anomalies")) == len(pd.read_parquet(out / "incidents")) == 1


def test_it_waits_for_topics_and_follows_one_that_is_made_again(kafka_settings, tmp_path):
    config, out = write_config(tmp_path, kafka_settings), tmp_path / "out"
    with archiving(config, out) as running:
        running.until(lambda: running.events("topics_missing"), "its warning")
        send(kafka_settings, [5, 10])
        running.until(lambda: ticks(out) == expected([5, 10]), "the first maps")
        delete_topics(kafka_settings, [kafka_settings.topics.live])
        with closing(open_admin(kafka_settings)) as admin:
            wait_until(lambda: kafka_settings.topics.live not in admin.list_topics(), "deletion")
        send(kafka_settings, [15, 20, 25])
        running.until(lambda: ticks(out) == expected([5, 10, 15, 20, 25]), "the later maps")
        assert running.stop() == 0


def test_it_says_how_much_retention_took_and_reads_maps_where_there_are_no_live_rows(
    kafka_settings, tmp_path
):
    config = write_config(tmp_path, kafka_settings, service={"publish_live": False})
    topic, out = kafka_settings.topics.maps, tmp_path / "out"
    send(kafka_settings, [5], "a", topic)
    archive_once(config, out)
    last = send(kafka_settings, [10, 15, 20], "a", topic)[-1]
    with closing(open_admin(kafka_settings)) as admin:
        admin.delete_records({TopicPartition(topic, last.partition): last.offset})
    lost = [line["records"] for line in archive_once(config, out) if line["event"] == "input_lost"]
    assert (lost, ticks(out)) == ([2], expected([5, 20], "a"))


def test_probes_are_kept_only_on_request_and_arrive_at_their_timestamp(kafka_settings, tmp_path):
    config, out, now_s = write_config(tmp_path, kafka_settings), tmp_path / "out", int(time.time())
    probe = {"segment": "us101", "time_s": now_s - 9, "position_m": 2, "speed_kmh": 3}
    stamped = {"timestamp_ms": 1000 * (now_s - 4)}
    produce(kafka_settings, kafka_settings.topics.probes, [("us101", probe, stamped)])
    send(kafka_settings, [5])
    archive_once(config, out)
    assert (ticks(out), (out / "probes").exists()) == (expected([5]), False)
    archive_once(config, out, "--probes")
    assert list(pd.read_parquet(out / "probes")["arrival_s"]) == [now_s - 4]


def test_once_with_none_of_its_topics_is_an_error(kafka_settings, tmp_path):
    config = write_config(tmp_path, kafka_settings)
    done = run_wavegrid("archive", "--config", config, "--out", tmp_path / "out", "--once")
    assert done.returncode == 1
    assert "no such topic, or no ACL to read it" in done.stderr


@pytest.mark.parametrize("every_s", ["0", "nan", "86400"])
def test_an_interval_that_could_not_work_is_refused(every_s, tmp_path):
    done = run_wavegrid("archive", "--config", "none", "--out", tmp_path, "--every-s", every_s)
    assert done.stderr == "wavegrid: --every-s must be above 0 and at most 3600\n"
