"""Files as agencies, vendors and loggers hand them over."""

import csv
import gzip
import io
import json
import subprocess
import sys
import zipfile
from datetime import UTC, datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.helpers.files import geojson, iso, read, rows_of, save
from tests.helpers.roads import NORTH, assert_read, fleet_record, reports
from tests.intake.files.test_as_people_save import CLEAN, NAMES, ROWS, zipped
from wavegrid.model.errors import WavegridError

REPORTS = reports()
RECORDS = [fleet_record(row) for row in REPORTS]
US_DATE = "%m/%d/%Y %I:%M:%S %p"


def on_road(folder, content, **options):
    return read(folder, content, road=save(folder, geojson(NORTH), "road"), **options)


def written(time_s, spelling):
    return datetime.fromtimestamp(time_s, UTC).strftime(spelling)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on time and speed"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def as_text(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue()


SAVED = {
    "clean": lambda rows: as_text(rows(US_DATE)),
    "utf-16 and tabs": lambda rows: as_text(rows(US_DATE), "\t").encode("utf-16"),
    "decimal commas": lambda rows: as_text(rows("%Y-%m-%d %H:%M:%S"), ";").replace(".", ","),
    "upper case": lambda rows: as_text(rows(US_DATE)).upper(),
    "no seconds": lambda rows: as_text(rows("%m/%d/%Y %H:%M")),
    "month by name": lambda rows: as_text(rows("%d %b %Y %H:%M:%S"), "|").encode("utf-8-sig"),
    "workbook": lambda rows: workbook(data=rows("%Y-%m-%dT%H:%M:%S")),
}


def portal(spelling):
    yield [
        *("metadata_rmd_latitude", "metadata_rmd_speed", "metadata_generatedAt"),
        *("metadata_receivedAt", "coreData_id", "coreData_secMark", "coreData_position_lat"),
        *("coreData_position_long", "coreData_speed", "coreData_heading"),
    ]
    for row in REPORTS:
        name, time_s, latitude, longitude, heading, speed, _ = row.values()
        stamps = written(time_s, spelling), written(time_s + 7200, spelling)
        yield [41.001, 0, *stamps, name, time_s % 60 * 1000, latitude, longitude, speed, heading]


@pytest.mark.parametrize("how", SAVED)
def test_the_portal_s_bsms_are_read_by_the_vehicle_s_own_columns(tmp_path, how):
    reading = on_road(tmp_path, SAVED[how](portal))
    assert_read(reading.probes, REPORTS)
    # The date is 10/09, which could be either way round.
    assert all("--date-order dmy" in warning for warning in reading.report.warnings)


def test_a_copy_with_the_day_first_is_warned_of_and_the_flag_overrides_it(tmp_path):
    text = as_text(portal("%d/%m/%Y %H:%M:%S"))
    assert "--date-order dmy" in on_road(tmp_path, text).report.warnings[0]
    assert_read(on_road(tmp_path, text, date_order="dmy").probes, REPORTS)


PEMS_S = datetime(2025, 5, 20, 7, tzinfo=UTC).timestamp()
STATIONS = [(401, 10.5, 100), (402, 11.25, 50), (403, 12.0, 0)]


def pems(spelling):
    yield ["Time", "Postmile (CA)", "Postmile (Abs)", "VDS", "AggSpeed", "Flow", "% Observed"]
    for time_s in (PEMS_S, PEMS_S + 300):
        for station, mile, observed in STATIONS:
            yield [written(time_s, spelling), "R3.1", mile, station, 50.5, 250, observed]


def assert_stations(reading):
    expected = [
        (str(station), time_s + 150, pytest.approx((mile - 10) * 1609.344), 81.271872)
        for time_s in (PEMS_S, PEMS_S + 300)
        for station, mile, _ in STATIONS[:2]
    ]
    assert rows_of(reading.probes) == expected
    assert reading.probes.flow_vph.tolist() == [3000] * 4
    assert reading.report.rejected == {"not_observed": 2}


