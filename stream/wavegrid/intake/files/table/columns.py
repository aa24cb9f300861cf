"""Infers each column's role and unit from its name."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.intake.files.table.chunk import MAX_NESTING
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import printable

# Spellings are in lower case with only their letters and digits. The earlier one is preferred.
_NAMES = {
    "vehicle": "vehicleid vehid tripid journeyid vehicle trip probeid deviceid trackid carid "
    "trajectoryid unitid vin car veh truck truckid device journey imei assetid vehiclelabel "
    "taxiid busid id",
    "time": "intervalstart time timestamp datetime capturedtimestamp capturedate capturetime "
    "eventtime gpstime epoch epochtime unixtime unixtimestamp recordedat starttime ts t",
    "arrival": "arrival arrivaltime arrivedat received receivedat receivedtime receivetime "
    "receivedtimestamp ingestedat ingesttime",
    "interval": "interval intervallength aggregationperiod",
    "date": "date",
    "position": "position pos offset chainage distance dist milepost milemarker postmileabs "
    "abspostmile postmile abspm x",
    "speed": "speed velocity vehiclespeed gpsspeed rawspeed avgspeed averagespeed meanspeed "
    "aggspeed spd vel v",
    "latitude": "latitude lat gpslatitude gpslat coordinates1",
    "longitude": "longitude lon lng long gpslongitude gpslon coordinates0",
    "heading": "heading bearing course azimuth gpsheading gpsbearing",
    "site": "segment site location segmentid siteid road route",
    "lane": "lane laneid lanenumber",
    "direction": "direction dir directionoftravel",
    "detector": "detectorid detector stationid station loopid loop sensorid sensor vdsid vds",
    "source": "source",
    "count": "volume count flow totalflow vehiclecount totalvolume vol aggflow",
    "flow": "flowrate hourlyflow hourlyvolume vph",
    "occupancy": "occupancy occ avgoccupancy averageoccupancy aggoccupancy",
    "lanes": "lanes lanecount numberoflanes numlanes",
}
_DEGREES = {"deg": "deg degree degrees dd"}
_TIMES = {
    "s": "s sec secs second seconds epochs unixs",
    "ms": "ms msec millis milliseconds epochms unixms",
    "us": "us micros microseconds",
    "ns": "ns nanos nanoseconds",
    "min": "min minutes",
    "h": "h hr hours",
    "": "utc gmt local iso iso8601 epoch unix",
}
_UNITS = {
    "time": _TIMES,
    "arrival": _TIMES,
    "interval": _TIMES,
    "position": {
        "m": "m meter meters metre metres",
        "km": "km kilometers kilometres",
        "ft": "ft feet",
        "mi": "mi mile miles",
    },
    "speed": {
        "kmh": "kmh kph kmph kmhr kmperh kmperhour",
        "mph": "mph mih milesperhour",
        "mps": "mps ms msec mpers meterspersecond metrespersecond",
        "fps": "fps fts ftps ftsec feetpersecond",
        "knots": "knots kn kt kts",
    },
    "flow": {
        "h": "vph vehh vehhr vehhour vehperh vehperhour vehiclesperhour perhour",
        "15min": "veh15min veh15minutes",
        "5min": "veh5min veh5minutes",
        "min": "vpm vehmin",
        "30s": "veh30s veh30sec veh30seconds",
    },
    "occupancy": {"%": "pct percent"},
    "latitude": _DEGREES,
    "longitude": _DEGREES,
    "heading": _DEGREES,
}
_IN_MILES = ("milepost", "milemarker", "postmile", "postmileabs", "abspostmile", "abspm")
# The roles that a nested column has by the end of its path alone.
_NESTED = ("vehicle", "time", "arrival", "position", "speed", "latitude", "longitude", "heading")
_NESTED_RANK = 100
_VALUE = re.compile(r"(?i)(?<=[^.])[._]value$")


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    name: str
    unit: str | None


def squash(name: str) -> str:
    """`Speed (km/h)`, `speed_kmh` and `SpeedKMH` are one name."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("μ", "u")
    return re.sub(r"[\W_]", "", plain)


def _suffixes(role: str) -> dict[str, str | None]:
    units = _UNITS.get(role, {})
    return {word: unit or None for unit, words in units.items() for word in words.split()}


def _spellings() -> dict[str, tuple[str, int, str | None]]:
    known: dict[str, tuple[str, int, str | None]] = {}
    for role, names in _NAMES.items():
        for rank, name in enumerate(names.split()):
            known[name] = (role, 2 * rank + 1, "mi" if name in _IN_MILES else None)
            for word, unit in _suffixes(role).items():
                # One letter and a unit spell other words too easily: "vms", "th".
                if len(name) > 1 or word in ("s", "m", "kmh", "mph"):
                    known.setdefault(name + word, (role, 2 * rank, unit))
    for name in _NAMES["count"].split():
        # With a unit of time, a count is a flow.
        known |= {name + word: ("flow", 0, unit) for word, unit in _suffixes("flow").items()}
    for word in ("kmh", "kph", "mph"):
        known[word] = ("speed", 99, _suffixes("speed")[word])
    # A plain `id` often numbers the rows, so even a nested name of a vehicle is preferred.
    known["id"] = ("vehicle", 2 * _NESTED_RANK, None)
    return known


