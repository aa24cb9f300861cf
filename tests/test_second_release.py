"""What users stored with the second release, 4250eec, which wrote all of `tests/released/4250eec`.

It read the simulated `probes.jsonl` under `wavegrid.toml`, saved its state four fifths of the way,
and went on to `later_live_rows.jsonl`. That state has an open queue at 2,500 m, three detectors
that count, a parked car, a slow lane and three open votes.

The corridor's checkpoint and the archive are of `i24`: a minute of made-up maps of the segments a
and b, with a queue from 1.5 to 3 km. The archive also has queue events and anomalies.
"""

import json
import re
import shutil

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.helpers.archives import MIDNIGHT_S, archive, ticks
from tests.helpers.maps import anomaly_of, corridor_of, map_of, road
from tests.helpers.service_rig import NOW_S, Rig
from tests.helpers.surroundings import RELEASED, ROOT
from wavegrid import CorridorMap, Queue, SpeedMap
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.load import load_settings
from wavegrid.model.config.settings import Settings
from wavegrid.service.corridors.runner import CorridorRunner

STORED = RELEASED / "4250eec"


def lines(name):
    return (STORED / name).read_bytes().splitlines()


def test_a_worker_carries_on_from_its_state_record_with_its_queue_and_its_counts():
    segments = [each.model_dump() for each in load_settings(STORED / "wavegrid.toml").segments]
    records = [("road", line) for line in lines("probes.jsonl")]
    state = {"road": (STORED / "state_record_1_checkpoint_4.bin").read_bytes()}
    rig = Rig(segments, checkpoints=state).feed(records)
    assert rig.metric("checkpoints_set_aside_total") == rig.metric("restarts_total") == 0
    assert rig.metric("passed_records_total", kind="replayed") == len(records) * 4 // 5

    then = [SpeedMap.from_json(line) for line in lines("later_live_rows.jsonl")]
    now = [SpeedMap(**each) for each in rig.on("live")]
    assert [(m.id, m.status) for m in now[: len(then)]] == [(m.id, "live") for m in then]
    (queue,) = then[0].queues
    assert all(queue.id in [each.id for each in later.queues] for later in now)
    # Away from the vehicles that the screen now judges differently
    for cells in (slice(0, 5), slice(24, 30)):
        assert now[0].live_speed_kmh[cells] == pytest.approx(then[0].live_speed_kmh[cells], abs=8)
    assert now[0].flow_vph[:5] == pytest.approx(then[0].flow_vph[:5], rel=0.1)


def next_tick():
    """The maps and the corridor's message that follow the stored ones."""
    settings = Settings(kafka={"bootstrap_servers": "unused:1"})
    corridor = Corridor("i24", corridor_of("a", "b", cell_m=100).segments)
    runner, now_s = CorridorRunner("key", corridor, settings, NOW_S), NOW_S + 65
    runner.restore((STORED / "corridor_checkpoint_1.json").read_bytes(), now_s)
    fields = {"cell_m": 100, "age_s": np.full(20, 5.0), "slow_ahead": np.full(20, 0.5)}
    maps = [
        map_of(road(slow, cell_m=100), MIDNIGHT_S + 65, segment=name, **fields)
        for name, slow in (("a", (1500, 2000, 10)), ("b", (0, 1000, 10)))
    ]
    for speed_map in maps:
        runner.take(speed_map, now_s, now_s)
    return maps, CorridorMap.from_json(runner.due(now_s)[-1].value)


def test_a_corridor_carries_on_from_its_checkpoint_with_the_same_queue():
    stored = pd.read_parquet(STORED / "archive/corridor_queues").iloc[-1]
    (queue,) = next_tick()[1].queues
    assert (queue.id, queue.started_s) == (stored["queue_id"], stored["started_s"])


def test_its_archive_is_added_to_and_queried_as_one_with_the_new_files(tmp_path, monkeypatch):
    out = shutil.copytree(STORED / "archive", tmp_path / "archive")
    stored = {path: path.read_bytes() for path in out.rglob("*.parquet")}
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs/how-to/archive.md").read_text("utf-8")
    heat_map, bottlenecks, _, lanes = re.findall(r"```sql\n(.*?)```", manual, re.S)
    hours_before = duckdb.sql(bottlenecks).df()["hours"].item()

    maps, joined = next_tick()
    queue = Queue(**vars(joined.queues[0]) | {"lanes": "some", "passing_kmh": 90})
    repeat = map_of(road(cell_m=100), MIDNIGHT_S + 60, cell_m=100)
    anomaly = anomaly_of(MIDNIGHT_S + 65, cause="lockstep")
    archive(out, repeat, *maps, joined.model_copy(update={"queues": [queue]}), anomaly)

    assert all(path.read_bytes() == content for path, content in stored.items())
    files = sorted(out.glob("live/*/*.parquet"))
    assert [pq.read_schema(f).metadata[b"wavegrid_archive_version"] for f in files] == [b"1", b"3"]
    assert ticks(out) == [(name, 0, MIDNIGHT_S + 5 * n) for name in "ab" for n in range(1, 14)]
    assert list(duckdb.sql(heat_map).df()["speed_kmh"]) == [100] * 3 + [10] * 3 + [100] * 2
    assert duckdb.sql(bottlenecks).df()["hours"].item() == pytest.approx(hours_before + 5 / 3600)
    assert duckdb.sql(lanes).fetchall() == [("i24", pytest.approx(5 / 60), 90)]
    mixed = "FROM read_parquet('archive/{}/*/*.parquet', union_by_name = true)".format
    counts = duckdb.sql(f"SELECT count(*), count(slow_ahead) {mixed('live')}")
    assert counts.fetchall() == [(520, 40)]
    assert duckdb.sql(f"SELECT cause {mixed('anomalies')}").fetchall()[-1] == ("lockstep",)


def test_the_stored_files_have_the_versions_that_it_released():
    header, _, checkpoint = (
        (STORED / "state_record_1_checkpoint_4.bin").read_bytes().partition(b"\n")
    )
    assert (json.loads(header)["version"], checkpoint[:6]) == (1, b"WGCP\x04\x00")
