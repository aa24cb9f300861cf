"""Ids, speeds, units and counts that a file gives indirectly."""

import json

import numpy as np
import pytest

from tests.helpers.files import read, rows_of, save
from tests.helpers.roads import assert_read, gps_csv
from tests.intake.files.test_deliveries import (
    PEMS_S,
    REPORTS,
    SAVED,
    as_text,
    gpx,
    on_road,
    parquet,
    without,
    workbook,
    written,
)
from wavegrid.model.errors import WavegridError

TRIP = "vehicle_id,time_s,position_m"


@pytest.mark.parametrize("store", [json.dumps, parquet])
def test_a_nested_vehicle_id_is_preferred_to_a_number_and_a_unit_is_read_from_its_row(
    tmp_path, store
):
    def record(row):
        factor, unit = (3.6, "km/h") if row["time_s"] % 2 else (1.0, "m/s")
        speed = {"value": row["speed_mps"] * factor, "unit": unit}
        place = {name: row[name] for name in ("time_s", "latitude", "longitude")}
        return place | {"id": "0", "vehicle": {"id": row["vehicle_id"]}, "obd": {"Speed": speed}}

    assert_read(on_road(tmp_path, store([record(row) for row in REPORTS])).probes, REPORTS)


def test_a_points_number_does_not_hide_its_trips_id(tmp_path):
    points = [{"id": n, "time_s": n, "position_m": 10 * n, "speed_kmh": 36} for n in range(3)]
    reading = read(tmp_path, json.dumps({"trip_id": "a", "points": points}))
    assert set(reading.probes.vehicle_id) == {"a"}


def test_an_unknown_unit_costs_its_row_and_is_named(tmp_path):
    reading = read(tmp_path, f"{TRIP},speed,speed_unit\na,0,0,10,mph\na,1,4,10,furlongs\n")
    assert reading.probes.speed_kmh.tolist() == [16.09344]
    assert "'furlongs'" in reading.report.warnings[0]


def test_vehicles_with_no_speeds_get_them_from_past_movement_once_it_has_arrived(tmp_path):
    rows = "a,0,0,25\nb,1,500,\na,10,200,12\nb,11,500,\na,100,900,\n"
    reading = read(tmp_path, f"{TRIP},arrival_s\n{rows}")
    assert rows_of(reading.probes) == [("b", 11, 500, 0), ("a", 10, 200, 72)]
    assert reading.probes.arrival_s[1] == 25
    assert reading.report.rejected == {"no_speed": 3}
    assert "movement" in reading.report.warnings[0]


def test_gps_reports_with_no_speeds_get_them_too(tmp_path):
    text = gps_csv([without(row, "speed_mps") for row in REPORTS])
    expected = [3.6 * row["speed_mps"] for row in REPORTS if row["position_m"] > 30]
    assert on_road(tmp_path, text).probes.speed_kmh == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    "text",
    [
        "station,time_s,position_m\na,0,0\na,30,0\n",
        "id,time_s,position_m\na,0,0\na,30,0\nb,0,500\nb,30,500\n",
        "time_s,position_m\n0,0\n10,200\n",
        f"{TRIP}\na,0,0\na,0,1400\na,60,1500\na,60,2900\n",
    ],
    ids=["detectors", "nothing moves", "no ids", "rounded times"],
)
def test_no_speed_is_made_up(tmp_path, text):
    with pytest.raises(WavegridError, match="speed"):
        read(tmp_path, text)


@pytest.mark.parametrize(("first_kmh", "expected"), [(5, [5, 0, 0]), (0, [0])])
def test_an_empty_speed_is_a_standstill_if_zero_is_never_written(tmp_path, first_kmh, expected):
    text = f"{TRIP},speed_kmh\na,0,9,{first_kmh}\na,5,9,\na,10,9,\na,15,99,\n"
    assert read(tmp_path, text).probes.speed_kmh.tolist() == expected


def test_a_gpx_point_with_no_speed_is_not_a_standstill_while_it_moves(tmp_path):
    text = gpx(lambda row: "<speed>25</speed>" * (row["position_m"] < 1000))
    assert on_road(tmp_path, text).probes.position_m.max() < 1000


@pytest.mark.parametrize(
    ("source", "count", "detector", "warned"),
    [
        ("Radar", 9, True, False),
        ("GPS", 9, False, False),
        ("acme", 9, True, True),
        ("acme", "", False, True),
    ],
)
def test_a_source_is_known_or_warned_of(tmp_path, source, count, detector, warned):
    rows = "".join(f"a,{time_s},9,0.1,{source},{count}\n" for time_s in (0, 30))
    reading = read(tmp_path, f"{TRIP},speed_kmh,source,volume\n{rows}")
    assert reading.probes.detector.tolist() == [detector] * 2
    assert (reading.probes.flow_vph == 1080).all() == detector
    assert any("acme" in warning for warning in reading.report.warnings) == warned