_SPELLINGS = _spellings()
UNIT_WORDS = frozenset(word for role in _UNITS for word in _suffixes(role))


def unit_in_cell(role: str, cell: str) -> tuple[str, str] | None:
    """The unit, and its spelling, of a value such as `57.3 km/h`."""
    found = re.fullmatch(r"[^a-zA-Z]*\d(\s*[a-zA-Z][a-zA-Z/]*)\s*", cell)
    unit = _suffixes(role).get(squash(found[1])) if found else None
    return (unit, found[1]) if found and unit else None


def unit_named(role: str, text: str) -> str | None:
    """The unit that a cell such as `km/h` names."""
    return _suffixes(role).get(squash(text))


def unit_column(header: Sequence[str], column: Column) -> int | None:
    """The column that holds another's unit, as `speed.unit` does for `speed.value`."""
    stem = squash(_VALUE.sub("", column.name))
    names = {stem + word for word in ("unit", "units", "uom")}
    return next((index for index, name in enumerate(header) if squash(name) in names), None)


def named_columns(flags: Sequence[str] | None) -> dict[str, str]:
    """The roles and names of `--column role=name`."""
    named = {}
    for flag in flags or ():
        role, _, name = flag.partition("=")
        role = squash(role) if squash(role) in _NAMES else _SPELLINGS.get(squash(role), ("",))[0]
        if not role or not name.strip():
            raise WavegridError(
                f"--column {printable(flag)} must be ROLE=NAME, with one of {', '.join(_NAMES)}"
            )
        named[role] = name
    return named


@lru_cache(maxsize=4096)
def _meaning(name: str) -> tuple[str, int, str | None] | None:
    """A name's role, rank and unit. `metrics.speed` is a speed, ranked after unnested columns."""
    if whole := _SPELLINGS.get(squash(name)):
        return whole
    if _VALUE.search(name) and (stem := _meaning(_VALUE.sub("", name[-200:]))):
        return stem[0], stem[1] + 1, stem[2]
    steps = re.split(r"(?<=\w)\.(?=\w)", name)[-MAX_NESTING - 1 :]
    if squash("".join(steps[-2:])) == "tripstarttime":
        return None  # In GTFS-realtime, this is the trip's scheduled departure.
    for start in range(len(steps) - 1, 0, -1):
        key = squash("".join(steps[start:]))
        role, rank, unit = _SPELLINGS.get(key, ("", 0, None))
        if role in _NESTED and (len(key) > 2 or key == "ts"):
            return role, _NESTED_RANK + rank, unit
    return None


def role_of(name: str) -> str | None:
    return meaning[0] if (meaning := _meaning(name)) else None


def roles_in(header: Sequence[str], named: Mapping[str, str]) -> set[str | None]:
    keys = {squash(name) for name in header} if named else set()
    known: set[str | None] = set(filter(None, map(role_of, header)))
    return known | {role for role, name in named.items() if squash(name) in keys}


def find_columns(
    header: Sequence[str], named: Mapping[str, str], report: ReadLog
) -> dict[str, Column]:
    keys = [squash(name) for name in header]
    found: dict[str, Column] = {}
    for role, name in named.items():
        if squash(name) not in keys:
            raise report.error(f"no column is named {printable(name)}: it has {listed(header, 30)}")
        index = header.index(name) if name in header else keys.index(squash(name))
        words = re.findall(r"[^\W_]+", name.casefold())
        endings = ("".join(words[start:]) for start in range(1, len(words)))
        units = [_suffixes(role)[end] for end in endings if end in _suffixes(role)]
        known = _SPELLINGS.get(keys[index], ("", 0, None))
        unit = known[2] if known[0] == role else next(iter(units), None)
        found[role] = Column(index, header[index], unit)
    taken = {column.index for column in found.values()}
    meanings = {i: meaning for i, name in enumerate(header) if (meaning := _meaning(name))}
    for index, (role, rank, unit) in sorted(meanings.items(), key=lambda each: each[1][1]):
        if role in found or index in taken:
            continue
        if keys.count(keys[index]) > 1:
            raise report.error(f"two columns are named {printable(header[index])}: remove one")
        ties = [header[i] for i, meaning in meanings.items() if meaning[:2] == (role, rank)]
        if len(ties) > 1 and rank >= _NESTED_RANK:
            raise report.error(f"it has {listed(ties)}: choose one with --column {role}=NAME")
        found[role] = Column(index, header[index], unit)
    return found
