import threading
from unittest.mock import MagicMock

import pytest

from tests.helpers.maps import anomaly_of, map_of, road
from wavegrid import KafkaSettings, Output, WavegridError
from wavegrid.broker.reader import OutputRecord
from wavegrid.consumers.dashboard import topics
from wavegrid.consumers.dashboard.folder import FolderSource
from wavegrid.consumers.dashboard.store import MapStore
from wavegrid.lab import live_demo

GO_ON = threading.Event()


def lines(*times_s, end=b"\n"):
    return b"".join(map_of(road(), time_s).to_json() + end for time_s in times_s)


def times(store):
    return [5 * frame.tick for frame in store.roads["a"].newest.history.frames]


@pytest.fixture
def store():
    return MapStore("test", recording=True)


def test_a_folder_is_followed_while_a_replay_writes_it(tmp_path, store):
    maps, text = tmp_path / "maps.jsonl", lines(5, 10, 15)
    maps.write_bytes(text[:-1000])
    source = FolderSource(tmp_path, store)
    source.catch_up(GO_ON)
    assert times(store) == [5, 10]
    with maps.open("ab") as file:
        file.write(text[-1000:])
    (tmp_path / "anomalies.jsonl").write_bytes(anomaly_of().to_json())
    source.catch_up(GO_ON)
    assert (times(store), len(store.roads["a"].anomalies), store.skipped) == ([5, 10, 15], 1, 0)


def test_a_folder_that_is_written_anew_replaces_the_old_replay(tmp_path, store):
    (tmp_path / "maps.jsonl").write_bytes(lines(500, 505))
    source = FolderSource(tmp_path, store)
    source.catch_up(GO_ON)
    (tmp_path / "maps.jsonl").write_bytes(lines(5, 10, 15))
    source.catch_up(GO_ON)
    assert times(store) == [5, 10, 15]


def test_a_file_saved_on_windows_with_a_damaged_line_loses_only_that_line(tmp_path, store):
    text = b"\xef\xbb\xbf" + lines(5, end=b"\r\n\r\n") + b'{"seg\r\n' + lines(10, end=b"")
    (tmp_path / "maps.jsonl").write_bytes(text)
    FolderSource(tmp_path, store).catch_up(GO_ON)
    assert (times(store), store.skipped) == ([5, 10], 1)


def test_a_file_of_something_else_is_refused(tmp_path, store):
    (tmp_path / "probes.csv").write_text("time_s,position_m,speed_kmh\n")
    with pytest.raises(WavegridError, match=r"line 1 of .*probes.csv is not a map"):
        FolderSource(tmp_path / "probes.csv", store)


@pytest.mark.parametrize("refused", ["__init__", "poll"])
def test_maps_go_on_if_the_incidents_may_not_be_read(monkeypatch, caplog, store, refused):
    settings, stop = KafkaSettings(bootstrap_servers="127.0.0.1:1"), threading.Event()
    waiting = lines(15, 10, 5).splitlines()

    class Reader(MagicMock):
        connected, unavailable = True, ()

    def open_reader(_, names, **options):
        reader = Reader()
        reader.__enter__.return_value, reader.__exit__.return_value = reader, False
        reader.poll.side_effect = next_map if names == [settings.topics.maps] else lambda _: []
        if names == [settings.topics.incidents]:
            if refused == "__init__":
                raise WavegridError("no Read ACL")
            reader.poll.side_effect = WavegridError("no Read ACL")
        return reader

    def next_map(_):
        if len(waiting) == 1:
            stop.set()
        return [OutputRecord("maps", waiting.pop(), 0.0, b"a")]

    monkeypatch.setattr(topics, "OutputReader", open_reader)
    topics.TopicSource(settings, store, 0)(stop)
    assert (times(store), store.problem, caplog.text.count("no Read ACL")) == ([5, 10, 15], None, 1)


class Stopwatch(threading.Event):
    """Waiting takes no time, and moves a clock."""

    now_s = 0.0

    def wait(self, timeout):
        self.now_s += max(timeout, 0)


def test_outputs_are_paced_after_the_head_start_once_for_all_segments(monkeypatch):
    stop = Stopwatch()
    monkeypatch.setattr(live_demo, "monotonic", lambda: stop.now_s)
    store = MapStore("test")
    outputs = [
        Output(maps=[map_of(road(), time_s, segment=name)], anomalies=[anomaly_of()])
        for time_s in range(0, 205, 5)
        for name in "ab"
    ]
    live_demo.play(outputs, store, stop, speed=10, unpaced_s=100)
    assert stop.now_s == pytest.approx(10)
    assert (len(times(store)), len(store.roads["a"].anomalies)) == (41, 1)