def lanes(spelling, names=("lane{}_speed_kmh", "lane{}_volume")):
    yield ["time", "position_m", *(name.format(lane) for lane in (1, 2, 3) for name in names)]
    for time_s in (PEMS_S, PEMS_S + 60):
        yield [written(time_s, spelling), 100, 90.5, 30, 50.5, 10, "", ""]
        yield [written(time_s, spelling), 600, 255, 5, 20.5, 15, 100, 0]
        yield [written(time_s, spelling), 900, 0, 0, -1, 0, 0, 0]


def assert_lanes(reading):
    np.testing.assert_array_equal(reading.probes.speed_kmh, [80.5, 20.5, np.nan] * 2)
    assert reading.probes.flow_vph.tolist() == [2400, 1200, 0] * 2
    assert reading.probes.time_s[0] == PEMS_S


@pytest.mark.parametrize("how", SAVED)
def test_lanes_side_by_side_are_combined_by_their_counts(tmp_path, how):
    assert_lanes(read(tmp_path, SAVED[how](lanes)))


@pytest.mark.parametrize(
    "names", [("Lane {} Speed", "Lane {} Flow"), ("speed{}", "count{}"), ("speed_L{}", "vol_L{}")]
)
def test_a_lanes_number_may_stand_anywhere_in_its_name(tmp_path, names):
    assert_lanes(read(tmp_path, as_text(lanes("%F %T", names)), speed_unit="kmh"))


def test_lanes_can_be_chosen(tmp_path):
    text = as_text(lanes("%F %T"))
    assert read(tmp_path, text, lane="2").probes.speed_kmh[:2].tolist() == [50.5, 20.5]
    with pytest.raises(WavegridError, match="no lane 4: it has 1, 2, 3"):
        read(tmp_path, text, lane="4")


def test_single_loops_side_by_side_get_their_speed_from_occupancy(tmp_path):
    rows = "".join(f"{time_s},100,15,0.134,15,0.134\n" for time_s in (0, 30))
    reading = read(tmp_path, f"time_s,position_m,vol1,occ1,vol2,occ2\n{rows}")
    assert reading.probes.speed_kmh == pytest.approx([90, 90])


def raw(spelling):
    for time_s in (PEMS_S, PEMS_S + 60):
        yield [written(time_s, spelling), 400001, 10, 0.1, 60, 5, 0.1, 30, "", "", ""]
        yield [written(time_s, spelling), 400002, 15, 0.134, "", "", "", "", "", "", ""]
        yield [written(time_s, spelling), 400003, 2, 0.3, 9, "", "", "", "", "", ""]
        yield [written(time_s, spelling), 400004, 2, 0.3, 9, "", "", "", "", "", ""]


STATIONS = [
    ("Fwy", "CA PM", "Abs PM", "ID", "Type"),
    ("I880-S", "R9", 0.5, 400001, "Mainline"),
    ("I880-S", "R9", 1.5, 400002, "Mainline"),
    ("I880-S", "R9", 1.5, 400003, "On Ramp"),
]


@pytest.mark.parametrize("how", SAVED)
def test_pems_30_second_rows_are_placed_and_filtered_by_a_list_of_stations(tmp_path, how):
    stations = save(tmp_path, SAVED[how](lambda _: STATIONS), "stations")
    content = SAVED[how.replace("workbook", "clean")](raw)
    reading = read(tmp_path, content, stations=stations, origin_m=0)
    assert reading.probes.speed_kmh == pytest.approx([80.4672, 90] * 2)
    assert reading.probes.position_m == pytest.approx([804.672, 2414.016] * 2)
    assert reading.probes.flow_vph.tolist() == [1800] * 4
    assert reading.report.left_out == {"not_mainline": 2, "not_in_station_list": 2}
    reverse, zone = reading.report.warnings
    assert "--reverse" in reverse and "America/Los_Angeles" in zone


def test_pems_rows_are_recognised_in_quotes_and_under_a_title_but_not_under_a_header(tmp_path):
    rows = "".join(",".join(f'"{cell}"' for cell in row) + ",\n" for row in raw("%F %T"))
    stations = save(tmp_path, as_text(STATIONS), "stations")
    assert len(read(tmp_path, f"District 4\n\n{rows}", stations=stations).probes) == 4
    header = "time,position_m,count1,occ1,speed1,count2,occ2,speed2,a,b,c\n"
    assert read(tmp_path, header + rows, speed_unit="kmh").probes.speed_kmh[0] == 50


def test_a_list_of_stations_without_postmiles_says_so(tmp_path):
    stations = save(tmp_path, workbook(list=[row[3:] for row in STATIONS]), "stations")
    with pytest.raises(WavegridError, match="ID and Abs PM"):
        read(tmp_path, as_text(raw("%F %T")), stations=stations)
