"""The published cases, built from files that are laid out as the public sources' are."""

import re

import numpy as np
import pytest

from tests.helpers.surroundings import ROOT
from wavegrid.lab.reproduction import cases
from wavegrid.lab.reproduction.self_measurement import half_hours
from wavegrid.lab.reproduction.tables import (
    measured_table,
    speeds_row,
    speeds_table,
    warnings_table,
)
from wavegrid.lab.simulator import Feed, LaneSpeeds, drive
from wavegrid.model.errors import WavegridError


@pytest.fixture
def clones(tmp_path):
    for repository in (cases.ASMX, cases.TW_LSMC, cases.FREE_TSE, cases.KMD):
        (tmp_path / repository.partition("/")[2] / "dat").mkdir(parents=True)
    return tmp_path


def test_trips_with_no_ids_are_split_and_scored_against_the_field_in_the_same_unit(clones):
    seconds = np.arange(45.0)
    trips = [np.c_[start + seconds, 12 * seconds, 0 * seconds + 12] for start in range(0, 200, 10)]
    file = clones / "FreeTSE/dat/ngsim_sampled_trajectories.csv"
    np.savetxt(file, np.vstack(trips), delimiter=",", header="t,x,v")
    field = cases.clone(clones, cases.KMD) / "NGSIM_US101_Velocity_Data.txt"
    np.savetxt(field, np.full((104, 540), 13 / 0.3048))
    halves = cases.us101_all_lanes(clones)
    assert [len(set(case.probes.vehicle_id)) for case in halves] == [10, 10]
    errors = re.findall(r"\d+\.\d\d", speeds_row("road", halves[:1]))
    assert list(map(float, errors)) == pytest.approx([3.6] * 4, abs=0.7)

    field.write_text("1 2\n3 4\n")
    with pytest.raises(WavegridError, match="540 columns"):
        cases.us101_all_lanes(clones)


def test_each_half_hour_has_its_own_true_error():
    """The traffic never changes, but the truth is given as 20 km/h faster in the second half."""
    lanes = LaneSpeeds(np.full((1, 20, 720), 80.0), 50.0)
    truth_kmh = lanes.mean_kmh() + 20 * (np.arange(720) >= 360)
    first, second = half_hours(cases._case(drive(lanes, Feed(headway_s=15)), truth_kmh, 50.0))
    assert [first.true_kmh, second.true_kmh] == pytest.approx([0, 20], abs=3)
    assert first.true_inside_90 > 0.9 > 0.1 > second.true_inside_90
    assert second.measured_kmh == pytest.approx(first.measured_kmh, abs=1)


@pytest.mark.parametrize(
    ("table", "page"),
    [
        (warnings_table, "README.md"),
        (speeds_table, "README.md"),
        (measured_table, "docs/explanation/accuracy.md"),
    ],
)
def test_a_missing_clone_is_named_at_once_and_the_page_has_the_same_columns(table, page, clones):
    with pytest.raises(WavegridError, match=r"git clone https://github\.com/"):
        next(table(clones / "elsewhere"))
    assert next(table(clones)) in (ROOT / page).read_text("utf-8")