@pytest.mark.parametrize("how", SAVED)
def test_a_pems_report_gives_what_was_measured_at_each_absolute_postmile(tmp_path, how):
    assert_stations(read(tmp_path, SAVED[how](pems), origin_m=16093.44))


def test_the_clearinghouse_s_file_takes_its_postmiles_from_the_station_metadata(tmp_path):
    rows = [
        f"{written(time_s, '%m/%d/%Y %X')},{station},4,880,S,{kind},.4,9,{share},250,.1,50.5,,"
        for time_s in (PEMS_S, PEMS_S + 300)
        for station, _, share, kind in [*((*each, "ML") for each in STATIONS), (9, 0, 100, "OR")]
    ]
    content = gzip.compress("\n".join(rows).encode())
    with pytest.raises(WavegridError, match="--stations FILE"):
        read(tmp_path, content)
    listing = as_text([("ID", "Abs_PM", "Lanes"), *STATIONS], "\t")
    reading = read(tmp_path, content, stations=save(tmp_path, listing, "meta"), origin_m=16093.44)
    assert_stations(reading)
    assert reading.report.left_out == {"not_mainline": 2}
    assert "--reverse" in reading.report.warnings[0]


def parquet(records):
    file = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(records), file)
    return file.getvalue()


def without(record, name):
    return {key: value for key, value in record.items() if key != name}


PLACES = [without(row, "speed_mps") for row in REPORTS]
TRIPS = [
    {"id": name, "points": [without(r, "journeyId") for r in RECORDS if r["journeyId"] == name]}
    for name in ("N0", "N1", "N2", "N3")
]
POINTS = [
    {
        "geometry": {"type": "Point", "coordinates": [r["gps"]["lon"], r["gps"]["lat"]]},
        "properties": {"trip": r["journeyId"], "time": r["recordedAt"], "speed": r["gps"]["speed"]},
    }
    for r in RECORDS
]
NESTED = {
    "structs": parquet(RECORDS),
    "a list for each trip": parquet(TRIPS),
    "a response": json.dumps({"id": "r1", "timestamp": 5, "errors": [{"a": 1}], "items": RECORDS}),
    "pages": "\n".join(json.dumps({"body": {"rows": p}}) for p in (RECORDS[:9], RECORDS[9:])),
    "trips in a response": json.dumps({"trips": TRIPS}, indent=1).encode("utf-16"),
    "points": json.dumps({"type": "FeatureCollection", "features": POINTS}),
}


@pytest.mark.parametrize("name", NESTED)
def test_reports_are_found_inside_objects_and_lists(tmp_path, name):
    reading = on_road(tmp_path, NESTED[name], speed_unit="mph")
    by_time = sorted(REPORTS, key=lambda row: (row["time_s"], row["vehicle_id"]))
    assert_read(reading.probes, by_time)
    assert (reading.report.rows, reading.report.warnings) == (len(REPORTS), [])


def test_two_nested_columns_that_fit_as_well_are_asked_about(tmp_path):
    content = parquet([{"wind": {"speed": 3}, "wheel": {"speed": 9}} | row for row in PLACES])
    with pytest.raises(WavegridError, match=r"wind.speed, wheel.speed: choose one with --column"):
        on_road(tmp_path, content, speed_unit="mph")


def gpx(point):
    tracks = (
        f"<trk><name>{name}</name><trkseg>"
        + "".join(
            f'<trkpt lat="{row["latitude"]}" lon="{row["longitude"]}">'
            f"<time>{iso(row['time_s'])}</time>{point(row)}</trkpt>\n"
            for row in REPORTS
            if row["vehicle_id"] == name
        )
        + "</trkseg></trk>"
        for name in ("N0", "N1", "N2", "N3")
    )
    return f'<gpx version="1.1"><metadata><time>x</time></metadata>{"".join(tracks)}</gpx>'


def test_each_gpx_track_is_a_vehicle(tmp_path):
    text = gpx(lambda row: f"<extensions><g:speed>{row['speed_mps']}</g:speed></extensions>")
    assert_read(on_road(tmp_path, text.encode("utf-16")).probes, REPORTS)


