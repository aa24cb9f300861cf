"""A corridor's owner, with no broker."""

import json

import pytest

from tests.helpers.maps import corridor_of, map_of, road
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import CheckpointError
from wavegrid.service.corridors.runner import Checkpoint, CorridorRunner

NOW_S = 1_800_000_000.0


def runner_of(mode="live"):
    settings = Settings(kafka={"bootstrap_servers": "unused:1"}, clock={"mode": mode})
    return CorridorRunner("key", corridor_of("a", "b"), settings, NOW_S)


def tick(runner, time_s, *slow, delays_s=(0, 0)):
    now_s = NOW_S + time_s
    for name, delay_s in zip("ab", delays_s, strict=True):
        runner.take(map_of(road(*slow), time_s, segment=name), now_s - delay_s, now_s)
    return runner.due(now_s)


def test_a_new_queue_is_saved_before_it_is_published_and_the_next_owner_keeps_its_id():
    runner = runner_of()
    tick(runner, 5)
    assert len(tick(runner, 10)) == 1
    saved, sent = tick(runner, 15, (500, 900, 10))
    assert isinstance(saved, Checkpoint)
    successor = runner_of()
    successor.restore(saved.data, NOW_S + 25)
    assert NOW_S < successor.read_from_s < NOW_S + 15
    before, after = (
        json.loads(m.value)["queues"] for m in (sent, tick(successor, 30, (400, 900, 10))[-1])
    )
    assert [queue["id"] for queue in after] == [queue["id"] for queue in before]


def test_what_is_joined_from_a_backlog_is_stamped_as_old_as_its_oldest_map():
    assert tick(runner_of(), 100, delays_s=(1, 40))[-1].timestamp_s == NOW_S + 60


def test_reading_the_topic_again_does_not_play_a_finished_replay_again():
    runner = runner_of("event")
    for time_s in (5, 1000):
        tick(runner, time_s)
    runner.expect_repeats()
    for name in "ab":
        runner.take(map_of(road(), 5, segment=name), NOW_S + 5, NOW_S + 2000)
    assert runner.due(NOW_S + 2010) == []


@pytest.mark.parametrize("data", [b"", b"[]", b'{"read_from_s": 1}', b"\xff"])
def test_a_damaged_checkpoint_is_refused(data):
    with pytest.raises(CheckpointError):
        runner_of().restore(data, NOW_S)
