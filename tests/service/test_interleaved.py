"""A task takes the segments that are due through each step of a tick together."""

import pytest

from tests.helpers.service_rig import Rig
from tests.helpers.traffic import ROAD, batches, flush, in_process, traffic, without_run
from wavegrid.estimator.speeds.corrected_rows import CorrectedRows
from wavegrid.estimator.steps import finished
from wavegrid.service.serve import stage

ROADS = [ROAD | {"id": f"road-{number}", "cell_m": 20 + 5 * number} for number in range(4)]


def feeds(roads):
    """Each road lacks every third second, but not the same ones."""
    probes = traffic(120)
    return {
        road["id"]: probes[(probes.time_s // 1 + number) % 3 > 0]
        for number, road in enumerate(roads)
    }


def served(roads, behind_s=0.0):
    rig, by_road = Rig(roads), feeds(roads)
    for tick in range(24):
        due = {name: probes[probes.time_s // 5 == tick] for name, probes in by_road.items()}
        records = [each for name, probes in due.items() for each in batches(name, probes)]
        rig.feed(records, behind_s=behind_s)
    return rig.feed([flush(name) for name in by_road])


def maps_of(road, rig):
    return without_run([each for each in rig.on("maps") if each["segment"] == road["id"]])


def widths(monkeypatch):
    seen, interleaved = [], stage.interleaved
    monkeypatch.setattr(
        stage, "interleaved", lambda jobs: seen.append(len(jobs)) or interleaved(jobs)
    )
    return seen


def test_a_segment_gets_the_maps_that_it_would_alone(instant_ticks, monkeypatch):
    seen, rig = widths(monkeypatch), served(ROADS)
    assert seen.count(len(ROADS)) > 20
    for road, probes in zip(ROADS, feeds(ROADS).values(), strict=True):
        assert maps_of(road, rig) == without_run(in_process(probes, road)[0])
    assert rig.metric("tick_seconds_count") == len(rig.on("maps")) - len(ROADS)  # Less the flushes


def test_one_that_fails_in_the_middle_of_a_tick_leaves_the_others_theirs(
    instant_ticks, monkeypatch
):
    sound, rows, calls = served(ROADS), CorrectedRows.rows, iter(range(10**6))

    def failing(self, solved, overdue_s):
        if solved.tick == 10 and next(calls) == 1:
            raise RuntimeError
        return rows(self, solved, overdue_s)

    monkeypatch.setattr(CorrectedRows, "rows", failing)
    rig = served(ROADS)
    assert rig.metric("restarts_total") == 1
    assert sum(maps_of(road, rig) == maps_of(road, sound) for road in ROADS) == len(ROADS) - 1


def test_slow_segments_go_one_at_a_time_so_that_the_loop_is_not_held_up(slow_ticks, monkeypatch):
    seen = widths(monkeypatch)
    served(ROADS)
    assert set(seen) == {1}


def test_many_segments_go_in_several_rows(instant_ticks, monkeypatch):
    seen = widths(monkeypatch)
    served([ROAD | {"id": f"road-{number}"} for number in range(50)])
    assert max(seen) == 48


@pytest.mark.parametrize(("behind_s", "width"), [(0, 2), (0.5, 4), (1, 7), (60, 7)])
def test_rows_grow_as_a_round_goes_on_but_only_so_far(behind_s, width, monkeypatch):
    monkeypatch.setattr(stage, "interleaved", lambda jobs: [(finished(job), 0.04) for job in jobs])
    seen = widths(monkeypatch)
    served([ROAD | {"id": f"road-{number}"} for number in range(9)], behind_s)
    assert max(seen) == width
