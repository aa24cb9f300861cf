"""Basic Safety Messages: an ODE's JSON records, and the USDOT portal's flattened table."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from wavegrid.intake.files.format import CHOICES, OWN_COLUMNS, OWN_UNITS, Content, TableFormat
from wavegrid.intake.files.json_documents import Documents
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.table.chunk import Chunk, Table
from wavegrid.intake.files.table.columns import Column, squash
from wavegrid.intake.files.table.names import read_names
from wavegrid.intake.files.table.numbers import NumberParser
from wavegrid.intake.files.table.times import TimeParser
from wavegrid.intake.records.decode import NOT_A_BSM, DuplicateFilter, dig
from wavegrid.intake.records.ode import UNDATED, BsmTime, bsm_fix, bsm_time, decode_bsm, is_raw
from wavegrid.intake.roads.fixes import Fix, Fixes
from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH

_ROWS_AT_ONCE = 20_000
_DELAYS_KEPT = 100_000
# How a column's name ends. The receiver's own place and speed are not under coreData.
_ENDINGS = {
    "latitude": ("coredatapositionlat", "coredatapositionlatitude", "coredatalat"),
    "longitude": ("coredatapositionlong", "coredatapositionlongitude", "coredatalong"),
    "speed": ("coredataspeed",),
    "heading": ("coredataheading",),
    "id": ("coredataid",),
    "count": ("coredatamsgcnt",),
    "mark": ("coredatasecmark",),
    "time": ("metadatageneratedat", "metadatarecordgeneratedat"),
    "arrival": ("metadatareceivedat", "metadataodereceivedat"),
}
_NUMBERS = ("latitude", "longitude", "speed", "heading", "count", "mark")

_Decoded = Iterable[tuple[int, Fix | str, BsmTime]]


def read_records(documents: Documents, content: Content) -> Iterator[Fixes]:
    report = content.report
    content.warn_of_unused(*OWN_COLUMNS, *OWN_UNITS, *CHOICES)
    report.format = "ODE records"
    report.note("time from secMark; speeds in mps, or in J2735's steps of 0.02 mps")

    def decoded() -> _Decoded:
        for line, document in documents:
            result, moment = decode_bsm(document)
            if result == "no_speed" and dig(document, "properties", "schemaVersion") == 1:
                report.warn("ProcessedBsm has no speed before schema 2: use topic.OdeBsmJson")
            yield line, result, moment

    return _gathered(decoded(), report)


def _gathered(decoded: _Decoded, report: ReadLog) -> Iterator[Fixes]:
    report.holds_bsms = True
    copies, ambiguous, first_line = DuplicateFilter(), 0, 0
    fixes: list[Fix] = []
    lines: list[int] = []
    for line, result, moment in decoded:
        if result == NOT_A_BSM:
            report.leave_out(NOT_A_BSM, 1)
        elif isinstance(result, str):
            report.reject(result, line)
        elif copies.is_copy(result):
            report.leave_out("copy", 1)
        else:
            fixes.append(result)
            lines.append(line)
            if moment.ambiguous:
                ambiguous, first_line = ambiguous + 1, first_line or line
            if len(report.delays_s) < _DELAYS_KEPT:
                report.delays_s.append(moment.delay_s)
        if len(fixes) == _ROWS_AT_ONCE:
            yield Fixes.of(fixes, lines)
            fixes, lines = [], []
    if ambiguous:
        report.warn(
            f"the minute is ambiguous for {ambiguous:,} of the BSMs, the first at line {first_line}"
            ", whose secMark is far from their record's time: have the source fill "
            "recordGeneratedAt, and check its clock"
        )
    yield Fixes.of(fixes, lines)


def _places(header: list[str]) -> dict[str, int]:
    keys = [(index, key) for index, key in enumerate(map(squash, header)) if "data" in key]
    return {role: i for role, ends in _ENDINGS.items() for i, key in keys if key.endswith(ends)}


def _read_table(table: Table, options: ReadOptions, report: ReadLog) -> Iterator[Fixes]:
    places = _places(table.header)
    missing = [role for role in _NUMBERS[:3] if role not in places]
    if missing or not {"time", "arrival"} & set(places):
        name = f"coreData's {missing[0]}" if missing else "metadata_generatedAt"
        raise report.error(f"it is a table of BSMs, but has no column for {name}")
    unit = options.speed_unit or "mps"
    report.format, report.speed_factor = "flattened BSM table", KMH[unit]
    report.note(f"place, speed and heading from coreData; speed in {unit}")
    return _gathered(_table_rows(table, places, options, report), report)


def _table_rows(
    table: Table, places: dict[str, int], options: ReadOptions, report: ReadLog
) -> _Decoded:
    numbers = NumberParser(table.separator, options.decimal, report)
    times: dict[str, TimeParser] = {}
    for role in ("time", "arrival"):
        if role in places:
            column = Column(places[role], table.header[places[role]], None)
            times[role] = TimeParser(
                column, options, report, times.get("time"), role, month_first=True
            )
    for chunk in table.chunks(places):
        unknown = np.full(len(chunk), np.nan)
        values = numbers.read(chunk, _NUMBERS)
        stamps = {role: _stamps_s(each, role, chunk, numbers) for role, each in times.items()}
        generated_s, received_s = (stamps.get(role, unknown) for role in ("time", "arrival"))
        # An unreadable generation time must not be replaced by the later time of receipt.
        if "time" in places:
            unread = np.isnan(generated_s) & (read_names(chunk.cells["time"]) != "")
            received_s = np.where(unread, np.nan, received_s)
        mid_minute = np.abs(values.get("mark", unknown) - 30_000) < 25_000
        if mid_minute.any() and not (np.nan_to_num(generated_s) % 60).any():
            # A spreadsheet has cut off the seconds, which secMark still has.
            generated_s = generated_s + np.nan_to_num(values["mark"]).clip(0, 60_999) / 1000
        ids = read_names(chunk.cells["id"], str.strip) if "id" in places else itertools.repeat("")
        columns = [
            chunk.lines,
            generated_s,
            received_s,
            *(values.get(r, unknown) for r in _NUMBERS),
        ]
        for name, row in zip(ids, zip(*(c.tolist() for c in columns), strict=True), strict=False):
            line, generated, received, latitude, longitude, speed, heading, count, mark = row
            if "mark" in places:
                moment = bsm_time(mark, _milliseconds(generated), _milliseconds(received))
            else:
                moment = UNDATED._replace(time_s=generated, delay_s=received - generated)
            raw = is_raw(latitude, longitude)
            speed *= 1 if raw else report.speed_factor / KMH["mps"]
            fix = bsm_fix(moment.time_s, latitude, longitude, speed, heading, name, count, raw=raw)
            yield line, fix, moment


def _stamps_s(times: TimeParser, role: str, chunk: Chunk, numbers: NumberParser) -> Floats:
    if times.are_written(chunk):
        return times.written(chunk)
    return times.counted(numbers.read(chunk, [role])[role], chunk)


def _milliseconds(time_s: float) -> int | None:
    return round(time_s * 1000) if math.isfinite(time_s * 1000) else None


FORMATS = [
    TableFormat(
        "bsm",
        lambda header, _: {"latitude", "longitude"} <= _places(header).keys(),
        _read_table,
        lambda header: len(_places(header)),
        ("column", "detectors", "position_unit", "stations", *CHOICES),
    )
]
