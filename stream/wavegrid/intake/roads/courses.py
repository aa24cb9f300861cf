"""Estimates a vehicle's direction of travel when its heading is missing or unreliable."""

import math
from typing import NamedTuple

import numpy as np

from wavegrid.intake.roads.bounded_cache import BoundedCache
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.model.probes import Floats

CRAWL_KMH = 8.0
"""A GPS heading comes from movement, and is not to be trusted below this."""
_SLOWING_KMH = 40.0
# The distance that shows a direction despite GPS noise, which is larger at a standstill.
_MOVED_M, _MOVED_AT_A_CRAWL_M = 15.0, 50.0
_MEMORY_S = 600.0
_TOP_SPEED_MPS = 70.0
# A new id at a standstill is the vehicle that was just seen there, under its old one.
_SAME_PLACE_M, _SAME_MOMENT_S = 10.0, 15.0
_M_PER_DEGREE = 111_200.0
_CACHE_SIZE = 100_000


class _Course(NamedTuple):
    time_s: float
    latitude: float
    longitude: float
    course_deg: float


class CourseTracker:
    """Tracks each vehicle's last reliable direction. Reports come roughly in order of time."""

    def __init__(self) -> None:
        self._by_id: BoundedCache[_Course] = BoundedCache(_CACHE_SIZE)
        self._by_place: BoundedCache[_Course] = BoundedCache(_CACHE_SIZE)

    def of(self, fixes: Fixes, exact_headings: bool = False) -> Floats:
        """Each report's course in degrees clockwise from north, or NaN if unknown."""
        columns = (fixes.time_s, fixes.latitude, fixes.longitude, fixes.heading_deg)
        reports = map(_Course._make, zip(*(column.tolist() for column in columns), strict=True))
        courses = []
        for report, speed_kmh, vehicle in zip(
            reports, fixes.speed_kmh.tolist(), fixes.vehicle_id.tolist(), strict=True
        ):
            track = report
            crawling = speed_kmh < CRAWL_KMH
            if (crawling and not exact_headings) or math.isnan(report.course_deg):
                track = self._follow(report, vehicle, crawling)
            elif report.course_deg == 0 and not exact_headings:
                # A tracker with no compass writes 0, so a course from movement is preferred.
                moved = self._follow(report, vehicle, crawling)
                track = report if math.isnan(moved.course_deg) else moved
            if vehicle:
                self._by_id.put(vehicle, track)
            if speed_kmh < _SLOWING_KMH and not math.isnan(track.course_deg):
                self._by_place.put(_square(report), _Course(*report[:3], track.course_deg))
            courses.append(track.course_deg)
        return np.array(courses)

    def _follow(self, report: _Course, vehicle: str, crawling: bool) -> _Course:
        """Updates the course once the vehicle is far enough from its stored position."""
        last = self._by_id.get(vehicle)
        if last is not None:
            east_m, north_m = _step_m(last, report)
            moved_m, elapsed_s = math.hypot(east_m, north_m), abs(report.time_s - last.time_s)
            # Ids collide: one that turns up far away is another vehicle.
            if (
                elapsed_s <= _MEMORY_S
                and moved_m <= 2 * _MOVED_AT_A_CRAWL_M + _TOP_SPEED_MPS * elapsed_s
            ):
                if (
                    moved_m < (_MOVED_AT_A_CRAWL_M if crawling else _MOVED_M)
                    or report.time_s <= last.time_s
                ):
                    return _Course(max(report.time_s, last.time_s), *last[1:])
                return _Course(*report[:3], math.degrees(math.atan2(east_m, north_m)) % 360)
        return _Course(*report[:3], self._course_seen_here(report) if crawling else math.nan)

    def _course_seen_here(self, report: _Course) -> float:
        east, north = _square(report)
        nearest_m, course_deg = _SAME_PLACE_M, math.nan
        for square in ((east + i, north + j) for i in (-1, 0, 1) for j in (-1, 0, 1)):
            seen = self._by_place.get(square)
            if seen and abs(report.time_s - seen.time_s) <= _SAME_MOMENT_S:
                distance_m = math.hypot(*_step_m(seen, report))
                if distance_m < nearest_m:
                    nearest_m, course_deg = distance_m, seen.course_deg
        return course_deg


def _step_m(start: _Course, end: _Course) -> tuple[float, float]:
    east_deg = (end.longitude - start.longitude + 180) % 360 - 180
    east_m = east_deg * math.cos(math.radians(end.latitude)) * _M_PER_DEGREE
    return east_m, (end.latitude - start.latitude) * _M_PER_DEGREE


def _square(report: _Course) -> tuple[int, int]:
    """About 10 m a side: a ten-thousandth of a degree, widened away from the equator."""
    width = math.cos(math.radians(round(report.latitude)))
    return math.floor(report.longitude * width * 1e4), math.floor(report.latitude * 1e4)
