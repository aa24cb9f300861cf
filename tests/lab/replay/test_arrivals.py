"""A file with an `arrival_s` column."""

import pytest

from tests.helpers.files import command, read_lines, save
from wavegrid import Estimator, Probes
from wavegrid.lab.replay.pace import paced
from wavegrid.model.errors import WavegridError

GRID = ("--length-m", 600, "--cell-m", 50, "--no-picture")


def replayed(folder, arrival_s):
    """Two cars for 30 s, in the order of their own times. `arrival_s(car, time_s)`."""
    rows = [
        f"{car},{1000 + second},{15 * second},54,{arrival_s(car, 1000 + second)}\n"
        for second in range(30)
        for car in "ab"
    ]
    file = save(folder, "vehicle_id,time_s,position_m,speed_kmh,arrival_s\n" + "".join(rows))
    printed = command("replay", file, "--out", folder / "out", *GRID)
    return read_lines(folder / "out" / "maps.jsonl"), printed


def test_it_is_replayed_in_order_of_arrival(tmp_path):
    maps, printed = replayed(tmp_path, lambda car, time_s: time_s + 2 if car == "a" else 1062)
    assert [each["time_s"] for each in maps] == list(range(1005, 1070, 5))
    assert [each["newest_probe_s"] for each in maps[1:4]] == [1007, 1012, 1017]
    assert "60 probes used" in printed
    assert "warning" not in printed


def test_a_feed_that_trails_by_more_than_the_window_gets_its_own_times_and_a_warning(tmp_path):
    maps, printed = replayed(tmp_path, lambda _, time_s: time_s + 3600)
    assert [each["time_s"] for each in maps] == list(range(1005, 1035, 5))
    assert "warning: 60 of 60 probes arrived over 600 s late" in printed


def test_reports_ahead_of_their_arrival_are_rejected_with_a_word_on_the_clock(tmp_path):
    _, printed = replayed(tmp_path, lambda car, time_s: time_s - 100 * (car == "b"))
    assert "30 future" in printed
    assert "check the clock" in printed
    with pytest.raises(WavegridError, match=r"60 future.*check the clock"):
        replayed(tmp_path, lambda _, time_s: time_s - 100)


@pytest.mark.parametrize(("interval_s", "warned"), [(300, False), (3600, True)])
def test_means_too_long_for_the_window_get_a_warning_with_the_remedy(tmp_path, interval_s, warned):
    rows = [f"{at_m},{interval_s / 2},{at_m},80,detector,{interval_s}\n" for at_m in (100, 400)]
    header = "vehicle_id,time_s,position_m,speed_kmh,source,interval_s\n"
    printed = command(
        "replay", save(tmp_path, header + "".join(rows)), "--out", tmp_path / "o", *GRID
    )
    assert ("raise estimator.window_s" in printed) == warned


def test_the_pace_is_that_of_the_arrivals():
    probes, waits_s = Probes.of([0, 1, 2], [0] * 3, [9] * 3, arrival_s=[30, 30, 90]), []
    batches = paced(probes, 2, clock=lambda: 0.0, sleep=waits_s.append)
    assert ([len(batch) for batch in batches], waits_s) == ([2, 1], [0, 30])


@pytest.mark.parametrize("flags", [(), ("--cut-m", 500)])
def test_a_folder_s_maps_are_marked_and_each_fault_of_the_feed_is_warned_of_once(
    flags, tmp_path, monkeypatch
):
    monkeypatch.setattr(Estimator, "suspected_unit", "mph")
    rows = [f"{second + 20},{5 * second},18,a,{second}\n" for second in range(200)]
    file = save(tmp_path, "time_s,position_m,speed_kmh,vehicle_id,arrival_s\n" + "".join(rows))
    warnings = command("replay", file, "--out", tmp_path / "out", "--no-picture", *flags)
    assert warnings.count("dated 20 s after their arrival") == warnings.count("in mph") == 1
    for name in ["maps.jsonl"] + ["corridors.jsonl"] * bool(flags):
        assert {each["replay"] for each in read_lines(tmp_path / "out" / name)} == {True}
