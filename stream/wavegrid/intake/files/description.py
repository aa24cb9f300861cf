"""The summary of a file that `wavegrid inspect` prints."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.intake.timestamps import epoch_unit
from wavegrid.model.config.segment import Segment
from wavegrid.model.plausibility import keep_plausible
from wavegrid.model.probes import Probes

_MEANINGS = {
    "off_road": "too far from the centre line, or beyond its ends",
    "wrong_way": "on the line, heading against it",
    "crossing": "on the line, heading across it",
    "other_road": "on another line of the road file",
    "not_observed": "filled in by PeMS, not measured",
    "not_in_station_list": "its station is not in the file given with --stations",
    "copy": "a duplicate of the same message",
    "not_a_bsm": "another kind of ODE message",
    "no_speed": "missing or unavailable, and never read as 0",
    "off_segment": "before position 0, or absurdly far",
}
_ANY_ROAD = Segment.model_construct(id="", length_m=1e8, cell_m=1.0, margin_m=0.0)


def usable_rows(rows: Probes | Fixes, report: ReadLog) -> Probes | Fixes:
    """Removes the rows that an estimator would reject on any segment."""
    probes = rows if isinstance(rows, Probes) else rows.at(np.zeros(len(rows)))
    numbered = replace(probes, origin=np.arange(len(probes)))
    kept, rejections = keep_plausible(numbered, _ANY_ROAD, counts=True)
    for rejection in rejections:
        report.reject(rejection.reason, rows.origin[rejection.probes.origin])
    return rows[kept.origin]


def describe(rows: Probes | Fixes, report: ReadLog) -> Iterator[str]:
    yield f"Format      {report.format}"
    yield from _entries("Read with", report.notes)
    yield f"Rows        {report.rows:,}"
    yield f"Usable      {len(rows):,}"
    yield from _entries("Left out", _reasons(report.left_out, {}))
    yield from _entries("Rejected", _reasons(report.rejected, report.examples))
    if not len(rows):
        return
    first_s, last_s = float(rows.time_s[0]), float(rows.time_s[-1])
    yield f"Time        {_moment(first_s)} to {_moment(last_s)} ({round(last_s - first_s, 3):,} s)"
    if len(delay_s := (rows.arrival_s - rows.time_s)[~np.isnan(rows.arrival_s)]):
        low, middle, high = np.quantile(delay_s, [0, 0.5, 1])
        yield f"Arrival     {low:,.1f} to {high:,.1f} s after the time, median {middle:,.1f}"
    sources = len(set(rows.vehicle_id.tolist()) - {""})
    fixed = rows.detector.all()
    yield f"{'Detectors' if fixed else 'Vehicles':12}{f'{sources:,}' if sources else 'no ids'}"
    if isinstance(rows, Probes):
        yield f"Position    {rows.position_m.min():,.2f} to {rows.position_m.max():,.2f} m"
    else:
        yield f"Latitude    {rows.latitude.min():.7f} to {rows.latitude.max():.7f}"
        yield f"Longitude   {rows.longitude.min():.7f} to {rows.longitude.max():.7f}"
        yield "Position    none yet: give the road's centre line with --road FILE"
    if len(speed_kmh := rows.speed_kmh[~np.isnan(rows.speed_kmh)]):
        low, middle, high = np.quantile(speed_kmh, [0, 0.5, 1])
        yield f"Speed       {low:.2f} to {high:.2f} km/h, median {middle:.2f}"
    if counts := len(rows) - len(speed_kmh):
        yield f"No speed    {counts:,} with only a count"
    if len(flow_vph := rows.flow_vph[~np.isnan(rows.flow_vph)]):
        low, middle, high = np.quantile(flow_vph, [0, 0.5, 1])
        yield f"Flow        {low:,.0f} to {high:,.0f} vehicles an hour, median {middle:,.0f}"


def _entries(title: str, entries: list[str]) -> Iterator[str]:
    for index, entry in enumerate(entries):
        yield f"{'' if index else title:12}{entry}"


def _reasons(counts: Counter[str], examples: dict[str, str]) -> list[str]:
    entries = []
    for reason, count in counts.most_common():
        details = "; ".join(filter(None, (_MEANINGS.get(reason), examples.get(reason))))
        entries.append(f"{count:,} {reason}" + (f" ({details})" if details else ""))
    return entries


def _moment(time_s: float) -> str:
    if not math.isfinite(time_s) or epoch_unit(time_s) != "s":
        return f"{round(time_s, 3):,} s"
    return datetime.fromtimestamp(time_s, UTC).isoformat("T", "milliseconds")[:-6] + "Z"
