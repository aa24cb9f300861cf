import json
import os
import subprocess
from contextlib import suppress

import numpy as np
import pytest

from deploy.local_broker import claim_port
from tests.helpers.broker import read_topic
from tests.helpers.files import as_csv, command, read_lines, save, traffic
from tests.helpers.serving import write_config
from tests.helpers.surroundings import WAVEGRID, run_wavegrid
from wavegrid import Estimator, EstimatorSettings, Probes, Segment
from wavegrid.intake.files.extent import fit_segment
from wavegrid.lab.replay.picture import MAX_COLUMNS, Picture
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.errors import WavegridError

CLEAN = as_csv(traffic())
GRID = ("--length-m", 600, "--cell-m", 10, "--no-picture")


def replayed(folder, text, *flags):
    output = command("replay", save(folder, text), "--out", folder / "out", *flags)
    return read_lines(folder / "out" / "maps.jsonl"), output


def test_the_folder_holds_what_the_estimator_publishes_and_a_picture(tmp_path):
    maps, output = replayed(tmp_path, CLEAN, "--length-m", 600, "--cell-m", 10, "--segment", "a")
    estimator = Estimator(Segment(id="a", length_m=600, cell_m=10))
    expected = estimator.push(traffic()).maps + estimator.flush().maps
    assert maps == [json.loads(each.to_json()) | {"replay": True} for each in expected]
    assert f"{len(traffic())} probes used" in output
    assert f"Wrote {len(maps)} maps" in output
    assert (tmp_path / "out" / "picture.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "out" / "anomalies.jsonl").read_text() == ""
    assert (tmp_path / "out" / "queues.jsonl").exists()


def test_pacing_does_not_change_the_maps(tmp_path):
    assert (
        replayed(tmp_path, CLEAN, *GRID, "--speed", 300)[0] == replayed(tmp_path, CLEAN, *GRID)[0]
    )


def test_each_method_gives_its_own_maps(tmp_path):
    methods = ("wavegrid", "paper", "asm")
    last = [replayed(tmp_path, CLEAN, *GRID, "--method", name)[0][-1] for name in methods]
    assert len({json.dumps(each["speed_kmh"]) for each in last}) == 3


def test_bad_rows_are_listed_with_their_lines_and_change_no_map(tmp_path):
    header, rows = CLEAN.split("\n", 1)
    bad = ["x,9,5,NaN", "x,9,inf,50", "x,9,5,-3", "x,9,5,900", "x,9,7000,50", "x,soon,5,50", "x,9"]
    maps, output = replayed(tmp_path, "\n".join([header, *bad, rows]), *GRID)
    rejected = read_lines(tmp_path / "out" / "rejected.jsonl")
    assert {row["line"]: row["reason"] for row in rejected} == {
        2: "no_speed",
        3: "bad_position",
        4: "negative_speed",
        5: "absurd_speed",
        6: "off_segment",
        7: "bad_time",
        8: "wrong_number_of_fields",
    }
    assert all(f"1 {row['reason']}" in output for row in rejected)
    assert maps == replayed(tmp_path, CLEAN, *GRID)[0]


def test_one_row_dated_2099_changes_neither_the_maps_nor_the_picture(tmp_path):
    maps, _ = replayed(tmp_path, CLEAN + "x,4070908800,5,50\n")
    assert [row["reason"] for row in read_lines(tmp_path / "out" / "rejected.jsonl")] == ["future"]
    assert maps == replayed(tmp_path, CLEAN, "--no-picture")[0]
    probes = Probes.join([traffic(), Probes.of(4070908800, 5, 50)])
    picture = Picture(probes, Segment(id="a", length_m=600, cell_m=10), EstimatorSettings())
    assert picture.raster.ticks == len(maps)


def test_a_gap_of_years_is_jumped(tmp_path):
    maps, _ = replayed(tmp_path, as_csv(Probes.join([traffic(), traffic(start_s=1e8)])), *GRID)
    assert len(maps) < 200
    assert maps[-1]["status"] == "live"
    assert maps[-1]["time_s"] > 1e8


def test_the_picture_of_a_month_is_no_larger_than_that_of_a_day():
    times_s = np.arange(0, 30 * 86_400, 600.0)
    probes = Probes.of(times_s, np.ones(len(times_s)), np.ones(len(times_s)))
    picture = Picture(probes, Segment(id="a", length_m=600, cell_m=3), EstimatorSettings())
    assert picture.speed_kmh.shape[1] <= MAX_COLUMNS
    assert picture.raster.ticks * picture.raster.tick_s >= times_s[-1]


def test_the_picture_holds_each_tick_as_last_revised():
    segment, settings = Segment(id="a", length_m=600, cell_m=10), EstimatorSettings()
    picture, estimator = Picture(traffic(), segment, settings), Estimator(segment)
    picture.add(estimator.push(traffic()))
    picture.add(last := estimator.flush())
    assert np.isfinite(picture.speed_kmh).all()
    np.testing.assert_allclose(picture.speed_kmh[:, -25:].T, last.maps[-1].speed_kmh[:25], 1e-6)


@pytest.mark.parametrize("stray_m", [1100, 40_000, 1e300, -1e9])
def test_one_absurd_position_does_not_set_the_extent(stray_m):
    position_m = traffic().position_m
    segment = fit_segment(np.append(position_m, stray_m))
    assert segment == fit_segment(position_m)
    assert position_m.max() < segment.length_m <= position_m.max() + segment.cell_m


def test_distant_detectors_all_count_in_the_extent():
    assert fit_segment(np.tile([0.0, 400, 5000], 20), cell_m=100).length_m == 5100
    assert fit_segment(np.array([1250.0, 1250, 1750]), cell_m=100).length_m == 1800


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--cell-m", 0), "--cell-m"),
        (("--length-m", -5), "--length-m"),
        (("--length-m", "nan"), "--length-m"),
        (("--length-m", 40_000, "--cell-m", 0.1), "raise cell_m"),
        (("--origin-m", -200_000), "--origin-m"),
        (("--length-m", 100, "--origin-m", -5000), "no probe is usable"),
        (("--share", 5), "--share"),
    ],
)
def test_a_flag_that_cannot_work_is_named(tmp_path, flags, message):
    with pytest.raises(WavegridError, match=message):
        replayed(tmp_path, CLEAN, *flags)
    assert not (tmp_path / "out").exists()


