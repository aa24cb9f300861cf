"""Reads the table that gives the place of each of a source's detector stations."""

from pathlib import Path

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.records import read_records
from wavegrid.intake.files.table.columns import squash
from wavegrid.intake.records.decode import identifier, number
from wavegrid.intake.roads.stations import Location, heading_of
from wavegrid.model.text import printable

MAX_STATIONS = 50_000
_COLUMNS = {
    "station": "station stationid detector detectorid sensor sensorid id",
    "road": "road corridor segment",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
    "heading": "heading direction dir",
    "post": "post milepost milemarker postmile kmpost",
    "position": "positionm",
}


def read_stations(path: Path) -> dict[str, Location]:
    report = ReadLog(printable(str(path), 200))
    stations: dict[str, Location] = {}
    for line, record in read_records(path, ReadOptions(), report):
        cells = {squash(name): identifier(value) for name, value in record.items()}
        row = {
            role: next((cells[name] for name in names.split() if name in cells), "")
            for role, names in _COLUMNS.items()
        }
        if not (station := row["station"]):
            raise report.error(f"line {line} names no station: give its id in a column station")
        location = Location.of(
            row["road"],
            number(row["latitude"]),
            number(row["longitude"]),
            heading_of(row["heading"]),
            number(row["post"]),
            number(row["position"]),
        )
        if stations.setdefault(station, location) != location:
            raise report.error(f"line {line} gives {printable(station)} a second place: keep one")
        if len(stations) > MAX_STATIONS:
            raise report.error(f"it has over {MAX_STATIONS:,} stations: keep those on your roads")
    if report.rejected:
        reason, example = next(iter(report.examples.items()))
        raise report.error(f"{example} cannot be read ({reason}): fix or remove it")
    if not stations:
        raise report.why_nothing_is_usable()
    return stations
