"""Slow vehicles that appear in mid-road, where others pass at speed and nobody else is slow.

Such a vehicle is on a ramp or beside the road, or it is spoofed. Its reports are left out until
it joins the flow, or other evidence shows a queue there.
"""

from dataclasses import dataclass, field

import numpy as np

from wavegrid.estimator.screening.quality_flags import APPEARED, UNRELIABLE, QualityFlags
from wavegrid.estimator.screening.recent_reports import LONGEST_STEP_S, RecentReports, VehicleIds
from wavegrid.estimator.screening.spoofing.groups import Groups, Member
from wavegrid.estimator.screening.tracks import NEAR_M, SLOW_KMH, Points, Trajectories
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.compiled import Indices, jit

RECENT_S = 60.0  # Older traffic is weak evidence about a place.
# A vehicle that drives in first reports within this distance of the entry, plus one of its steps.
_ENTRY_M, _FAST_MPS = 150.0, 40.0
# An id that ends and an id that begins within this time and distance may be one vehicle.
_HANDOVER_S, _HANDOVER_M = 20.0, 40.0
# So many that crawled for this long and then vanished are named. A ramp's vehicles drive on.
_GROUP, _STAYED_S = 3, 15.0
_VANISHED_AFTER_S = 20.0
_FLOWING_FROM_S, _FLOWING_TO_S = 10.0, 40.0  # A feed with no report this long ago has just resumed.
MEMORY_S, MAX_VEHICLES = 300.0, 200


@dataclass(slots=True)
class _Vehicle:
    name: str
    first_s: float
    first_m: float
    first_kmh: float
    last_s: float
    last_m: float
    seen_s: float
    passing_kmh: float = 0.0
    """Of the traffic that went by. 0 while there has been none."""
    named: bool = False

    def leads_to(self, other: "_Vehicle") -> bool:
        soon = 0 < other.first_s - self.last_s <= _HANDOVER_S / 2
        return soon and abs(other.first_m - self.last_m) <= _HANDOVER_M


@dataclass(slots=True)
class AppearedVehicles:
    vehicles: dict[int, _Vehicle] = field(default_factory=dict)

    def review(
        self,
        recent: RecentReports,
        names: VehicleIds,
        flags: QualityFlags,
        trajectories: Trajectories,
        now_s: float,
    ) -> Trajectories:
        """Marks their reports, and returns the trajectories without them."""
        points = trajectories.points
        for row in _first_seen_slow(points, now_s):
            source = points.source.item(row)
            _, time_s, position_m, speed_kmh, _ = (column.item(row) for column in points)
            if len(self.vehicles) < MAX_VEHICLES and source in names:
                first = names[source], time_s, position_m, speed_kmh
                self.vehicles.setdefault(source, _Vehicle(*first, time_s, position_m, now_s))
        if not self.vehicles:
            return trajectories

        others, left_out = trajectories.without(list(self.vehicles)), []
        for source, vehicle in list(self.vehicles.items()):
            own = np.flatnonzero(points.source == source)
            if now_s - vehicle.seen_s > MEMORY_S:
                del self.vehicles[source]
            elif len(own) and now_s - points.arrived_s[own[-1]] <= LONGEST_STEP_S:
                _, vehicle.last_s, vehicle.last_m, last_kmh, vehicle.seen_s = (
                    column.item(own[-1]) for column in points
                )
                step_s = _longest_step_s(
                    points, own[:-1] if len(own) > 1 else trajectories.free_rows
                )
                drove_in = (
                    vehicle.first_m <= points.position_m.min() + _ENTRY_M + _FAST_MPS * step_s
                )
                if (
                    last_kmh > SLOW_KMH
                    or drove_in
                    or _continues_another(vehicle, others.points, now_s - step_s)
                    or _in_a_queue(vehicle, others.points, recent, flags)
                ):
                    del self.vehicles[source]
                elif passing_kmh := others.passing_kmh(vehicle.last_m, vehicle.last_s - RECENT_S):
                    vehicle.passing_kmh = passing_kmh
                    flags[recent.source == source] |= APPEARED
                    left_out.append(source)
        return trajectories.without(left_out)

    def report_vanished(self, groups: Groups, now_s: float) -> None:
        vehicles = self.vehicles.values()
        vanished = [
            each
            for each in vehicles
            if each.passing_kmh
            and each.last_s - each.first_s >= _STAYED_S
            and now_s - each.seen_s >= _VANISHED_AFTER_S
            and not any(each.leads_to(other) or other.leads_to(each) for other in vehicles)
        ]
        for each in vanished if len(vanished) >= _GROUP else ():
            if not each.named:
                each.named, report = True, (each.first_s, each.first_m, each.first_kmh)
                groups.add("appeared", Member(each.name, *report, each.passing_kmh))


@jit
def _first_seen_slow(points: Points, now_s: float) -> list[int]:
    """The first points of the vehicles that are new and slow, unless the feed has just resumed."""
    source, _, _, speed_kmh, arrived_s = points
    flowing = False
    for each_s in arrived_s:
        flowing |= _FLOWING_FROM_S < now_s - each_s <= _FLOWING_TO_S
    return [
        row
        for row in range(len(source) * flowing)
        if arrived_s[row] == now_s
        and speed_kmh[row] <= SLOW_KMH
        and (row == 0 or source[row - 1] != source[row])
    ]


def _longest_step_s(points: Points, starts: Indices) -> float:
    return float((points.time_s[starts + 1] - points.time_s[starts]).max(initial=0.0))


def _continues_another(vehicle: _Vehicle, others: Points, silent_since_s: float) -> bool:
    """Another id fell silent just before, at a place from which it would have come here."""
    last = np.flatnonzero(np.diff(others.source, append=-1))
    gap_s, gap_m = vehicle.first_s - others.time_s[last], vehicle.first_m - others.position_m[last]
    reach_m = gap_s * others.speed_kmh[last] / KMH_PER_MPS + _HANDOVER_M
    leads_here = (gap_s > 0) & (gap_s <= _HANDOVER_S) & (gap_m >= -_HANDOVER_M) & (gap_m <= reach_m)
    return bool((leads_here & (others.arrived_s[last] < silent_since_s)).any())


def _in_a_queue(
    vehicle: _Vehicle, others: Points, recent: RecentReports, flags: QualityFlags
) -> bool:
    """A vehicle that came out of the flow, or a detector, is slow there too."""
    slow = recent.detector & (recent.speed_kmh <= SLOW_KMH) & (flags & UNRELIABLE == 0)
    if (np.abs(recent.position_m[slow] - vehicle.last_m) <= 2 * NEAR_M).any():
        return True
    return others.any_slow_near(vehicle.last_m, vehicle.last_s - RECENT_S)
