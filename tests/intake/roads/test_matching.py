import numpy as np
import pytest
from pyproj import Geod

from tests.helpers.files import bend, bend_vertices, degrees
from wavegrid.intake.roads.bounded_cache import BoundedCache
from wavegrid.intake.roads.fixes import Fixes
from wavegrid.intake.roads.matcher import CROSSING, OFF_ROAD, WRONG_WAY, MapMatcher
from wavegrid.model.centre_line import CentreLine

ROAD = CentreLine.through(bend_vertices(1000))
ONCOMING = CentreLine.through(bend_vertices(1000, aside_m=-12)[::-1])


def fixes(position_m, aside_m=0.0, turn_deg=0.0, speed_kmh=72.0, name="a", start_s=0):
    """A report a second, on the bend."""
    east_m, north_m, heading_deg = bend(np.atleast_1d(position_m), aside_m)
    longitude, latitude = degrees(east_m, north_m)
    rows = np.arange(len(east_m))
    ids = np.full(len(rows), name, object)
    speeds, headings = speed_kmh + 0.0 * rows, (heading_deg + turn_deg) % 360
    return Fixes(start_s + 1.0 * rows, latitude, longitude, speeds, headings, ids, rows)


def standing(position_m, **place):
    """A minute of GPS noise, with a heading that is nothing else."""
    rng = np.random.default_rng(1)
    place["aside_m"] = place.get("aside_m", 0) + rng.normal(0, 0.7, 60)
    noisy_m = position_m + rng.normal(0, 2, 60)
    return fixes(noisy_m, turn_deg=rng.uniform(0, 360, 60), speed_kmh=0, start_s=5, **place)


@pytest.mark.parametrize("aside_m", [-9, 0, 9])
def test_the_position_along_a_curve_is_right_in_every_lane(aside_m):
    position_m = np.linspace(1, 999, 500)
    matches = MapMatcher([ROAD]).match(fixes(position_m, aside_m))
    assert (matches.line == 0).all()
    assert matches.position_m == pytest.approx(position_m, abs=0.3)


@pytest.mark.parametrize("start", [(-111, 41), (179, -17), (20, 78)])
def test_there_is_no_scale_error_over_600_km_anywhere(start):
    earth, along_m = Geod(ellps="WGS84"), np.linspace(10, 599_990, 50)
    line = CentreLine.through([start, earth.fwd(*start, 80, 600_000)[:2]])
    ones = np.ones(50)
    longitude, latitude, back_deg = earth.fwd(start[0] * ones, start[1] * ones, 80 * ones, along_m)
    reports = Fixes(
        ones, latitude, longitude, 90 * ones, back_deg + 180, np.full(50, "", object), ones
    )
    assert MapMatcher([line]).match(reports).position_m == pytest.approx(along_m, abs=0.01)


@pytest.mark.parametrize(
    ("other", "verdict"),
    [
        (fixes(500, -12, turn_deg=180), WRONG_WAY),
        (fixes(500, turn_deg=90), CROSSING),
        (fixes(500, turn_deg=-60), CROSSING),
        (fixes(500, aside_m=22), OFF_ROAD),
        (fixes(-5), OFF_ROAD),
        (fixes(1005), OFF_ROAD),
    ],
)
def test_oncoming_crossing_and_frontage_traffic_stays_out(other, verdict):
    assert MapMatcher([ROAD]).match(other).line == [verdict]


def test_heading_picks_the_carriageway_even_where_the_other_is_nearer():
    matcher = MapMatcher([ROAD, ONCOMING])
    assert matcher.match(fixes(500, -9)).line == [0]
    assert matcher.match(fixes(500, -3, turn_deg=180)).line == [1]


