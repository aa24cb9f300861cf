"""A guess that the data does not bear out is warned of, and a flag goes before any guess."""

import json
from dataclasses import replace

import pytest

from tests.helpers.files import as_csv, bsm, command, iso, read, read_lines, rows_of, save, traffic
from tests.helpers.roads import assert_read, gps_csv, reports
from tests.intake.files.test_as_people_save import NAMES, ROWS, table
from tests.intake.files.test_deliveries import on_road
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read import read_rows
from wavegrid.intake.records.ode import decode_bsm

NOON_S = 1_750_075_200


def test_a_row_number_is_not_taken_for_a_vehicle(tmp_path):
    text = table(["ID", "Fahrzeug", *NAMES[1:]], lambda *values: (ROWS.index(values), *values))
    reading = read(tmp_path, text)
    assert set(reading.probes.vehicle_id) == {""}
    assert "--column vehicle=NAME" in reading.report.warnings[0]
    named = read(tmp_path, text, column=["vehicle=Fahrzeug"])
    assert (rows_of(named.probes), named.report.warnings) == (ROWS, [])


def test_times_cut_to_the_minute_are_warned_of_but_a_report_a_minute_is_not(tmp_path):
    cut = [row | {"time_s": row["time_s"] // 60 * 60} for row in reports()]
    (warning,) = on_road(tmp_path, gps_csv(cut)).report.warnings
    assert "whole minute" in warning
    rows = [(name, t, 15 * t, 54) for name in "abc" for t in range(0, 600, 60)]
    text = "\n".join(",".join(map(str, row)) for row in [NAMES, *rows])
    assert read(tmp_path, text).report.warnings == []


@pytest.mark.parametrize(
    ("heading", "warning"),
    [
        (lambda row: 360, "0 or 360"),
        (lambda row: 0 if row["vehicle_id"] in "N1 N2" else row["heading"], "0 or 360"),
        (lambda row: 170 - row["heading"], "clockwise from north"),
    ],
)
def test_headings_that_are_no_measurements_give_way_to_movement(tmp_path, heading, warning):
    rows = [row | {"heading": heading(row)} for row in reports()]
    reading = on_road(tmp_path, gps_csv(rows))
    assert_read(reading.probes, reports())
    assert warning in reading.report.warnings[0]


def test_a_table_with_sumo_s_names_obeys_the_flags(tmp_path):
    names = ["id", "time", "pos", "speed", "x", "y", "lane"]
    text = table(names, lambda n, t, x, v: (n, t, x, v, 500 + 0.6 * x, 0.8 * x, 1))
    assert "--speed-unit kmh" in read(tmp_path, text).report.warnings[0]
    for flags in ({}, {"format": "table"}):
        reading = read(tmp_path, text, speed_unit="kmh", position_unit="m", **flags)
        assert (rows_of(reading.probes), reading.report.warnings) == (ROWS, [])


@pytest.mark.parametrize(
    ("late_s", "stamped_s", "ambiguous"),
    [(0.2, None, False), (-3, None, False), (45, None, True), (150, 0, False), (0.2, 60, False),
     (0.2, -60, True)],
)  # fmt: skip
def test_a_late_bsm_keeps_its_minute_and_warns_if_ambiguous(tmp_path, late_s, stamped_s, ambiguous):
    record = bsm(NOON_S + 20, -105, 41, 50, 0, shape=0)
    record["properties"]["odeReceivedAt"] = iso(NOON_S + 20 + late_s)
    if stamped_s is not None:
        record["properties"]["timeStamp"] = iso(NOON_S + 20 + stamped_s)
    assert decode_bsm(record)[1] == (NOON_S + 20, pytest.approx(late_s), ambiguous)
    _, report = read_rows(save(tmp_path, json.dumps({"data": [record]})), ReadOptions())
    assert ["minute is ambiguous" in each for each in report.warnings] == [True] * ambiguous


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "length_m"), [([], 600), (["--length-m", 8000], 8000)])
def test_a_map_covers_the_stretch_with_data_unless_its_length_is_given(tmp_path, flags, length_m):
    probes = traffic(1)
    path = save(tmp_path, as_csv(replace(probes, position_m=probes.position_m + 7200)))
    command("replay", path, "--out", tmp_path / "out", "--cell-m", 100, "--no-picture", *flags)
    assert read_lines(tmp_path / "out/maps.jsonl")[0]["length_m"] == length_m
