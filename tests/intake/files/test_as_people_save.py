"""Each way of saving a table gives what the clean one does, or a message that settles it."""

import bz2
import csv
import gzip
import io
import json
import lzma
import re
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.helpers.files import as_csv, command, read, rows_of, save, traffic
from tests.helpers.surroundings import run_wavegrid
from wavegrid.intake.files import lines
from wavegrid.intake.files.read import read_probes
from wavegrid.model.errors import WavegridError

START_S = datetime(2024, 3, 25, 14, tzinfo=UTC).timestamp()
ROWS = [
    (name.replace("car0", "Müller"), *numbers)
    for name, *numbers in rows_of(traffic(3, 1500, START_S))
]
NAMES = ["vehicle_id", "time_s", "position_m", "speed_kmh"]


def table(header=NAMES, row=lambda *values: values, separator=",", **options):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n", **options)
    writer.writerows([header, *(row(*values) for values in ROWS)])
    return text.getvalue()


def dated(spell, zone=UTC):
    header = ["vehicle_id", "Timestamp", *NAMES[2:]]
    return table(header, lambda n, t, x, v: (n, spell(datetime.fromtimestamp(t, zone)), x, v))


def zipped(files):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as writer:
        for name, content in files.items():
            writer.writestr(name, content)
    return archive.getvalue()


def parquet(**changes):
    file = io.BytesIO()
    columns = dict(zip(NAMES, map(list, zip(*ROWS, strict=True)), strict=True)) | changes
    pq.write_table(pa.table({k: v for k, v in columns.items() if v is not None}), file)
    return file.getvalue()


def european(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


CLEAN = table()
HEADER, BODY = CLEAN.split("\n", 1)
OBJECTS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": table(separator="\t"),
    "bars": table(separator="|"),
    "runs of spaces": "  " + CLEAN.replace(",", "   "),
    "spaces after commas": table(quoting=csv.QUOTE_NONNUMERIC).replace(",", ", "),
    "all quoted": table(quoting=csv.QUOTE_ALL),
    "decimal commas": table(separator=";").replace(".", ","),
    "quoted decimal commas": table(quoting=csv.QUOTE_ALL).replace(".", ","),
    "thousands": table(row=lambda n, *values: (n, *(f"{value:,}" for value in values))),
    "european thousands": table(row=lambda n, *v: (n, *map(european, v)), separator=";"),
    "exponents": table(row=lambda n, *values: (n, *(f"{value:.12E}" for value in values))),
    "words and case": table(["Vehicle ID", " TIME (s) ", "Position [m]", "Speed (km/h)"]),
    "column order": table(NAMES[::-1], lambda *values: values[::-1]),
    "more columns": table(["", *NAMES, "note"], lambda *values: (1, *values, 'a "b",\nc')),
    "title": "Speed and time by vehicle\nExported,2024\n\nsep=,\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "row of units": "vehicle,time,position,speed\n,s,m,km/h\n" + BODY,
    "units in cells": table(row=lambda n, t, x, v: (n, t, f"{x} m", f"{v}km/h")),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "totals": CLEAN + "Total,5,5,5\n",
    "unsorted": "\n".join([HEADER, *sorted(BODY.splitlines(), key=lambda line: line[-1])]),
    "mph, km and ms": table(
        ["vehicle_id", "time_ms", "position_km", "speed_mph"],
        lambda n, t, x, v: (n, round(t * 1000), x / 1000, v / 1.609344),
    ),
    "unnamed epoch": table(["id", "time", *NAMES[2:]], lambda n, t, x, v: (n, int(t * 1e6), x, v)),
    "iso": dated(datetime.isoformat),
    "iso with an offset": dated(datetime.isoformat, timezone(timedelta(hours=5.5))),
    "iso with no offset": dated(lambda moment: f"{moment:%Y-%m-%d %H:%M:%S.%f}"),
    "basic iso": dated(lambda moment: f"{moment:%Y%m%dT%H%M%S.%fZ}"),
    "day first": dated(lambda moment: f"{moment:%d.%m.%Y %H:%M:%S,%f}"),
    "month first": dated(lambda moment: f"{moment:%m/%d/%y %I:%M:%S.%f %p}"),
    "month by name": dated(lambda moment: f"{moment:%a, %d %b %Y %H:%M:%S.%f} GMT"),
    "date and time apart": table(
        ["id", "date", "time", *NAMES[2:]],
        lambda n, t, x, v: (n, 45376, datetime.fromtimestamp(t, UTC).time(), x, v),
    ),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode(), 5),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"README.txt": "?", "__MACOSX/._a.csv": "?", "data/a.csv": CLEAN}),
    "parquet": parquet(),
    "zipped parquet with times": zipped(
        {
            "a": parquet(
                time_s=None,
                time=pa.array([int(r[1] * 1e9) for r in ROWS], pa.timestamp("ns", "Asia/Tokyo")),
                vehicle_id=pa.array([row[0] for row in ROWS]).dictionary_encode(),
            )
        }
    ),
    "json lines": "".join(json.dumps(each) + "\n" for each in OBJECTS),
    "json list": json.dumps(OBJECTS, indent=2).encode("utf-16"),
    "json in a fence": f"```json\n{json.dumps(OBJECTS, indent=1)}\n```",
    "json batch": json.dumps({"segment": "a", **{k: [o[k] for o in OBJECTS] for k in NAMES}}),
}


