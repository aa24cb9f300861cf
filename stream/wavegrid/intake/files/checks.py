"""Consistency checks on the ids, times, headings and units that were read from a file."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar, cast, get_args

import numpy as np
from numpy.typing import NDArray

from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.model.probes import Probes, number_ids
from wavegrid.model.text import printable
from wavegrid.model.units import KMH, METRES, SpeedUnit

_Rows = TypeVar("_Rows", bound=Probes | Fixes)

_MIN_SAMPLES = 10
_MOVED_M = 15.0
_MAX_CHECKED_ROWS = 100_000
_LONGEST_STEP_S = 60.0
_TOLERANCE = 0.06
"""The closest two units, km/h and feet a second, are 10% apart."""
_UNIT_FACTORS = {
    **{f"--speed-unit {unit}": factor for unit, factor in KMH.items()},
    **{f"--position-unit {unit}": 1 / factor for unit, factor in METRES.items()},
    "--time-unit ms": 1e-3,
    "--time-unit min": 60.0,
}


def by_trip(rows: _Rows) -> tuple[_Rows, NDArray[np.intp]]:
    """The rows that have a vehicle id, grouped by vehicle, and each row's vehicle number."""
    named = np.flatnonzero((rows.vehicle_id != "") & ~rows.detector)
    vehicle = number_ids(rows.vehicle_id[named])
    order = np.argsort(vehicle, kind="stable")
    return cast(_Rows, rows[named[order]]), vehicle[order]


def ids_repeat(rows: Probes | Fixes) -> bool:
    """Whether vehicle ids recur. Also true if there are too few rows to decide."""
    rows = rows[:_MAX_CHECKED_ROWS]
    ids = rows.vehicle_id[(rows.vehicle_id != "") & ~rows.detector].tolist()
    return len(ids) < 2 * _MIN_SAMPLES or len(set(ids)) < 0.98 * len(ids)


def without_row_numbers(rows: _Rows, report: ReadLog) -> _Rows:
    """Warns of ids that never repeat, and drops them if their column is just named `id`."""
    name = report.columns.get("vehicle", "")
    numbers = name.lower() == "id"
    report.warn(
        f"every row has an id of its own{f' in {printable(name)}' if name else ''}, like a row "
        f"number{', so it is not used' if numbers else ''}: if another column names the vehicles, "
        "give --column vehicle=NAME"
    )
    if not numbers:
        return rows
    del report.columns["vehicle"]
    report.notes.remove(f"ids from {name}")
    return replace(rows, vehicle_id=np.full(len(rows), "", object))


def check_times(rows: Probes | Fixes, report: ReadLog) -> None:
    """Warns of times that a spreadsheet has rounded. `rows` must be sorted by time."""
    rows = rows[:_MAX_CHECKED_ROWS]
    time_s = rows.time_s[~rows.detector]
    trips, vehicle = by_trip(rows)
    same = np.diff(vehicle) == 0
    with np.errstate(all="ignore"):
        places = [trips.position_m] if isinstance(trips, Probes) else trips.columns()[1:3]
        conflicting = ((np.diff(trips.time_s) == 0) & np.diff(places).any(axis=0))[same]
        minutes = len(time_s) >= 2 * _MIN_SAMPLES and not (time_s % 60).any()
    usable = len(conflicting) >= _MIN_SAMPLES
    if minutes and (conflicting.mean() > 0.2 if usable else True):
        report.warn(
            "every time is a whole minute, as when a spreadsheet has rounded the times: use the "
            "file as it was delivered, or format its times with seconds before saving"
        )
    elif usable and conflicting.mean() > 0.95:
        report.warn("vehicles are in many places at once: a spreadsheet may have rounded the times")


