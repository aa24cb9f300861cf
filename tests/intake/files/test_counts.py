"""Detectors' volumes and occupancies."""

import numpy as np
import pytest

from tests.helpers.files import command, read, save
from wavegrid.intake.files.read import read_probes


def table(header, *cells):
    rows = "".join(f"a,{30 * i},100,{each}\n" for i, each in enumerate(cells))
    return f"station,time_s,position_m,{header}\n{rows}"


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("volume", 40),
        ("Total Flow", 40),
        ("flow", 40),
        ("flow_vph", 4800),
        ("Volume (veh/h)", 4800),
        ("Flow (Veh/5 Minutes)", 400),
    ],
)
def test_a_count_becomes_vehicles_an_hour_and_a_missing_one_costs_no_speed(tmp_path, name, count):
    probes = read(tmp_path, table(f"speed_kmh,{name}", f"80,{count}", "81,", "82,?")).probes
    np.testing.assert_array_equal(probes.flow_vph, [4800, np.nan, np.nan])


def test_a_flag_says_that_a_flow_is_hourly(tmp_path):
    text = table("speed_kmh,flow", "80,900", "80,800")
    assert read(tmp_path, text, column=["flow=flow"]).probes.flow_vph.tolist() == [900, 800]


def test_a_count_with_no_interval_gives_no_flow_and_says_so(tmp_path):
    reading = read(tmp_path, table("speed_kmh,volume", "80,40"))
    assert np.isnan(reading.probes.flow_vph).all()
    assert "interval_s" in reading.report.warnings[0]


def test_lanes_are_added_up_and_a_copied_row_is_not(tmp_path):
    text = "station,time_s,position_m,lane,speed_kmh,volume\n" + "".join(
        f"a,{t},100,{lane},80,{count}\n"
        for t in (0, 30)
        for lane, count in ((1, 10), (2, 10), (2, 10), (3, 5))
    )
    assert set(read(tmp_path, text).probes.flow_vph) == {3000}
    assert set(read(tmp_path, text, lane="3").probes.flow_vph) == {600}


@pytest.mark.parametrize(("name", "occupancy"), [("occupancy", 0.134), ("Occupancy (%)", 13.4)])
def test_single_loops_get_their_speed_from_volume_and_occupancy(tmp_path, name, occupancy):
    text = table(f"lanes,volume,{name}", f"3,45,{occupancy}", f"3,45,{occupancy}", "3,0,0")
    reading = read(tmp_path, text)
    # 1,800 vehicles an hour in a lane, at 20 a kilometre
    assert reading.probes.speed_kmh == pytest.approx([90, 90, float("nan")], nan_ok=True)
    assert reading.probes.flow_vph.tolist() == [5400, 5400, 0]


def test_inspect_prints_and_writes_the_flow(tmp_path):
    given = save(tmp_path, table("speed_kmh,volume", "80,40", "80,50"))
    command("inspect", given, "--out", tmp_path / "out.csv")
    assert read_probes(tmp_path / "out.csv").probes.flow_vph.tolist() == [4800, 6000]
