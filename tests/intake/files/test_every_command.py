"""Every format through every command that reads it, with and without optional flags."""

import csv
import json
import tomllib

import numpy as np
import pytest

from tests.helpers.files import bsm, command, geojson, iso, read_lines, save
from tests.helpers.roads import NORTH, START_S, collection, fleet_record, gps_csv, reports
from tests.intake.files.test_deliveries import as_text, parquet, workbook, written
from wavegrid.lab.bench.ngsim import HEADER
from wavegrid.model.errors import WavegridError

ROWS = reports(6, headway_s=25)
PROBES = [
    ("vehicle_id", "time_s", "position_m", "speed_mps"),
    *((r["vehicle_id"], r["time_s"], r["position_m"], r["speed_mps"]) for r in ROWS),
]
MEANS = [(START_S + 30 * i, 400_000 + n, 200 * n) for i in range(8) for n in range(6)]
PLACED = {0: NORTH[5], 200: NORTH[20], 400: NORTH[35], 600: NORTH[50], 800: NORTH[65]}
US_TIME = "%m/%d/%Y %X"


def lines(template, rows=ROWS):
    return "\n".join(map(template, rows))


def gtfs(row):
    place = {"latitude": row["latitude"], "longitude": row["longitude"], "speed": row["speed_mps"]}
    vehicle = {"position": place, "timestamp": row["time_s"], "vehicle": {"id": row["vehicle_id"]}}
    return json.dumps({"entity": [{"id": "0", "vehicle": vehicle}]})


def ode(row):
    place = row["longitude"], row["latitude"], row["speed_mps"] * 3.6, row["heading"]
    return json.dumps(bsm(row["time_s"], *place, row["vehicle_id"], row["time_s"]))


def gpx_track(name):
    point = '<trkpt lat="{latitude}" lon="{longitude}"><time>{0}</time>'
    point += "<speed>{speed_mps}</speed></trkpt>"
    own = [row for row in ROWS if row["vehicle_id"] == name]
    return (
        f"<trk><trkseg>{lines(lambda r: point.format(iso(r['time_s']), **r), own)}</trkseg></trk>"
    )


def ngsim(row):
    frame, feet = 10 * (row["time_s"] - START_S), row["position_m"] / 0.3048
    return (
        f"{row['vehicle_id'][1:]},{frame},30,{row['time_s'] * 1000},6.5,{feet:.2f},0,0,15,6,2,"
        f"{row['speed_mps'] / 0.3048:.2f},0,2,,,,,,,0,0,0,0,us-101"
    )


def sumo(row):
    return (
        '<timestep time="{0}"><vehicle id="{vehicle_id}" x="{position_m}" y="0" angle="90" '
        'speed="{speed_mps}" pos="{position_m}" lane="a_0"/></timestep>'
    ).format(row["time_s"] - START_S, **row)


def portal(row):
    stamp, mark = iso(row["time_s"]), row["time_s"] % 60 * 1000
    return "{0},{vehicle_id},{1},{latitude},{longitude},{speed_mps},{heading}".format(
        stamp, mark, **row
    )


ALONG = {
    "probes": as_text(PROBES),
    "no speeds": as_text(row[:3] for row in PROBES),
    "workbook": workbook(data=PROBES),
    "ngsim": f"{HEADER}\n{lines(ngsim)}",
    "sumo": f"<fcd-export>{lines(sumo)}</fcd-export>",
    "detectors": as_text(
        [("time_s", "station", "position_m", "speed_kmh"), *((*m, 90) for m in MEANS)]
    ),
    "wide": as_text(
        [("time_s", "0 m", "300 m", "600 m"), *((m[0], 25, 25, 25) for m in MEANS[::6])]
    ),
    "lanes": "time_s,station,position_m,lane1_speed_kmh,lane1_count,lane2_speed_kmh,lane2_count\n"
    + as_text((*m, 80, 5, 95, 10) for m in MEANS),
    "pems": as_text(
        (written(t, US_TIME), n, 4, 880, "N", "ML", 0.4, 9, 100, 250, 0.1, 56) for t, n, _ in MEANS
    ),
    "pems raw": as_text((written(t, US_TIME), n, 9, 0.1, 55, 9, 0.1, 57) for t, n, _ in MEANS),
}
GPS = {
    "gps": gps_csv(ROWS),
    "gps detectors": "time_s,station,longitude,latitude,speed_kmh,volume\n"
    + as_text((t, n, *PLACED[x], 90, 20) for t, n, x in MEANS if x in PLACED),
    "parquet": parquet([fleet_record(row) for row in ROWS]),
    "gtfs": lines(gtfs),
    "gpx": f"<gpx>{lines(gpx_track, sorted({row['vehicle_id'] for row in ROWS}))}</gpx>",
    "ode": lines(ode),
    "portal": "metadata_generatedAt,coreData_id,coreData_secMark,coreData_position_lat,"
    f"coreData_position_long,coreData_speed,coreData_heading\n{lines(portal)}",
}
SPEED_UNITS = {"wide": "mps", "gtfs": "mps", "parquet": "mph"}
EACH_FORMAT = pytest.mark.parametrize("name", ALONG | GPS)
WITH_AND_WITHOUT = pytest.mark.parametrize("optional", [False, True], ids=["plain", "flags"])