def with_true_headings(fixes: Fixes, report: ReadLog) -> Fixes:
    """Replaces invalid headings by NaN, so that the direction is derived from movement."""
    from wavegrid.model.centre_line import WGS84

    if report.exact_headings or not np.isfinite(fixes.heading_deg).any():
        return fixes
    trips, vehicle = by_trip(fixes[:_MAX_CHECKED_ROWS])
    east, north = trips.longitude, trips.latitude
    course_deg, _, step_m = WGS84.inv(east[:-1], north[:-1], east[1:], north[1:])
    error_deg = np.abs((trips.heading_deg[1:] - course_deg + 180) % 360 - 180)
    usable = (
        (np.diff(vehicle) == 0) & (np.diff(trips.time_s) <= _LONGEST_STEP_S) & (step_m > _MOVED_M)
    )
    usable &= np.isfinite(error_deg)
    zero = usable & (trips.heading_deg[1:] == 0)
    unknown = fixes.heading_deg == 0
    if zero.sum() >= _MIN_SAMPLES // 2:
        no_compass = np.mean(error_deg[zero] > 10) > 0.25
    else:
        no_compass = len(fixes) >= _MIN_SAMPLES and not np.nan_to_num(fixes.heading_deg).any()
    rest = usable & ~zero
    if rest.sum() >= _MIN_SAMPLES and np.mean(error_deg[rest] > 45) > 0.75:
        unknown[:] = True
        cause = "the headings disagree with the vehicles' movement, and are not used"
        report.warn(f"{cause}: they must be degrees clockwise from north")
    elif no_compass:
        cause = "a heading of 0 or 360 here means that the tracker has none"
        report.warn(f"{cause}: directions come from movement, which needs vehicle ids")
    else:
        return fixes
    if (unknown | np.isnan(fixes.heading_deg)).all():
        report.columns.pop("heading", None)
    return replace(fixes, heading_deg=np.where(unknown, np.nan, fixes.heading_deg))


def _ratios(probes: Probes) -> NDArray[np.float64]:
    """For each vehicle, the distance moved divided by the distance implied by its speeds."""
    probes, vehicle = by_trip(probes[:_MAX_CHECKED_ROWS])
    same = np.diff(vehicle) == 0
    if same.sum() < _MIN_SAMPLES:
        return np.empty(0)
    with np.errstate(all="ignore"):
        step_s, step_m = np.diff(probes.time_s), np.diff(probes.position_m)
        claimed_m = (probes.speed_kmh[1:] + probes.speed_kmh[:-1]) / 2 / KMH["mps"] * step_s
        if np.mean(step_s[same] == 0) > 0.2 and not (probes.time_s % 60).any():
            return np.empty(0)
        # An id that comes back much later is on another trip.
        steps = same & (step_s <= max(_LONGEST_STEP_S, 3 * np.median(step_s[same])))
        moved, claimed = (np.bincount(vehicle[1:][steps], m[steps]) for m in (step_m, claimed_m))
        ratios = (moved / claimed)[claimed > 50]
    return ratios[np.isfinite(ratios)]


def _common(ratios: NDArray[np.float64]) -> float | None:
    ratio = float(np.median(np.abs(ratios))) if len(ratios) else 0.0
    return ratio if ratio and np.mean(np.abs(np.abs(ratios) / ratio - 1) < 0.15) >= 0.7 else None


def unit_of_speeds(probes: Probes) -> SpeedUnit | None:
    """The true unit of speeds that were read as km/h, if the vehicles' movement shows it."""
    ratio = _common(_ratios(probes)) or 0.0
    return next((u for u in get_args(SpeedUnit) if abs(ratio / KMH[u] - 1) < _TOLERANCE / 2), None)


def movement_warnings(probes: Probes, speed_factor: float = 1.0) -> Iterator[str]:
    """Warnings where positions contradict speeds. `speed_factor` converted the speeds to km/h."""
    if not len(ratios := _ratios(probes)):
        return
    if np.mean(ratios < 0) > 0.75:
        yield "positions run against the direction of travel, falling as vehicles go: see --reverse"
    elif np.mean(ratios < 0) > 0.25:
        yield "positions fall for many of the vehicles: the file may hold both directions"
    if ratio := _common(ratios):
        yield from _unit_warning(ratio, speed_factor)


def _unit_warning(ratio: float, speed_factor: float) -> Iterator[str]:
    if abs(ratio - 1) <= _TOLERANCE:
        return
    flags = [
        flag
        for flag, factor in _UNIT_FACTORS.items()
        if abs(ratio * (speed_factor if "speed" in flag else 1) / factor - 1) < _TOLERANCE / 2
        and (factor != 1 or "speed" in flag)
    ]
    if flags or abs(ratio - 1) > 0.25:
        remedy = f"try {' or '.join(flags)}" if flags else "check the units"
        yield f"throughout, vehicles move {ratio:.3g} times as far as their speeds say: {remedy}"
