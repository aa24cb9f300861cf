"""The folder, with made-up records and no broker."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

from tests.helpers.archives import MIDNIGHT_S, PARTITION, archive, ticks
from tests.helpers.corridor_maps import corridor_run
from tests.helpers.maps import anomaly_of, map_of, road
from wavegrid import Queue, QueueEvent, WavegridError
from wavegrid.broker.resuming_reader import PartitionRecord
from wavegrid.consumers.archive import ledger
from wavegrid.consumers.archive.folder import LEDGER, ArchiveFolder
from wavegrid.model.messages.outputs import Dispute


def test_pandas_and_duckdb_read_back_what_was_published(tmp_path, monkeypatch):
    name = "../I-80/ü'=x"
    ages = [5.0, np.nan, 20.0]
    queue = Queue(id="q1", back_m=10, front_m=30, speed_kmh=9.5, open_front=True)
    fields = {"travel_time_s": 7.0, "travel_time_interval_s": (6, 9), "queues": [queue]}
    archive(
        tmp_path,
        map_of([88.1, 9.3, 0.0], MIDNIGHT_S, segment=name, age_s=ages, **fields),
        map_of([50.0], MIDNIGHT_S, segment="b", sigma_kmh=None, flow_vph=[1800.0]),
        map_of(None, MIDNIGHT_S + 5, segment=name),
        QueueEvent(segment=name, id="e", time_s=MIDNIGHT_S, event="start", queue=queue),
        anomaly_of(MIDNIGHT_S + 1.25, segment=name),
    )
    monkeypatch.chdir(tmp_path)
    columns = "segment, position_m, speed_kmh, sigma_kmh, age_s"
    live = duckdb.sql(f"SELECT {columns} FROM 'live/*/*.parquet'")
    assert live.fetchall() == [
        (name, 0, 88.1, 5, 5),
        (name, 10, 9.3, 5, None),
        (name, 20, 0, 5, 20),
        ("b", 0, 50, None, None),
    ]
    assert pd.read_parquet("live")["flow_vph"].dropna().to_dict() == {3: 1800}
    maps = duckdb.sql("SELECT status, travel_time_high_s, queues FROM 'maps/*/*.parquet'")
    assert maps.fetchall() == [("live", 9, 1), ("no_data", None, None), ("live", None, None)]
    event = pd.read_parquet(tmp_path / "queues").iloc[0]
    assert list(event[["id", "queue_id", "event", "back_m", "open_front"]]) == [
        *("e", "q1", "start", 10, True)
    ]
    anomaly = pd.read_parquet(tmp_path / "anomalies").iloc[0]
    assert anomaly["time"] == pd.Timestamp("2027-01-15 00:00:01.250", tz="UTC")
    assert (anomaly["date"], list(anomaly["vehicle_ids"])) == ("2027-01-15", ["17"])


@pytest.mark.parametrize(
    ("timezone", "dates"),
    [(None, ["2027-01-14", "2027-01-15"]), ("America/Chicago", ["2027-01-14"] * 2)],
)
def test_a_day_ends_at_midnight_in_the_zone_that_the_folder_began_with(tmp_path, timezone, dates):
    archive(tmp_path, map_of(road(), MIDNIGHT_S - 5), timezone=timezone)
    archive(tmp_path, map_of(road(), MIDNIGHT_S))
    assert list(pd.read_parquet(tmp_path / "maps")["date"]) == dates
    with pytest.raises(WavegridError, match="not Asia/Tokyo: leave --timezone out"):
        ArchiveFolder(tmp_path, "Asia/Tokyo")


def test_a_repeat_is_dropped_across_restarts_but_a_late_map_or_a_new_run_is_kept(tmp_path):
    archive(tmp_path, *(map_of(road(), time_s) for time_s in (5, 15, 15)), anomaly_of())
    archive(tmp_path, *(map_of(road(), time_s) for time_s in (5, 10)), anomaly_of())
    archive(tmp_path, map_of(road(), 5, run=1), map_of(road(), 5, segment="b", id="a:map:1"))
    assert ticks(tmp_path) == [("a", 0, 5), ("a", 0, 10), ("a", 0, 15), ("a", 1, 5), ("b", 0, 5)]
    assert len(pd.read_parquet(tmp_path / "anomalies")) == 1


def test_only_the_newest_ids_of_each_source_are_remembered(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "REMEMBERED_IDS", 20)
    with closing(ledger.Ledger(tmp_path / LEDGER, None)) as book:
        book.is_new("quiet", "0")
        assert all(book.is_new("busy", str(number)) for number in range(100))
        book.commit({}, [])
        assert not book.is_new("quiet", "0")
        assert [book.is_new("busy", name) for name in ("80", "79")] == [False, True]


def test_a_batch_changes_as_few_pages_of_a_full_ledger_as_of_a_new_one(tmp_path):
    def pages_changed_by(book, ticks):
        before = (tmp_path / LEDGER).read_bytes()
        assert all(book.is_new(name, str(tick), 5 * tick) for tick in ticks for name in "ab")
        book.commit({}, [])
        after = (tmp_path / LEDGER).read_bytes()
        return sum(before[i : i + 4096] != after[i : i + 4096] for i in range(0, len(after), 4096))

    with closing(ledger.Ledger(tmp_path / LEDGER, None)) as book:
        new = pages_changed_by(book, range(1, 61))
        assert pages_changed_by(book, range(61, 9000)) > 100
        assert pages_changed_by(book, range(9000, 9060)) <= new + 10


@pytest.mark.parametrize("calls", range(18))
def test_a_crash_at_any_step_of_writing_loses_and_repeats_nothing(tmp_path, monkeypatch, calls):
    """Two dates and two tables: a batch is four files."""
    maps = [map_of(road(), MIDNIGHT_S + 5 * tick) for tick in range(-3, 3)]
    records = [PartitionRecord(PARTITION, offset, one.to_json()) for offset, one in enumerate(maps)]

    def resume(until):
        with closing(ArchiveFolder(tmp_path)) as folder:
            for record in records[folder.offsets.get(PARTITION, 0) : until]:
                folder.take("map", record, 0.0)
            folder.write()

    def failing(step):
        def fail_in_turn(*arguments):
            if next(turns) == calls:
                raise SystemExit
            return step(*arguments)

        return fail_in_turn

    resume(1)
    turns = iter(range(1000))
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        for owner, name in ((os, "fsync"), (Path, "replace"), (ledger.Ledger, "commit")):
            patch.setattr(owner, name, failing(getattr(owner, name)))
        resume(5)
    assert len(set(ticks(tmp_path))) == len(ticks(tmp_path))
    resume(6)
    assert ticks(tmp_path) == [("a", 0, one.time_s) for one in maps]
    assert len(pd.read_parquet(tmp_path / "live")) == 6 * 200
    assert list((tmp_path / "_staging").iterdir()) == []


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"\xff", "UTF-8"),
        (anomaly_of().to_json(), "start_s: Field required"),
        (map_of(road(), schema_version=2).to_json(), "needs a newer wavegrid"),
        (map_of(road(), 9e11).to_json(), "not a date"),
        (map_of(road(), run=2**63).to_json(), "out of range"),
    ],
    ids=["bytes", "another kind", "newer", "far future", "huge run"],
)
def test_a_record_that_is_no_message_is_kept_whole_with_its_cause(tmp_path, value, reason):
    with closing(ArchiveFolder(tmp_path)) as folder:
        for offset, each in enumerate([None, value, map_of(road()).to_json()]):
            folder.take("map", PartitionRecord(PARTITION, offset, each), MIDNIGHT_S)
        folder.write()
    (kept,) = pd.read_parquet(tmp_path / "unreadable").itertuples()
    assert (kept.topic, kept.offset, kept.value) == (PARTITION.topic, 1, value)
    assert reason in kept.reason
    assert ticks(tmp_path) == [("a", 0, 1000)]


def test_a_second_archive_on_one_folder_is_refused(tmp_path):
    archive(tmp_path, map_of(road()))
    with closing(ArchiveFolder(tmp_path)), pytest.raises(WavegridError, match="another archive"):
        ArchiveFolder(tmp_path)


def test_a_ledger_that_is_newer_damaged_or_lost_stops_the_archive(tmp_path):
    archive(tmp_path, map_of(road()))
    with closing(sqlite3.connect(tmp_path / LEDGER)) as database:
        database.execute("PRAGMA user_version = 3")
    with pytest.raises(WavegridError, match="newer wavegrid"):
        ArchiveFolder(tmp_path)
    (tmp_path / LEDGER).write_text("damaged" * 100)
    with pytest.raises(WavegridError, match="not a database"):
        ArchiveFolder(tmp_path)
    (tmp_path / LEDGER).unlink()
    with pytest.raises(WavegridError, match="would be repeated"):
        ArchiveFolder(tmp_path)


@pytest.mark.parametrize("name", ["Mars/Olympus", "", "../UTC", "America"])
def test_an_unknown_timezone_is_named_before_anything_is_written(tmp_path, name):
    with pytest.raises(WavegridError, match="is not known"):
        ArchiveFolder(tmp_path / "new", name)
    assert not (tmp_path / "new").exists()


def test_lanes_probabilities_and_causes_are_kept(tmp_path, monkeypatch):
    lanes = {"lanes": "some", "passing_kmh": 95.0, "approach_kmh": 110.0}
    queue = Queue(id="q", back_m=10, front_m=30, speed_kmh=9, **lanes)
    stretch = {"back_m": 10.0, "front_m": 30.0, "slow_kmh": 9.0, "fast_kmh": 95.0}
    joined = corridor_run([5, 10])[1][-1]
    chances = np.r_[0.75, np.full(len(joined.speed_kmh) - 1, np.nan)]
    update = {"slow_ahead": chances, "queues": [queue], "disputed": [Dispute(**stretch)]}
    archive(
        tmp_path,
        map_of([90, 60, 60], slow_ahead=[0.9, 1, 0.25], disputed=[stretch]),
        map_of([90], segment="b"),
        QueueEvent(segment="a", id="e", time_s=5, event="start", queue=queue),
        anomaly_of(cause="lockstep"),
        joined.model_copy(update=update),
    )
    monkeypatch.chdir(tmp_path)

    def column(table, name):
        rows = duckdb.sql(f"SELECT {name} FROM '{table}/*/*.parquet'").fetchall()
        return [value for (value,) in rows]

    assert column("live", "slow_ahead") == [0.9, 1, 0.25, None]
    assert column("maps", "disputed") == [[stretch], []]
    assert column("corridors", "disputed") == [[stretch]]
    assert column("corridors", "slow_ahead") == [[0.75] + [None] * (len(chances) - 1)]
    assert column("corridors", "cell_m") == [joined.cell_m]
    assert column("anomalies", "cause") == ["lockstep"]
    for table in ("queues", "corridor_queues"):
        assert {name: column(table, name)[0] for name in lanes} == lanes