def test_the_input_is_never_overwritten(tmp_path):
    path = save(tmp_path, CLEAN, "maps.jsonl")
    (tmp_path / "link").symlink_to(path)
    for arguments in [
        ("replay", tmp_path / "link", "--out", tmp_path),
        ("inspect", path, "--out", tmp_path / "link"),
    ]:
        with pytest.raises(WavegridError, match="would be overwritten"):
            command(*arguments)
    with path.open() as file:
        assert "overwritten" in run_wavegrid("inspect", "-", "--out", path, stdin=file).stderr
    assert path.read_text() == CLEAN


def test_a_configuration_gives_the_segment_the_settings_and_the_hashing(tmp_path):
    config = write_config(
        tmp_path,
        KafkaSettings(bootstrap_servers="127.0.0.1:1"),
        [{"id": name, "length_m": 500, "cell_m": 20} for name in "ab"],
        estimator={"forecast_rows": 2},
        privacy={"vehicle_id_key": {"file": str(save(tmp_path, "k" * 20, "key"))}},
    )
    maps, _ = replayed(tmp_path, CLEAN, "--config", config, "--segment", "b", "--no-picture")
    assert (maps[-1]["segment"], np.shape(maps[-1]["speed_kmh"])) == ("b", (27, 25))
    rejected = read_lines(tmp_path / "out" / "rejected.jsonl")
    assert {row["vehicle_id"][:5] for row in rejected} == {"anon-"}
    with pytest.raises(WavegridError, match=r"give --segment .*: a, b"):
        replayed(tmp_path, CLEAN, "--config", config)


@pytest.mark.parametrize(
    ("text", "message"), [(None, "No such file"), ("time_s,position_m\n1,2\n", "speed_kmh")]
)
def test_a_mistake_is_one_line_and_a_failure(tmp_path, text, message):
    path = save(tmp_path, text) if text else tmp_path / "missing.csv"
    done = run_wavegrid("replay", path, "--out", tmp_path / "out")
    assert done.returncode == 1
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1


def test_a_terminal_gets_a_progress_bar(tmp_path):
    terminal, its_end = os.openpty()
    call = [*WAVEGRID, "replay", save(tmp_path, CLEAN), "--out", tmp_path / "out", "--no-picture"]
    shown = b""
    with subprocess.Popen(call, stderr=its_end, env=os.environ | {"TERM": "xterm"}):
        os.close(its_end)
        with suppress(OSError):
            while data := os.read(terminal, 4096):
                shown += data
    os.close(terminal)
    assert b"Replaying" in shown
    assert b"100%" in shown


def test_a_broker_that_does_not_answer_is_named(tmp_path):
    kafka = KafkaSettings(bootstrap_servers=f"127.0.0.1:{claim_port()}", connect_timeout_s=0.5)
    with pytest.raises(WavegridError, match=kafka.bootstrap_servers):
        command("replay", save(tmp_path, CLEAN), "--config", write_config(tmp_path, kafka))


@pytest.mark.broker
def test_onto_kafka_go_the_same_values_in_the_same_order_between_two_flushes(
    tmp_path, kafka_settings
):
    probes = traffic()
    probes = Probes.of(
        probes.time_s, probes.position_m / 7, probes.speed_kmh / 7, probes.vehicle_id
    )
    config = write_config(tmp_path, kafka_settings)
    command("replay", save(tmp_path, as_csv(probes)), "--config", config, "--speed", "max")
    first, *batches, last = read_topic(kafka_settings, kafka_settings.topics.probes)
    assert first == last == {"segment": "us101", "control": "flush"}
    for name in ("time_s", "position_m", "speed_kmh", "vehicle_id"):
        assert [value for each in batches for value in each[name]] == getattr(probes, name).tolist()
