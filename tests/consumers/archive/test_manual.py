"""The manual's queries, on a day whose answers are known."""

import re

import duckdb
import numpy as np
import pytest

from tests.helpers.archives import MIDNIGHT_S, archive
from tests.helpers.maps import map_of, road
from tests.helpers.surroundings import ROOT
from wavegrid import Segment
from wavegrid.consumers.archive.tables import TABLES
from wavegrid.estimator.traffic.corridor.joiner import CorridorJoiner
from wavegrid.model.config.corridor import Corridor

MANUAL = (ROOT / "docs/how-to/archive.md").read_text("utf-8")
HEAT_MAP, BOTTLENECKS, _ = re.findall(r"```sql\n(.*?)```", MANUAL, re.S)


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
    assert worst == pytest.approx(("i24", 3, 61, 1.5 / 6, 1 / 6, 1.5), abs=0.01)
    assert other == pytest.approx(("i24", 0.5, 63.5, 0.1 / 6, 1 / 6, 0.1), abs=0.01)


def test_every_table_and_column_is_described():
    names = {name for table, columns in TABLES.items() for name in (table, *columns)}
    assert {name for name in names if f"`{name}`" not in MANUAL} == set()