@pytest.mark.parametrize("piece_bytes", [lines.PIECE_BYTES, 601])
@pytest.mark.parametrize("name", SAME)
def test_it_reads_as_the_clean_file_does(tmp_path, monkeypatch, name, piece_bytes):
    monkeypatch.setattr(lines, "PIECE_BYTES", piece_bytes)
    reading = read(tmp_path, SAME[name])
    assert sorted(rows_of(reading.probes)) == sorted(ROWS)
    assert reading.report.rejected == ({"summary_row": 1} if name == "totals" else {})
    assert bool(reading.report.warnings) == (name == "windows-1252")


def test_standard_input_may_be_packed_too(tmp_path):
    with save(tmp_path, zipped({"a.csv.gz": gzip.compress(CLEAN.encode())})).open() as file:
        assert run_wavegrid("inspect", "-", "--out", tmp_path / "out", stdin=file).returncode == 0
    assert rows_of(read_probes(tmp_path / "out").probes) == ROWS


ASKED = {
    "--speed-unit": (table([*NAMES[:3], "speed"]), {"speed_unit": "kmh"}),
    "--position-unit": (table([*NAMES[:2], "x", NAMES[3]]), {"position_unit": "m"}),
    "--time-unit s, ms, min, h or excel": (
        table(["id", "time", *NAMES[2:]], lambda n, t, x, v: (n, t / 86_400 + 25_569, x, v)),
        {"time_unit": "excel"},
    ),
    "--time-unit ms": (table(row=lambda n, t, x, v: (n, t * 1000, x, v)), {"time_unit": "ms"}),
    "--column speed=": (table([*NAMES[:3], "Tempo (km/h)"]), {"column": ["speed=tempo km/h"]}),
    "--member": (zipped({"a.csv": "?", "b.csv": CLEAN}), {"member": "b"}),
    "--site": (
        table([*NAMES, "segment"], lambda *values: (*values, "A1")) + "z,9,9,9,A2\n",
        {"site": "a1"},
    ),
    "--direction": (
        table([*NAMES, "direction"], lambda *values: (*values, "EB")) + "z,9,9,9,WB\n",
        {"direction": "EB"},
    ),
}


@pytest.mark.parametrize("flag", ASKED)
def test_what_is_ambiguous_is_asked_and_the_flag_overrides_it(tmp_path, flag):
    content, answer = ASKED[flag]
    with pytest.raises(WavegridError, match=re.escape(flag)):
        read(tmp_path, content)
    assert rows_of(read(tmp_path, content, **answer).probes) == ROWS


def test_day_and_month_are_never_guessed(tmp_path):
    text = "time,position_m,speed_kmh\n01/02/2024 10:00:00,5,50\n"
    with pytest.raises(WavegridError, match=r"line 2: '01/02/2024 10:00:00'.*--date-order"):
        read(tmp_path, text)
    for order, month, day in [("dmy", 2, 1), ("mdy", 1, 2)]:
        expected = datetime(2024, month, day, 10, tzinfo=UTC).timestamp()
        assert read(tmp_path, text, date_order=order).probes.time_s == [expected]


def test_a_mark_that_could_be_decimal_or_thousands_is_never_guessed(tmp_path):
    text = "time_s;position_m;speed_kmh\n1;1,234;50\n"
    with pytest.raises(WavegridError, match=r"line 2: '1,234'.*--decimal"):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal="comma").probes.position_m == [1.234]
    assert read(tmp_path, text, decimal="point").probes.position_m == [1234]


def test_a_number_in_the_other_spelling_or_unit_is_rejected_and_not_misread(tmp_path):
    text = (
        "time_s;position_m;speed_kmh\n1,5;2,5;50,5 km/h\n2,5;3,5;51,5 km/h\n3,5;4.5;9\n4;5;9 mph\n"
    )
    reading = read(tmp_path, text)
    assert reading.probes.speed_kmh.tolist() == [50.5, 51.5]
    assert list(reading.report.rejected_lines()) == [(4, "bad_position"), (5, "bad_speed")]


def test_local_times_take_the_named_zone_and_an_hour_that_repeats_is_rejected(tmp_path):
    text = dated(lambda moment: f"{moment:%Y-%m-%d %H:%M:%S.%f}", ZoneInfo("America/Denver"))
    assert "times with no offset are in UTC (see --timezone)" in read(tmp_path, text).report.notes
    reading = read(tmp_path, text + "z,2024-11-03 01:30:00,5,5\n", timezone="America/Denver")
    assert rows_of(reading.probes) == ROWS
    assert reading.report.rejected == {"bad_time": 1}


def test_another_code_page_is_warned_of_and_can_be_named(tmp_path):
    content = CLEAN.replace("Müller", "Лада").encode("cp1251")
    assert "--encoding" in read(tmp_path, content).report.warnings[0]
    assert "Лада" in read(tmp_path, content, encoding="cp1251").probes.vehicle_id