@pytest.mark.parametrize("name", ["a", "rotated", ""])
def test_a_stopped_vehicle_stays_on_the_carriageway_that_it_came_along(name):
    for turn_deg, aside_m, lines, expected in [
        (0, 11, [ROAD], 0),
        (0, -8, [ROAD, ONCOMING], 0),
        (180, -8, [ROAD], WRONG_WAY),
        (90, 0, [ROAD], CROSSING),
    ]:
        matcher = MapMatcher(lines)
        matcher.match(fixes(499, aside_m, turn_deg, speed_kmh=12))
        assert set(matcher.match(standing(500, aside_m=aside_m, name=name)).line) == {expected}


def test_a_vehicle_first_seen_at_a_standstill_is_placed_by_distance_alone():
    assert set(MapMatcher([ROAD, ONCOMING]).match(standing(500, aside_m=3)).line) == {0}
    assert set(MapMatcher([ROAD]).match(standing(500, aside_m=-13)).line) == {OFF_ROAD}


def test_an_id_that_turns_up_far_away_is_another_vehicle():
    matcher = MapMatcher([ROAD])
    matcher.match(fixes(990, -12, turn_deg=180))
    assert set(matcher.match(standing(100)).line) == {0}


def test_with_no_heading_the_movement_gives_the_direction():
    along_m = np.arange(100.0, 900, 20)
    assert set(MapMatcher([ROAD]).match(fixes(along_m, -8, np.nan)).line) == {0}
    assert set(MapMatcher([ROAD]).match(fixes(along_m[::-1], -8, np.nan)).line[1:]) == {WRONG_WAY}


def test_a_line_is_called_backward_only_if_next_to_nothing_goes_its_way():
    matcher = MapMatcher([ROAD])
    matcher.match(fixes(np.arange(100, 200), turn_deg=180))
    assert matcher.backward_lines() == [0]
    matcher.match(fixes(np.arange(100, 130)))
    assert matcher.backward_lines() == []


def test_what_is_remembered_is_bounded_and_recent():
    recent = BoundedCache(10)
    for number in range(1, 1000):
        recent.put(number, number)
    assert len(recent) <= 20
    assert [recent.get(number) for number in (1, 990, 999)] == [None, 990, 999]


def test_a_service_road_stays_out_when_gps_error_brings_it_within_reach():
    position_m, aside_m = np.arange(100, 170, 7), np.array([19, 17, 14, 12, 11, 13, 16, 14, 12, 13])
    beside = fixes(position_m, aside_m, speed_kmh=25)
    matcher = MapMatcher([ROAD])
    assert [matcher.match(beside[row : row + 1]).line[0] for row in range(10)] == [OFF_ROAD] * 10
    assert (MapMatcher([ROAD]).match(beside).line == OFF_ROAD).all()


@pytest.mark.parametrize(("speed_kmh", "joins_at"), [(25, 9), (90, 2)])
def test_a_vehicle_from_a_ramp_is_matched_once_it_has_joined(speed_kmh, joins_at):
    aside_m = np.array([20, 17, 14, 12, 9, 5, 2, 1, 1, 0, 0, 12])
    merging = fixes(np.arange(100, 220, 10), aside_m, speed_kmh=speed_kmh)
    expected = [OFF_ROAD] * joins_at + [0] * (len(aside_m) - joins_at)
    assert MapMatcher([ROAD]).match(merging).line.tolist() == expected


def test_a_vehicle_that_takes_a_ramp_has_left_though_gps_error_brings_it_back():
    aside_m = np.array([6, 9, 13, 18, 21, 21, 21, 21, 20, 14, 13, 18])
    leaving = fixes(np.arange(100, 220, 10), aside_m, speed_kmh=36)
    assert MapMatcher([ROAD]).match(leaving).line.tolist() == [0] * 3 + [OFF_ROAD] * 9


def test_a_queue_in_the_outer_lane_is_not_lost_to_a_stray_fix():
    aside_m = np.array([9, 12, 16, 17, 13, 12, 16, 13])
    matches = MapMatcher([ROAD]).match(fixes(np.arange(100, 124, 3), aside_m, speed_kmh=11))
    assert ((matches.line == 0) == (aside_m < 15)).all()
