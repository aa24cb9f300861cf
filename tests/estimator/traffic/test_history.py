"""The usual travel time, and which bottlenecks are usual."""

import numpy as np
import pytest

from tests.helpers.archives import archive
from tests.helpers.incidents import DAY_S, MONDAY_S, PLACE_M, ROAD, SEGMENT, moved, staged
from tests.helpers.trips import steady
from wavegrid import Estimator, EstimatorSettings, Segment, SpeedMap, WavegridError
from wavegrid.estimator.serializer import to_plain
from wavegrid.estimator.traffic.corridor.joiner import CorridorJoiner
from wavegrid.estimator.traffic.history.road_history import RoadHistory
from wavegrid.lab.archived_history import histories_from_archive
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.settings import Settings

SHORT = Segment(id="road", length_m=1000, cell_m=100)


def drive(history, day, speed_kmh, hour=8, bottleneck_kmh=None):
    """Returns the usual travel time that the day began with."""
    time_s = MONDAY_S + day * DAY_S + 3600 * hour + 60
    history.move_to(time_s)
    row = np.full((1, 10), float(speed_kmh))
    grid = {"start_s": time_s - 5, "tick_s": 5, "cell_m": 100, "length_m": 1000}
    fields = {"status": "live", "valid_until_s": time_s + 15, "speed_kmh": row, "sigma_kmh": row}
    history.add_map(SpeedMap(segment="road", id="", time_s=time_s, **grid, **fields))
    if bottleneck_kmh:
        history.add_bottleneck(time_s, 100, bottleneck_kmh)
    return history.travel_time_s


def new_history(**settings):
    return RoadHistory(SHORT, EstimatorSettings(**settings))


def test_one_bad_day_is_ignored_and_a_lasting_change_is_followed_within_a_week():
    history = new_history()
    weekdays = [day for day in range(21) if day % 7 < 5]
    speeds_kmh = [100, 100, 100, 10, 100, 100, 100, 100, 100, 50, 50, 50, 50, 50, 50]
    usual_s = [drive(history, *each) for each in zip(weekdays, speeds_kmh, strict=True)]
    assert usual_s == [None, *[36] * 11, 72, 72, 72]


def test_weekends_and_hours_are_apart_and_a_gap_loses_nothing():
    history = new_history()
    assert [drive(history, 4, 50), drive(history, 4, 90, 12), drive(history, 5, 100)] == [None] * 3
    assert [drive(history, 70, 1), drive(history, 70, 1, 12), drive(history, 76, 1)] == [72, 40, 36]


def test_the_time_of_day_is_local_through_a_change_of_the_clocks():
    history = new_history(time_zone="america/chicago")
    drive(history, 0, 50, hour=13)
    assert [drive(history, 154, 100, hour=13), drive(history, 154, 100, hour=14)] == [None, 72]


def test_an_unknown_time_zone_is_named():
    with pytest.raises(ValueError, match='"Mars/Olympus" is not a known time zone'):
        Segment(**ROAD, time_zone="Mars/Olympus")


def test_a_bottleneck_is_usual_at_its_place_and_severity_until_a_week_without_it():
    history, usual = new_history(), []
    for day in range(11):
        drive(history, day, 100, bottleneck_kmh=30 if day < 3 else None)
        usual.append(history.is_usual(150, 0, 28))
        if day == 2:
            assert (history.is_usual(950, 0, 28), history.is_usual(150, 0, 10)) == (False, False)
    assert usual == [None, None, *[True] * 7, False, False]


def test_it_takes_under_5_kb_a_kilometre_even_during_a_replay():
    estimator = Estimator(SHORT)
    estimator.histories.at(0, replay=True, has_data=True)
    states = to_plain(estimator.histories.snapshot()).values()
    sizes = [each.nbytes for state in states for each in state.values() if hasattr(each, "nbytes")]
    assert 3000 < sum(sizes) < 4500


def test_a_silent_road_has_a_usual_travel_time_after_a_flush_a_restart_and_an_old_replay():
    estimator = Estimator(SHORT)
    for day, speed_kmh in ((7, 72), (0, 20)):
        estimator.push(moved(steady(120, speed_kmh=speed_kmh), MONDAY_S + day * DAY_S))
        estimator.flush()
    estimator = Estimator.restore(estimator.checkpoint(), SHORT)
    estimator.advance(MONDAY_S + 10 * DAY_S)
    [speed_map] = estimator.advance(MONDAY_S + 10 * DAY_S + 6).maps
    assert (speed_map.status, speed_map.travel_time_s) == ("no_data", None)
    assert speed_map.usual_travel_time_s == pytest.approx(50, abs=2)

    joiner = CorridorJoiner(Corridor("both", (SHORT, SHORT.model_copy(update={"id": "next"}))))
    joiner.offer(speed_map)
    joiner.offer(speed_map.model_copy(update={"segment": "next"}))
    [joined] = joiner.due(np.inf)
    assert (joined.status, joined.travel_time_s) == ("no_data", None)
    assert joined.usual_travel_time_s == 2 * speed_map.usual_travel_time_s


def test_an_archive_fills_the_history_but_its_replays_do_not(tmp_path):
    days = [moved(staged("bottleneck"), MONDAY_S + day * DAY_S) for day in range(3)]
    maps = [each for probes in days[:2] for each in Estimator(SEGMENT).push(probes).maps]
    settings = Settings(kafka={"bootstrap_servers": "unused:1"}, segments=[ROAD])
    archive(tmp_path / "replay", *(each.model_copy(update={"replay": True}) for each in maps[:50]))
    with pytest.raises(WavegridError, match="no live maps"):
        histories_from_archive(tmp_path / "replay", settings)

    archive(tmp_path / "live", *maps)
    estimator = Estimator(SEGMENT)
    assert estimator.histories.adopt(histories_from_archive(tmp_path / "live", settings)["road"])
    output = estimator.push(days[2])
    assert 110 < output.maps[0].usual_travel_time_s < 600
    assert output.incidents[0].position_m == pytest.approx(PLACE_M, abs=200)
    assert output.incidents[0].usual is True