def arguments(folder, name, optional=False, road=True):
    """The file and the flags that it needs, and then those that it does not need."""
    found = [save(folder, (ALONG | GPS)[name])]
    if name in SPEED_UNITS:
        found += ["--speed-unit", SPEED_UNITS[name]]
    if name.startswith("pems"):
        stations = as_text([("ID", "Abs PM"), *((n, x / 1609.344) for _, n, x in MEANS[:6])])
        found += ["--stations", save(folder, stations, "stations")]
    if name in GPS and road:
        line = collection([(NORTH, {"ref": "M 7"})]) if optional else geojson(NORTH)
        found += ["--road", save(folder, line, "road")]
        found += ["--road-name", "M 7 northbound", "--max-offset-m", 12] * optional
    flags = ["--timezone", "UTC", "--date-order", "mdy", "--decimal", "point", "--origin-m", 0]
    return found + flags * optional


def assert_free_flow(speeds_kmh):
    assert np.size(speeds_kmh) and np.nanmin(speeds_kmh) > 80 and np.nanmax(speeds_kmh) < 100


@EACH_FORMAT
@WITH_AND_WITHOUT
def test_inspect_writes_every_row_with_or_without_a_road(tmp_path, name, optional):
    out = tmp_path / "out.csv"
    printed = command("inspect", *arguments(tmp_path, name, optional, road=optional), "--out", out)
    assert_free_flow([float(r["speed_kmh"]) for r in csv.DictReader(out.read_text().splitlines())])
    assert "Left out" not in printed
    assert ("Rejected" in printed) == (name == "no speeds")


def test_a_count_at_coordinates_is_a_flow_even_with_no_road(tmp_path):
    printed = command("inspect", *arguments(tmp_path, "gps detectors", road=False))
    assert "2,400 to 2,400 vehicles an hour" in printed


@pytest.mark.parametrize("name", GPS)
@pytest.mark.parametrize("verb", ["replay", "estimate", "evaluate", "init"])
def test_the_other_commands_ask_for_a_road(tmp_path, name, verb):
    with pytest.raises(WavegridError, match="--road FILE"):
        command(verb, *arguments(tmp_path, name, road=False), "--out", tmp_path / "out")


@EACH_FORMAT
@WITH_AND_WITHOUT
def test_init_writes_a_configuration(tmp_path, name, optional):
    out = tmp_path / "out.toml"
    command("init", *arguments(tmp_path, name, optional), "--out", out, *["--name", "x"] * optional)
    settings = tomllib.loads(out.read_text())
    assert 600 <= sum(segment["length_m"] for segment in settings["segments"]) <= 1600
    assert ("ingest" in settings) == (name in GPS)


@EACH_FORMAT
@WITH_AND_WITHOUT
def test_replay_and_estimate_map_the_speeds(tmp_path, name, optional):
    given = [*arguments(tmp_path, name, optional), "--out", tmp_path / "out", "--no-picture"]
    given += ["--length-m", 1000, "--cell-m", 50, "--method", "asm"] * optional
    command("replay", *given)
    maps = [each for each in read_lines(tmp_path / "out" / "maps.jsonl") if each["speed_kmh"]]
    assert_free_flow(np.array(maps[-1]["speed_kmh"], float))
    command("estimate", *given)
    assert_free_flow(np.load(tmp_path / "out" / "speed_kmh.npy"))


@EACH_FORMAT
@WITH_AND_WITHOUT
def test_evaluate_scores_held_out_reports(tmp_path, monkeypatch, name, optional):
    for plot in ("plot_errors", "plot_speeds"):  # They take longer than all the rest.
        monkeypatch.setattr(f"wavegrid.lab.evaluation.run.{plot}", lambda *_, **__: None)
    given = [*arguments(tmp_path, name, optional), "--out", tmp_path / "out"]
    given += ["--offline", "--cell-m", 50, "--hold-out", 0.4] * optional
    if name == "ngsim" and not optional:
        given += ["--hold-out", 0.2]  # Six vehicles are too few to serve as the truth.
    printed = command("evaluate", *given, "--method", "asm", "--draws", 1)
    assert "asm" in printed.lower() and "nan" not in printed.split()
    assert (tmp_path / "out" / "results.json").exists()
