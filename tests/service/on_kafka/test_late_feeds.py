"""Late feeds on a real broker."""

import time
from dataclasses import replace
from functools import partial

import pytest

from tests.helpers.broker import Tap, own_topics, produce, read_topic
from tests.helpers.files import as_csv, command, save
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.traffic import ROAD, batches, without_run
from tests.service.on_kafka.test_live import NEVER_SKIP, YEAR_2005_S
from tests.service.on_kafka.test_serve import lines
from wavegrid import Client, NoAnswer, Probes, WavegridError
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.lab.simulator.files import write_simulation

pytestmark = pytest.mark.broker


def cars(time_s):
    """One report from each of the cars that are on the road then, 200 m apart at 36 km/h."""
    last, along_s = divmod(time_s, 20)
    places_m = [10 * along_s + 200 * ahead for ahead in range(3)]
    return Probes.of([time_s] * 3, places_m, [36] * 3, [last - ahead for ahead in range(3)])


def has_a_map(client, segment):
    """Whether the client has read a map."""
    try:
        client.newest(segment)
    except NoAnswer as refusal:
        return refusal.reason != "no_map"
    return True


def test_live_maps_are_of_now_unless_the_feed_is_too_late_or_a_replay(broker, tmp_path):
    """A feed's name is its delay. With a +, it gives an `arrival_s` half a second after its time.

    The one that catches up sends a minute of probes in each second, from 15 minutes back.
    """
    kafka, start_s = own_topics(broker, partitions=1), time.time()
    delays_s = {f"{each}{plus}": each for each in (40, 300, 900, 7200) for plus in ("", "+")}
    catching_up = ["up", "up+"]
    names = [*delays_s, *catching_up, "2005"]
    config = write_config(tmp_path, kafka, [ROAD | {"id": n} for n in names], clock=NEVER_SKIP)
    with Service(config) as service, Tap(kafka, kafka.topics.maps) as maps:
        service.ready()
        began_s = time.time()
        sent_s = round(began_s) - 900

        def of(name):
            pairs = zip(maps.records, maps.messages, strict=True)
            return [(r.timestamp / 1000, m) for r, m in pairs if m["segment"] == name]

        def live(name):
            return [(stamp_s, each) for stamp_s, each in of(name) if each["status"] == "live"]

        def feed(wanted):
            nonlocal sent_s
            now_s = time.time()
            from_s, sent_s = sent_s, int(min(began_s - 900 + 60 * (now_s - began_s), now_s))
            feeds = {name: cars(now_s - delay_s) for name, delay_s in delays_s.items()}
            feeds |= dict.fromkeys(catching_up, Probes.join([*map(cars, range(from_s, sent_s))]))
            if "2005" in wanted:
                feeds["2005"] = cars(now_s - start_s + YEAR_2005_S)
            records = []
            for name, probes in feeds.items():
                noted = replace(probes, arrival_s=probes.time_s + 0.5)
                records += batches(name, noted if "+" in name else probes)
            produce(kafka, kafka.topics.probes, records)
            return all(len(live(name)) >= 2 for name in wanted)

        maps.until(lambda _: feed(["40", "40+", *catching_up]), timeout_s=120)
        assert service.metric("wavegrid_feed_delay_seconds") == pytest.approx(7200, abs=30)
        assert len(service.events("feed_late")) == 1
        with Client(kafka) as client:
            maps.until(lambda _: feed(["2005"]) and all(map(partial(has_a_map, client), delays_s)))
            for name, delay_s in delays_s.items():
                if delay_s == 40:
                    assert client.speed_at(name, 100).speed_kmh == pytest.approx(36, abs=3)
                else:
                    with pytest.raises(NoAnswer) as refusal:
                        client.queue_ahead(name, 100)
                    assert refusal.value.reason == ("stale" if delay_s == 300 else "no_data")
        assert [each["segment"] for each in service.events("feed_trails")] == ["2005"]

    for name in [*delays_s, *catching_up]:
        assert len(of(name)) >= 4
        assert bool(live(name)) == (delays_s.get(name, 0) <= 40)
        for stamp_s, each in of(name):
            assert not each["replay"]
            assert stamp_s - each["time_s"] == pytest.approx(0, abs=2)
            if each["status"] == "live":
                assert stamp_s - each["newest_probe_s"] < 60 + 15
            else:
                assert each["queues"] is None
    for stamp_s, each in live("2005"):
        assert each["replay"]
        assert stamp_s - each["time_s"] == pytest.approx(start_s - YEAR_2005_S, abs=10)


@pytest.mark.parametrize("mode", ["live", "event"])
def test_a_replay_runs_twice_but_takes_over_a_live_feed_only_if_forced(mode, broker, tmp_path):
    """The file is two hours old, so only its mark tells it from a late feed."""
    kafka, start_s = own_topics(broker), time.time() // 5 * 5 - 7200
    file = save(tmp_path, as_csv(Probes.join([cars(start_s + n) for n in range(60)])))
    segments = [ROAD, ROAD | {"id": "other"}]
    config = write_config(tmp_path, kafka, segments, clock=NEVER_SKIP | {"mode": mode})
    replay = partial(command, "replay", file, "--config", config, "--segment", "road")

    def replayed(seen):
        return [each for each in seen if each["segment"] == "road" and each["replay"]]

    with Service(config) as service, Tap(kafka, kafka.topics.maps) as maps:
        service.ready()
        produce(kafka, kafka.topics.probes, batches("other", cars(time.time())))
        for speed in ("max", 30):
            maps.messages.clear()
            replay("--speed", speed)
            got = replayed(maps.until(lambda seen: len(replayed(seen)) >= 12))
            assert [(each["time_s"] - start_s, each["status"]) for each in got] == [
                (end_s, "live") for end_s in range(5, 65, 5)
            ]

        sent_s = time.time() - 100
        [record] = batches("road", cars(sent_s))
        produce(kafka, kafka.topics.probes, [(*record, {"timestamp_ms": int(1000 * sent_s)})])
        records = len(read_topic(kafka, kafka.topics.probes))
        with pytest.raises(
            WavegridError, match=r"road has had a live feed.*--out.*prefix.*--force"
        ):
            replay("--speed", "max")
        assert len(read_topic(kafka, kafka.topics.probes)) == records
        maps.messages.clear()
        replay("--speed", "max", "--force")
        maps.until(lambda seen: len(replayed(seen)) >= 12)


def test_batched_uploads_give_the_maps_of_the_replay_in_process(kafka_settings, tmp_path):
    write_simulation(simulate(Scenario(3000, 100, 900, upload_s=30, delay_s=3)), tmp_path / "input")
    file, road = tmp_path / "input" / "probes.csv", {"id": "road", "length_m": 3000, "cell_m": 100}
    config = write_config(tmp_path, kafka_settings, [road], clock={"mode": "event"})
    with Service(config) as service, Tap(kafka_settings, kafka_settings.topics.maps) as maps:
        for target in (("--speed", "max"), ("--out", tmp_path, "--no-picture")):
            done = run_wavegrid("replay", file, "--config", config, *target)
            assert done.returncode == 0, done.stderr
        expected = without_run(lines(tmp_path / "maps.jsonl"))
        got = maps.until(lambda seen: len(seen) >= len(expected), "every map", 300)
        assert service.metric("wavegrid_rejected_total") == 0
    assert without_run(got) == expected
    assert expected[0]["time_s"] - expected[0]["newest_probe_s"] > 2
