import numpy as np
import pytest

from tests.helpers.trips import ROAD, encoded, map_at, rejected, run, steady, together, trip
from wavegrid import Estimator, EstimatorSettings, Probes, Segment, WavegridError
from wavegrid.estimator.timing import pending


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ((np.nan, 5, 50), "not_finite"),
        ((20, np.inf, 50), "not_finite"),
        ((20, 5, -np.inf), "not_finite"),
        ((-1, 5, 50), "negative_time"),
        ((1.7e12, 5, 50), "absurd_time"),
        ((20, 5, -1), "negative_speed"),
        ((20, 5, 900), "absurd_speed"),
        ((20, -1, 50), "off_segment"),
        ((20, 1001, 50), "off_segment"),
        ((20, 5, 50, "x" * 129), "long_vehicle_id"),
    ],
)
def test_an_impossible_report_is_rejected_with_its_reason_and_costs_nothing_else(row, reason):
    probes = steady(40)
    output = run(Probes.join([probes[:20], Probes.of(*row, origin=-7), probes[20:]]))
    assert rejected(output) == [(reason, -7)]
    assert encoded(output) == encoded(run(probes))


def test_copies_are_counted_and_change_nothing_even_when_they_come_late():
    probes = steady(100)
    estimator = Estimator(ROAD)
    output = estimator.push(Probes.join([together(probes, probes[::3]), probes[:40]]))
    output.extend(estimator.flush())
    assert encoded(output) == encoded(run(probes))
    assert estimator.counts["used"] == len(probes)
    assert estimator.counts["repeated"] == len(probes[::3]) + 40


def test_a_flood_beyond_the_limit_costs_the_flooder_alone(monkeypatch):
    monkeypatch.setattr(pending, "MAX_PENDING", 3_000)
    output = run(together(steady(40), trip("flood", 0, every_s=0.0005, length_m=200)))
    assert {r.reason for r in output.rejections} == {"over_rate"}
    assert {name for r in output.rejections for name in r.probes.vehicle_id} == {"flood"}


def test_a_margin_informs_the_map_but_is_not_published():
    segment = Segment(id="road", length_m=500, cell_m=10, margin_m=500)
    jam = trip("slow", 100, speed_kmh=15, length_m=200)
    jam = Probes.of(jam.time_s, jam.position_m + 520, jam.speed_kmh, "slow")
    last = map_at(run(together(steady(60), jam), segment=segment), 145)
    assert last.speed_kmh.shape == (37, 50)
    assert last.live_speed_kmh[-1] < 35


@pytest.mark.parametrize(
    ("segment", "options"),
    [
        ({"length_m": 3, "cell_m": 10}, {}),
        ({"length_m": 1000, "cell_m": 0.5}, {"history_rows": 0, "forecast_rows": 0}),
        ({"length_m": 1000, "cell_m": 400}, {"tick_s": 30, "history_rows": 4, "forecast_rows": 36}),
        ({"length_m": 1000, "cell_m": 10}, {"tick_s": 1, "window_s": 60, "forecast_rows": 36}),
        ({"length_m": 1000, "cell_m": 10}, {"window_s": 60, "history_rows": 11}),
        ({"length_m": 1000, "cell_m": 10}, {"method": "asm"}),
        ({"length_m": 1000, "cell_m": 50}, {"method": "paper"}),
    ],
)
def test_steady_traffic_gives_its_speed_everywhere_on_any_grid(segment, options):
    segment, settings = Segment(id="road", **segment), EstimatorSettings(**options)
    last = run(steady(100), segment=segment, settings=settings).maps[-1]
    assert last.speed_kmh.shape == last.sigma_kmh.shape == (settings.rows, segment.cells)
    assert last.speed_kmh == pytest.approx(72, abs=1)


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(WavegridError, match="speed_kmh has 1 values but time_s has 2"):
        Probes.of([1, 2], [3, 4], [5])


def test_ids_of_any_type_become_text():
    probes = Probes.of(range(5), range(5), range(5), [7, 7.0, "7", None, np.nan])
    assert probes.vehicle_id.tolist() == ["7", "7", "7", "", ""]


def test_columns_that_are_read_only_or_strided_give_the_same_maps():
    probes = steady(60)
    columns = [np.repeat(column, 2)[::2] for column in probes.columns()]
    for column in columns:
        column.flags.writeable = False
    assert encoded(run(Probes(*columns))) == encoded(run(probes))


def test_the_masked_entries_of_a_masked_array_are_missing():
    def second_masked(*values):
        return np.ma.array(values, mask=[False, True, False])

    probes = Probes.of(
        [1, 2, 3],
        [10, 30, 50],
        second_masked(72, 0, 72),
        second_masked(7, 8, 9),
        detector=second_masked(False, True, False),
        arrival_s=second_masked(2, 999, 4),
    )
    assert (probes.vehicle_id.tolist(), probes.detector.any()) == (["7", "", "9"], False)
    assert np.isnan(probes.arrival_s).tolist() == [False, True, False]
    assert rejected(run(probes)) == [("not_finite", 1)]
