"""The manual's queries, on a day whose answers are known."""

import re

import duckdb
import numpy as np
import pytest

from tests.helpers.archives import MIDNIGHT_S, archive
from tests.helpers.corridor_maps import NAME, corridor_run
from tests.helpers.maps import map_of, road
from tests.helpers.surroundings import ROOT
from wavegrid import Queue, Segment
from wavegrid.consumers.archive.tables import TABLES
from wavegrid.estimator.traffic.corridor.joiner import CorridorJoiner
from wavegrid.model.config.corridor import Corridor

MANUAL = (ROOT / "docs/how-to/archive.md").read_text("utf-8")
HEAT_MAP, BOTTLENECKS, RELIABILITY, _ = re.findall(r"```sql\n(.*?)```", MANUAL, re.S)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """For 10 minutes, a queue from 1.5 to 3 km across a boundary, and a short one at 0.5 km."""
    folder = tmp_path_factory.mktemp("day")
    posts = {
        "a": {"unit": "km", "start": 64, "end": 62},
        "b": {"unit": "km", "start": 62, "end": 60},
    }
    segments = (Segment(id=name, length_m=2000, cell_m=10, posts=posts[name]) for name in "ab")
    joiner, messages = CorridorJoiner(Corridor("i24", tuple(segments))), []
    rows = {"a": road((400, 500, 20), (1500, 2000, 10)), "b": road((0, 1000, 10))}
    ages = {"a": np.full(200, 5.0), "b": np.repeat([5.0, 300.0], [150, 50])}
    for tick in range(-2, 120):
        for name in "ab":
            messages.append(
                map_of(rows[name], MIDNIGHT_S + 5 * tick, segment=name, age_s=ages[name])
            )
            joiner.offer(messages[-1])
        messages += joiner.due()
    archive(folder / "archive", *messages)
    return folder


def test_the_heat_map_lays_the_segments_end_to_end_and_leaves_out_unseen_road(day, monkeypatch):
    monkeypatch.chdir(day)
    names = {"query": HEAT_MAP}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1], names)
    names["plt"].close()
    assert list(names["grid"].index) == [0, 0.5, 1, 1.5, 2, 2.5, 3]
    assert names["grid"].T.to_numpy().tolist() == [[84, 100, 100, 10, 10, 10, 100]] * 2
    assert (day / "day.png").exists()


def test_a_queue_across_a_boundary_is_one_bottleneck_at_its_front(day, monkeypatch):
    monkeypatch.chdir(day)
    worst, other = duckdb.sql(BOTTLENECKS).fetchall()
    assert worst == pytest.approx(("i24", 3, 61, 1.5 / 6, 1 / 6, 1.5, 2, 1.5 / 6), abs=0.01)
    assert other == pytest.approx(("i24", 0.5, 63.5, 0.1 / 6, 1 / 6, 0.1, 2, 0.1 / 6), abs=0.01)


def ticks_of(days_before, hour, changes):
    """A corridor's messages, a minute apart, from an hour (UTC) some days before Friday."""
    pattern, start_s = corridor_run([5, 10])[1][-1], MIDNIGHT_S - 86_400 * days_before + 3600 * hour
    for minute, change in enumerate(changes):
        time_s = start_s + 60 * minute
        timing = {"id": str(time_s), "time_s": time_s, "valid_until_s": time_s + 99, "tick_s": 60}
        yield pattern.model_copy(update=timing | change)


def queues(*ends):
    return {"queues": [Queue(id="q", back_m=a, front_m=b, speed_kmh=9) for a, b in ends]}


def test_a_queue_with_waves_and_a_moving_front_is_one_row_of_the_week(tmp_path, monkeypatch):
    waves = [queues((2000, 2300), (2900, 3200), (3700, 4000 + 40 * (n % 3))) for n in range(30)]
    dissolving = [queues((3300 - 200 * n, 3600 - 200 * n)) for n in range(4)]
    archive(
        tmp_path / "archive",
        *ticks_of(7, 13, [queues((3500, 4000))] * 12 + [queues((100, 600))] * 6),
        *ticks_of(1, 13, waves + dissolving),
        *ticks_of(0, 13, waves),
    )
    monkeypatch.chdir(tmp_path)
    exit_ramp, gone = duckdb.sql(BOTTLENECKS).fetchall()
    km_h = (60 * 0.94 + 4 * 0.3) / 60
    assert exit_ramp == pytest.approx((NAME, 4, None, km_h, 64 / 60, 0.98, 2, km_h - 0.1))
    assert gone == pytest.approx((NAME, 0.6, None, 0, 0, 0, 0, -0.05))


def test_reliability_is_of_weekday_peaks_and_compared_with_the_week_before(tmp_path, monkeypatch):
    def trips(*times_s):
        return [{"travel_time_s": each, "free_flow_time_s": 100.0} for each in times_s]

    archive(
        tmp_path / "archive",
        *ticks_of(7, 13, trips(150, 150)),
        *ticks_of(0, 13, trips(*[100] * 18, 400, 400, *[None] * 5)),
        *ticks_of(0, 18, trips(999)),  # At noon
        *ticks_of(0, 23, trips(200)),
        *ticks_of(-1, 13, trips(999)),  # On Saturday
    )
    monkeypatch.chdir(tmp_path)
    morning, evening = duckdb.sql(RELIABILITY).fetchall()
    assert morning == pytest.approx((NAME, "morning", 0.8, 130, 400, 400 / 130 - 1, 4, -20, 250))
    assert evening == (NAME, "evening", 1, 200, 200, 0, 2, None, None)


def test_every_table_and_column_is_described():
    names = {name for table, columns in TABLES.items() for name in (table, *columns)}
    assert {name for name in names if f"`{name}`" not in MANUAL} == set()
