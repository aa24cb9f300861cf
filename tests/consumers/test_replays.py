"""Maps made from a replay, in the client, the examples and the archive."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.helpers.archives import archive
from tests.helpers.broker import produce
from tests.helpers.corridor_maps import corridor_run
from tests.helpers.maps import Clock, map_of, road
from tests.helpers.serving import write_config
from tests.helpers.surroundings import ROOT
from wavegrid import NoAnswer, Queue
from wavegrid.consumers.client.newest import NewestMaps

QUEUE = Queue(id="q", back_m=100, front_m=300, speed_kmh=10)


def live_then_replayed(**options):
    maps = NewestMaps(clock=(clock := Clock()), **options)
    fields = {"travel_time_s": 72, "travel_time_interval_s": (60, 80), "slow_ahead": np.zeros(200)}
    maps.offer(map_of(road(), queues=[], downstream_segment="b", **fields), clock())
    maps.offer(map_of(road(), segment="b", queues=[QUEUE], replay=True, **fields), clock())
    return maps


def test_by_default_a_replay_is_answered_and_every_answer_that_uses_it_says_so():
    maps = live_then_replayed()
    live = [maps.speed_at("a", 0), maps.lowest_ahead("a", 0, 1000), maps.travel_time("a", "a")]
    replayed = [maps.speed_at("b", 0), maps.lowest_ahead("a", 1500, 1000)]
    replayed += [maps.travel_time("a", "b"), maps.queue_ahead("a", 0)]
    assert [answer.replay for answer in live + replayed] == [False] * 3 + [True] * 4


@pytest.mark.parametrize("question", ["queue_ahead", "slow_ahead"])
@pytest.mark.parametrize("place", [("b", 0), ("a", 1500)])
def test_a_client_may_refuse_a_replay_here_or_further_on(question, place):
    with pytest.raises(NoAnswer, match="'b': its maps are made from a replay"):
        getattr(live_then_replayed(allow_replay=False), question)(*place)


@pytest.mark.parametrize(
    ("example", "place", "safe", "of_replay", "of_live"),
    [
        ("queue_sign.py", ["a", "0"], "DRIVE WITH CARE", "(blank)", "QUEUE AHEAD"),
        ("speed_limits.py", ["a:0"], "100", "60", "80"),
    ],
)
def test_an_example_acts_on_a_replay_only_if_asked_to(
    kafka_settings, tmp_path, example, place, safe, of_replay, of_live
):
    def send(speeds, time_s, **fields):
        value = map_of(speeds, time_s, valid_until_s=time_s + 600, **fields).to_json()
        produce(kafka_settings, kafka_settings.topics.live, [("a", value)])

    config = write_config(tmp_path, kafka_settings)
    call = [sys.executable, ROOT / "examples" / example, config, *place]
    with (
        subprocess.Popen(call, stdout=subprocess.PIPE, text=True) as refusing,
        subprocess.Popen(
            [*call, "--accept-replay"], stdout=subprocess.PIPE, text=True
        ) as accepting,
    ):
        try:
            assert refusing.stdout.readline() == accepting.stdout.readline() == f"{safe}\n"
            send(road((0, 100, 10)), 1000, queues=[], replay=True)
            assert accepting.stdout.readline() == f"{of_replay}\n"
            send(road(), 1005, queues=[QUEUE])
            assert refusing.stdout.readline() == f"{of_live}\n"
        finally:
            refusing.kill()
            accepting.kill()


def test_the_archive_tells_a_replay_from_a_live_feed(tmp_path):
    maps, joined = corridor_run([5, 10, 15])
    marked = [one.model_copy(update={"replay": one.time_s == 15}) for one in maps + joined]
    archive(tmp_path, *marked)
    for table in ("live", "maps", "corridors", "corridor_queues"):
        rows = pd.read_parquet(tmp_path / table)
        assert rows["replay"].any()
        assert list(rows["replay"]) == list(rows["time_s"] == 15)