def test_a_stray_quote_costs_only_its_own_row(tmp_path):
    rows = BODY.splitlines()
    reading = read(tmp_path, "\n".join([HEADER, *rows[:5], '"z,1,2,3', *rows[5:]]))
    assert rows_of(reading.probes) == ROWS
    assert list(reading.report.rejected_lines()) == [(7, "wrong_number_of_fields")]


@pytest.mark.parametrize(
    ("row", "advice", "answer"),
    [
        (lambda n, t, x, v: (n, t, x, v / 1.609344), "--speed-unit mph", {"speed_unit": "mph"}),
        (lambda n, t, x, v: (n, t, x, v / 3.6), "--speed-unit mps", {"speed_unit": "mps"}),
        (lambda n, t, x, v: (n, t, x / 0.3048, v), "--position-unit ft", {"position_unit": "ft"}),
        (lambda n, t, x, v: (n, t, 2000 - x, v), "--reverse", {"reverse": True, "origin_m": 2000}),
    ],
)
def test_speeds_that_the_movement_contradicts_throughout_are_warned_of(
    tmp_path, row, advice, answer
):
    (warning,) = read(tmp_path, table(row=row)).report.warnings
    assert advice in warning
    mended = read(tmp_path, table(row=row), **answer)
    assert not mended.report.warnings
    assert mended.probes.position_m == pytest.approx([each[2] for each in ROWS])


def test_times_that_a_spreadsheet_has_rounded_are_warned_of(tmp_path):
    text = table(row=lambda n, t, x, v: (n, f"{t:.5E}", x, v))
    assert "rounded the times" in read(tmp_path, text).report.warnings[0]


def test_a_converted_file_runs_no_formula_and_reads_back_to_the_same_ids(tmp_path):
    ids = ["=1+1", "+1", "-1", "@SUM(A1)", "\tx", "\r=1", "＝1", "'a", " a ", "1.0", "NA", 'a"\n,']  # noqa: RUF001
    objects = [{"vehicle_id": f"'{name}"} | dict.fromkeys(NAMES[1:], 1) for name in ids]
    command("inspect", save(tmp_path, json.dumps(objects)), "--out", tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        assert {row[0][0] for row in list(csv.reader(file))[1:-1]} == {"'"}
    expected = [name.replace("\r", "\n") for name in ids]
    assert read_probes(tmp_path / "out.csv").probes.vehicle_id.tolist() == expected


def test_inspect_says_what_it_recognised(tmp_path):
    output = command(
        "inspect", save(tmp_path, SAME["mph, km and ms"] + "z,5,1,-4\nz,5,1,\x1b[2J\n")
    )
    for line in [
        "Format +probe table",
        "speed from speed_mph, in mph",
        f"Usable +{len(ROWS)}",
        "1 negative_speed",
        r"1 bad_speed \(line \d+: '\\x1b\[2J'\)",
        "Time +2024-03-25T14:00:00.500Z to 2024-03-25T14:02:05.500Z",
        "Vehicles +3",
    ]:
        assert re.search(line, output), output


def test_a_detector_table_is_marked_as_such_and_an_empty_interval_is_no_standstill(tmp_path):
    text = "Station,Time,Milepost,Avg Speed (mph),Volume\nA,07:00,1.5,50,9\nA,07:00:30,1.5,0,0\n"
    reading = read(tmp_path, text)
    assert reading.probes.speed_kmh.tolist() == pytest.approx([80.4672, float("nan")], nan_ok=True)
    assert reading.probes.flow_vph.tolist() == [1080, 0]
    assert not reading.report.rejected
    command("inspect", save(tmp_path, text), "--out", tmp_path / "out.csv")
    assert read_probes(tmp_path / "out.csv").probes.detector.all()
    assert read(tmp_path, as_csv(traffic()), detectors=True).probes.detector.all()
    assert not read(tmp_path, CLEAN).probes.detector.any()


def test_a_detector_table_may_have_a_column_for_each_position(tmp_path):
    text = "time_s;0,25 km;0,5 km\n0;88,5;61\n30;;62\n"
    reading = read(tmp_path, text, speed_unit="kmh")
    assert [row[1:] for row in rows_of(reading.probes)] == [
        (0, 250, 88.5),
        (0, 500, 61),
        (30, 500, 62),
    ]
    assert reading.probes.detector.all()
    assert (reading.report.rows, list(reading.report.rejected_lines())) == (4, [(3, "no_speed")])


def test_a_gps_export_s_trip_distance_is_not_taken_for_a_position(tmp_path):
    with pytest.raises(WavegridError, match="--road"):
        read(tmp_path, "time_s,lat,lon,distance_m,speed_kmh\n1,41,-105,20,50\n")


def test_a_flag_that_changes_nothing_is_warned_of(tmp_path):
    warnings = read(tmp_path, CLEAN, period=2, site="a").report.warnings
    assert [warning.split()[0] for warning in warnings] == ["--period", "--site"]