def test_a_gpx_track_with_no_speeds_gets_them_from_its_past_movement(tmp_path):
    reading = on_road(tmp_path, gpx(lambda row: ""))
    # They drive 2 m inside a bend of 3,000 m.
    later = [
        r | {"speed_mps": r["speed_mps"] * 2998 / 3000} for r in REPORTS if r["position_m"] > 30
    ]
    assert_read(reading.probes, later)
    assert reading.report.rejected == {"no_speed": 4}


def test_a_workbook_s_table_is_found_under_its_title_with_its_dates_and_row_numbers(tmp_path):
    dated = [(n, datetime.fromtimestamp(t, UTC).replace(tzinfo=None), x, v) for n, t, x, v in ROWS]
    header = ["Vehicle", "Time", "Position (m)", "Speed (km/h)", "Remark"]
    rows = [["Survey, day 1"], [], header, ("z", dated[0][1], 5, "#DIV/0!", "a,\n"), *dated]
    reading = read(tmp_path, gzip.compress(workbook(Survey=rows)))
    assert rows_of(reading.probes) == ROWS
    assert list(reading.report.rejected_lines()) == [(4, "bad_speed")]


def test_two_sheets_of_reports_are_asked_about(tmp_path):
    content = workbook(Monday=[NAMES, ROWS[0]], Tuesday=[NAMES, *ROWS[:5]])
    with pytest.raises(WavegridError, match="Monday, Tuesday: choose one with --sheet"):
        read(tmp_path, content)
    assert rows_of(read(tmp_path, content, sheet="tuesday").probes) == ROWS[:5]


def tampered(change):
    with zipfile.ZipFile(io.BytesIO(workbook(data=[NAMES, ROWS[0]]))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    sheet = "xl/worksheets/sheet2.xml"
    return zipped(parts | {sheet: change(parts[sheet])})


REFUSED = {
    "Vissim": lambda: "$VISION\n* Table\n$VEHICLE:SIMSEC;NO;POS;SPEED\n1;1;2;3\n",
    "NMEA log: convert it to GPX": lambda: "4,E*6A\n$GNRMC,101500,A,4100.0,N,10500.0,W,50,9\n",
    "old or encrypted Excel": lambda: b"\xd0\xcf\x11\xe0" + bytes(99),
    "OpenDocument": lambda: zipped({"content.xml": "", "mimetype": ""}),
    "KML: give it as --road": lambda: "<?xml version='1.0'?><!-- <gpx> --><kml/>",
    "DOCTYPE": lambda: tampered(lambda sheet: b'<!DOCTYPE a [<!ENTITY a "b">]>' + sheet),
    "unpacks to over 1 MiB": lambda: tampered(lambda sheet: sheet + b" " * 2_000_000),
    "larger than Excel allows": lambda: tampered(lambda s: s.replace(b'r="2"', b'r="999999999"')),
    "nested more than": lambda: "<gpx>" + "<trk>" * 99,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_read_is_refused_by_its_name_or_its_limit(tmp_path, monkeypatch, cause):
    monkeypatch.setattr("wavegrid.intake.files.formats.excel.MAX_UNPACKED_BYTES", 1 << 20)
    monkeypatch.setattr("wavegrid.intake.files.formats.excel._MAX_ROWS", 1000)
    with pytest.raises(WavegridError, match=cause):
        read(tmp_path, REFUSED[cause]())


@pytest.mark.slow
def test_a_plain_csv_loads_no_heavy_reader(tmp_path):
    code = (
        "import sys; from wavegrid.intake.files.read import read_probes; read_probes(sys.argv[1]);"
        "print({'openpyxl', 'pyogrio', 'shapely', 'pyproj', 'pyarrow.parquet'} & set(sys.modules))"
    )
    call = [sys.executable, "-c", code, save(tmp_path, CLEAN)]
    assert subprocess.run(call, capture_output=True, text=True, check=True).stdout == "set()\n"
