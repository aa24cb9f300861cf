"""`wavegrid replay --cut-m`. With -s, the test on I-24 prints its figures."""

import numpy as np
import pytest

from tests.helpers import corridor_scores as scores
from tests.helpers.files import as_csv, command, error_kmh, read_lines, save
from tests.helpers.serving import write_config
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.trips import steady, stopping, together
from wavegrid import KafkaSettings, Probes
from wavegrid.intake.files.read import read_probes

KAFKA = KafkaSettings(bootstrap_servers="127.0.0.1:1")
CUT = ("--length-m", 1000, "--cell-m", 10, "--cut-m", 405, "--margin-m", 200, "--no-picture")
# They stand from 480 m back to 330 m, across the first boundary.
JAM = together(steady(30), *(stopping(f"s{n}", 40 + 4 * n, 480 - 30 * n, 110) for n in range(6)))


def replayed(folder, probes, *flags):
    command("replay", save(folder, as_csv(probes)), "--out", folder / "out", *flags)
    return scores.read_corridor(folder / "out")


def test_a_cut_road_has_one_queue_across_its_boundary_and_rejects_a_row_once(tmp_path):
    bad = Probes.of([20, 21], [390, 5000], [-1, 50], "bad")
    joined = replayed(tmp_path, together(JAM, bad), *CUT)
    newest = joined[-1]
    assert (newest.segments, newest.starts_m) == (["road-1", "road-2", "road-3"], [0, 400, 800])
    assert [each.time_s for each in joined] == list(range(5, 115, 5))
    [queue] = newest.queues
    assert queue.back_m < 330 < 480 <= queue.front_m
    assert scores.queue_ids(joined) == 1
    rejected = read_lines(tmp_path / "out" / "rejected.jsonl")
    assert sorted(row["position_m"] for row in rejected) == [390, 5000]
    assert replayed(tmp_path, together(JAM, bad), *CUT, "--speed", 300)[-1].to_json() == (
        newest.to_json()
    )


def test_a_configured_road_keeps_its_posts_whether_it_is_cut_here_or_in_the_file(tmp_path):
    posts = {"unit": "km", "start": 8, "end": 7}
    whole = {"id": "n", "length_m": 1000, "cell_m": 10, "posts": posts}
    parts = [{"id": name, "length_m": 500, "cell_m": 10, "margin_m": 200} for name in "ab"]
    table = {"id": "n", "segments": ["a", "b"], "posts": posts}
    for config, flags in (
        (write_config(tmp_path, KAFKA, [whole]), ("--cut-m", 500)),
        (write_config(tmp_path, KAFKA, parts, corridors=[table]), ("--segment", "n")),
    ):
        [queue] = replayed(tmp_path, JAM, "--config", config, "--no-picture", *flags)[-1].queues
        assert queue.back_place.post == pytest.approx(8 - queue.back_m / 1000)


@pytest.mark.slow
@pytest.mark.parametrize("cut_m", ["0", "nan", "1e9", "1"])
def test_a_cut_that_cannot_be_gets_one_line(tmp_path, cut_m):
    flags = "--length-m", 9000, "--cut-m", cut_m, "--out", tmp_path / "out"
    done = run_wavegrid("replay", save(tmp_path, as_csv(JAM)), *flags)
    assert done.returncode == 1
    assert "--cut-m" in done.stderr.splitlines()[-1]


def test_i24_as_a_corridor_is_as_good_as_uncut(data, tmp_path):
    file, grid = data / "i24" / "probes_1hz.csv", ("--length-m", 6440, "--cell-m", 32.2)
    command("replay", file, *grid, "--no-picture", "--out", tmp_path / "whole")
    command("replay", file, *grid, "--no-picture", "--out", tmp_path / "cut", "--cut-m", 2254)
    check_i24(data, scores.read_corridor(tmp_path / "cut"), scores.read_live(tmp_path / "whole"))


def check_i24(data, joined, whole):
    truth = np.load(data / "i24" / "truth.npy")
    probes, seams_m = read_probes(data / "i24" / "probes_1hz.csv").probes, joined[0].starts_m[1:]
    fields = [scores.live_field(messages, truth.shape) for messages in (joined, whole)]
    holes = np.isnan(fields[0]) & ~np.isnan(fields[1])
    errors = [error_kmh(each, np.where(holes, np.nan, truth), probes, 32.2) for each in fields]
    steps = [
        scores.step_kmh(each, np.rint(np.divide(seams_m, 32.2)).astype(int)) for each in fields
    ]
    ids = scores.queue_ids(joined), scores.queue_ids(whole)
    cut_short = scores.cut_short(joined, whole, seams_m, beyond_m=150)
    error_s, inside = scores.trip_scores(joined, truth, 32.2)
    print(f"corridor, uncut: error {np.round(errors, 2)}, step {np.round(steps, 2)}, ids {ids}")
    print(f"{holes.mean():.2%} in holes; queues end at a boundary in {len(cut_short)} ticks")
    print(f"travel time: mean error {error_s:.1f} s, {inside:.1%} of trips inside the interval")
    assert holes.mean() < 0.05  # A segment is stale when no vehicle is on it for a minute.
    assert errors[0] <= 1.02 * errors[1]
    assert abs(steps[0] - steps[1]) <= 0.5
    assert ids[0] <= 1.25 * ids[1]
    assert error_s <= 60
    assert 0.85 <= inside <= 0.95
    assert cut_short == []
