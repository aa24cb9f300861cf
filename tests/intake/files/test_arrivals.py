"""When a file's reports arrived, and the intervals that they average over."""

import numpy as np
import pytest

from tests.helpers.files import bend, bend_vertices, command, degrees, geojson, iso, read, save
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read import read_probes

NOON_S = 1_718_020_800
SENT = [("a", 0, 50), ("b", 4, 9), ("a", 3, 50), ("b", 7, 9)]
SPELLINGS = {
    "seconds": ("time_s", "arrival_s", str, str, {}),
    "by its size": ("time_s", "Received At", str, lambda s: s * 1000, {}),
    "written": ("Timestamp", "ARRIVAL TIME", iso, iso, {}),
    "one written": ("time_s", "arrival", str, iso, {}),
    "by the flag": ("t", "arrival", lambda s: s * 1000, lambda s: s * 1000, {"time_unit": "ms"}),
    "by name": ("time_s", "got", str, str, {"column": ["arrival=got"]}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_rows_come_in_order_of_arrival_however_it_is_spelt(tmp_path, spelling):
    time, arrival, write_time, write_arrival, options = SPELLINGS[spelling]
    text = f"id,{time},position_m,speed_kmh,{arrival}\n" + "".join(
        f"{name},{write_time(NOON_S + t)},{10 * t},36,{write_arrival(NOON_S + came)}\n"
        for name, t, came in SENT
    )
    probes = read(tmp_path, text, **options).probes
    assert (probes.time_s - NOON_S).tolist() == [4, 7, 0, 3]
    assert (probes.arrival_s - NOON_S).tolist() == [9, 9, 50, 50]


def test_an_arrival_with_no_unit_has_that_of_the_time(tmp_path):
    text = "time_min,position_m,speed_kmh,arrival\n1,0,50,1.5\n"
    assert read(tmp_path, text).probes.arrival_s.tolist() == [90]


def test_an_empty_arrival_is_unknown_and_a_garbled_one_is_rejected(tmp_path):
    text = "time_s,position_m,speed_kmh,arrival_s\n1,0,50,30\n2,0,50,\n3,0,50,soon\n"
    reading = read(tmp_path, text)
    np.testing.assert_array_equal(reading.probes.arrival_s, [np.nan, 30])
    assert reading.report.rejected == {"bad_arrival": 1}


def test_gps_reports_keep_their_arrival_on_the_road(tmp_path):
    east_m, north_m, heading = bend(20.0 * np.arange(1, 6))
    rows = enumerate(zip(*degrees(east_m, north_m), heading, strict=True))
    text = "id,time_s,arrival_s,lon,lat,heading,speed_kmh\n" + "".join(
        f"a,{t},{40 - t},{lon},{lat},{deg},72\n" for t, (lon, lat, deg) in rows
    )
    road = save(tmp_path, geojson(bend_vertices(300)), "road")
    probes = read(tmp_path, text, road=road).probes
    assert probes.arrival_s.tolist() == [36, 37, 38, 39, 40]
    assert probes.position_m == pytest.approx([100, 80, 60, 40, 20], abs=0.5)


def test_each_detector_gets_the_interval_of_its_own_reports(tmp_path):
    passing_s = np.random.default_rng(0).exponential(4, 50).cumsum().round(2)
    times = {"gappy": [0, 30, 90, 210, 240, 330], "twin": [0, 30], "slow": [0, 301, 600, 900]}
    times |= {"once": [60], "each_vehicle": passing_s}
    text = "detector,time_s,position_m,speed_kmh\n" + "".join(
        f"{name},{t},100,80\n" for name in times for t in times[name]
    )
    probes = read(tmp_path, text).probes
    found = dict(zip(probes.vehicle_id, probes.interval_s, strict=True))
    assert found == {"gappy": 30, "twin": 30, "slow": 300, "once": 30, "each_vehicle": 0}


def test_a_mean_with_no_arrival_comes_when_its_interval_ends(tmp_path):
    text = (
        "id,time_s,position_m,speed_kmh,source,Interval (min)\n"
        "loop,30,100,80,Detector,1\ncar,45,100,80,vehicle,\ncar,65,500,80,vehicle,\n"
    )
    probes = read(tmp_path, text).probes
    assert probes.time_s.tolist() == [45, 30, 65]
    assert probes.interval_s.tolist() == [0, 60, 0]
    assert probes.detector.tolist() == [False, True, False]


PEMS = "Time,Postmile (Abs),Postmile (CA),VDS,AggSpeed,% Observed\n" + "".join(
    f"06/10/2024 12:{minute:02},{mile},R{mile - 1},{mile}01,50,100\n"
    for minute in (0, 5, 10)
    for mile in (2, 3)
)
AS_PEMS = {"speed_unit": "mph", "date_order": "mdy"}


def test_a_pems_station_is_at_its_absolute_postmile_and_its_intervals_middle(tmp_path):
    probes = read(tmp_path, PEMS, **AS_PEMS).probes
    assert probes.detector.all()
    assert probes.position_m[:2] == pytest.approx([3218.688, 4828.032])
    assert (probes.time_s[::2] - NOON_S).tolist() == [150, 450, 750]


LATE = "id,time_s,position_m,speed_kmh,arrival_s\na,1,0,36,30\na,2,10,36,\nb,2,0,36,3\n"


@pytest.mark.parametrize(("text", "first_s"), [(PEMS, NOON_S), (LATE, 1)], ids=["pems", "late"])
def test_inspect_keeps_the_files_stamp_and_its_output_reads_the_same(tmp_path, text, first_s):
    given, out = save(tmp_path, text), tmp_path / "out.csv"
    command("inspect", given, "--speed-unit", "mph", "--date-order", "mdy", "--out", out)
    assert float(out.read_text().splitlines()[1].split(",")[1]) == first_s
    before, after = read_probes(given, ReadOptions(**AS_PEMS)).probes, read_probes(out).probes
    for name in ("time_s", "position_m", "speed_kmh", "detector", "arrival_s", "interval_s"):
        np.testing.assert_array_equal(getattr(after, name), getattr(before, name))
