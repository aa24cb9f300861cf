"""What the archiver stored comes back as the messages that were published."""

import orjson
import pyarrow.parquet as pq
import pytest

from tests.helpers.archives import MIDNIGHT_S, archive, incident_of
from tests.helpers.corridor_maps import NAME, corridor_run
from tests.helpers.maps import anomaly_of, map_of, road
from tests.helpers.surroundings import ROOT
from wavegrid import Queue, QueueEvent, WavegridError
from wavegrid.consumers.archive import folder, reader
from wavegrid.consumers.archive.reader import ArchiveReader
from wavegrid.model.messages.outputs import Place


def as_json(messages):
    return [orjson.loads(each.to_json()) for each in messages]


def place(position_m):
    return Place(segment="a", position_m=position_m, post=position_m / 1000, post_unit="km")


def test_maps_events_and_anomalies_come_back_whole(tmp_path):
    queue = Queue(
        id="q", back_m=10, front_m=30, speed_kmh=9, back_place=place(10), front_place=place(30)
    )
    fields = {
        "queues": [queue],
        "age_s": [5, None, 20],
        "slow_ahead": [0.9, 1, 0.25],
        "travel_time_interval_s": (6, 9),
        "posts": {"unit": "km", "start": 0, "end": 0.03},
        "disputed": [{"back_m": 10, "front_m": 30, "slow_kmh": 9, "fast_kmh": 95}],
        "downstream_segment": "b",
        "usual_travel_time_s": 7.5,
        "accuracy": {"status": "poor", "problems": ["error"], "vehicles": 40, "error_kmh": 21},
    }
    maps = [
        map_of([88.1, 9.3, 0], 5, **fields),
        map_of(None, 10),
        map_of([1, 2, 3], 5, run=1, age_s=[None] * 3),
    ]
    event = QueueEvent(segment="a", id="e", time_s=5, event="start", queue=queue, valid_until_s=80)
    anomaly = anomaly_of(7, place=place(700))
    incidents = [
        incident_of(queue=queue, place=place(1500), usual=False, vehicles=4),
        incident_of("end", place=place(1500)),
    ]
    archive(tmp_path, map_of([50], 5, segment="b"), *maps, event, anomaly, *incidents)
    stored = ArchiveReader(tmp_path)
    assert as_json(stored.maps("a")) == as_json(each.live_only() for each in maps)
    assert list(stored.queue_events("a")) == [event]
    assert list(stored.incidents("a")) == incidents
    assert list(stored.anomalies(None)) == [anomaly]
    assert list(stored.anomalies("b")) == []


def test_a_corridor_is_joined_again_even_from_other_batches(tmp_path):
    maps, joined = corridor_run(range(5, 60, 5), silent_from_s=30)
    for messages in (maps[:10], joined, maps[10:]):
        archive(tmp_path, *messages)
    found = as_json(ArchiveReader(tmp_path).corridors(NAME))
    assert {each["status"] for each in found} == {"live", "partial"}
    for ours, published in zip(found, as_json(joined), strict=True):
        for name in ("speed_kmh", "age_s", "holes", "status", "travel_time_s", "id"):
            assert ours[name] == published[name], name
        assert len(ours["queues"] or ()) == len(published["queues"] or ())


@pytest.mark.parametrize("timezone", ["Pacific/Kiritimati", "UTC", "Pacific/Pago_Pago"])
def test_a_span_is_found_in_any_zone_and_across_row_groups(tmp_path, monkeypatch, timezone):
    monkeypatch.setattr(folder, "ROW_GROUP_ROWS", 70)
    monkeypatch.setattr(reader, "_CELLS_AT_ONCE", 300)
    times_s = [MIDNIGHT_S + 3600 * hour + tick for hour in (-12, 0, 12) for tick in (0, 5, 10)]
    maps = [map_of(road(cell_m=50), t, segment=name, cell_m=50) for t in times_s for name in "cab"]
    archive(tmp_path, *maps, timezone=timezone)
    stored = ArchiveReader(tmp_path)
    for first in range(8):
        found = list(stored.maps("b", times_s[first], times_s[first + 1] + 1))
        assert [each.time_s for each in found] == times_s[first : first + 2]
        assert {each.speed_kmh.shape for each in found} == {(1, 40)}
    assert [each.time_s for each in stored.maps("a", step_s=60)] == times_s[::3]
    assert (stored.span(), stored.segment_ids()) == ((times_s[0], times_s[-1]), ["a", "b", "c"])


def test_the_archive_of_the_second_release_opens():
    stored = ArchiveReader(ROOT / "tests/released/4250eec/archive")
    maps, joined = list(stored.maps("a")), list(stored.corridors("i24"))
    assert [each.time_s for each in maps] == [MIDNIGHT_S + 5 * n for n in range(1, 13)]
    assert maps[-1].live_speed_kmh.min() == 10
    assert (joined[-1].status, len(joined[-1].speed_kmh), len(joined[-1].queues)) == ("live", 40, 1)
    assert list(stored.queue_events(None)) and list(stored.anomalies(None))


def test_where_a_file_has_only_the_number_of_queues_they_come_from_the_events(tmp_path):
    queue = Queue(id="q", back_m=10, front_m=30, speed_kmh=9)
    events = [
        QueueEvent(segment="a", id=event, time_s=time_s, event=event, queue=queue)
        for event, time_s in (("start", 10), ("end", 20))
    ]
    listed = {5: [queue], 10: [queue], 15: [queue], 20: []}
    archive(tmp_path, *(map_of(road(), t, queues=each) for t, each in listed.items()), *events)
    path = next(tmp_path.glob("maps/*/*.parquet"))
    pq.write_table(pq.ParquetFile(path).read().drop_columns("listed_queues"), path)
    found = [each.queues and each.queues[0].id for each in ArchiveReader(tmp_path).maps("a")]
    assert found == [None, "q", "q", []]  # With no event, the queue is unknown and not absent.


def test_another_folder_or_a_damaged_file_is_named(tmp_path):
    with pytest.raises(WavegridError, match="is not a folder that"):
        ArchiveReader(tmp_path)
    archive(tmp_path, map_of(road()))
    next(tmp_path.glob("live/*/*.parquet")).write_text("damaged")
    with pytest.raises(WavegridError, match=r"000000000\.parquet cannot be read"):
        list(ArchiveReader(tmp_path).maps("a"))
