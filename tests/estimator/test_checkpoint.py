import zlib
from dataclasses import replace

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers.surroundings import RELEASED
from tests.helpers.trips import ROAD, anonymous, run, steady, together, trip
from wavegrid import CheckpointError, Estimator, EstimatorSettings, Output, Probes, Segment
from wavegrid.estimator import checkpoint
from wavegrid.lab.simulator import SOME_FAULTS, Scenario, simulate


@pytest.mark.parametrize("ids", [True, False])
def test_restoring_again_and_again_gives_the_same_maps_and_anomalies(ids):
    scenario = Scenario(length_m=1000, duration_s=900, faults=SOME_FAULTS)
    segment, probes = scenario.segment("road"), simulate(scenario).probes
    probes = probes if ids else anonymous(probes)
    estimator, output = Estimator(segment), Output()
    for chunk in probes.chunks(len(probes) // 20):
        output.extend(estimator.push(chunk))
        estimator = Estimator.restore(estimator.checkpoint(), segment)
    output.extend(estimator.flush())

    unbroken = run(probes, segment=segment)
    assert [m.id for m in output.maps] == [m.id for m in unbroken.maps]
    assert len(unbroken.anomalies) >= 5
    assert [a.id for a in output.anomalies] == [a.id for a in unbroken.anomalies]
    gaps = [a.speed_kmh - b.speed_kmh for a, b in zip(output.maps, unbroken.maps, strict=True)]
    assert np.sqrt(np.mean(np.square(gaps))) < 0.15


@pytest.mark.parametrize("dtype", ["<i2", ">u2", "<f2", "<f8", "?"])
@pytest.mark.parametrize("shape", [(1,), (0, 3), (70, 50)])
def test_an_array_comes_back_exactly(dtype, shape):
    array = np.random.default_rng(0).integers(-30_000, 30_000, shape).astype(dtype).T
    back = checkpoint.unpack(checkpoint.pack({"array": array}))["array"]
    np.testing.assert_array_equal(back, array, strict=True)
    assert back.flags.writeable


def before_the_checkpoint():
    stuck = trip("stuck", 80)
    probes = together(steady(200), replace(stuck, speed_kmh=0 * stuck.speed_kmh))
    return probes[probes.time_s < 103], probes[probes.time_s >= 103]


def test_a_checkpoint_of_format_1_still_opens():
    """The file holds the first half of `before_the_checkpoint`, as the first release wrote it."""
    data = (RELEASED / "checkpoint_format_1.bin").read_bytes()
    estimator = Estimator.restore(data, ROAD)
    output = estimator.push(before_the_checkpoint()[1])
    assert output.maps[0].time_s == 105
    assert output.maps[0].speed_kmh == pytest.approx(72, abs=1)
    assert output.anomalies == []  # The stuck sensor was named before it, and is still kept out.


def test_a_very_busy_segment_still_fits():
    segment, random = Segment(id="long", length_m=20_000, cell_m=50), np.random.default_rng(0)
    time_s = np.sort(random.uniform(0, 12, 90_000))
    vehicle = random.integers(0, 900, len(time_s))
    position_m = vehicle * 20 + time_s * 20 + random.normal(50, 1, len(time_s))
    estimator = Estimator(segment)
    estimator.push(Probes.of(time_s, position_m, random.normal(72, 1, len(time_s)), vehicle))
    data = estimator.checkpoint()
    assert len(data) <= checkpoint.MAX_BYTES
    (last,) = Estimator.restore(data, segment).flush().maps
    assert last.live_speed_kmh == pytest.approx(72, abs=3)


def test_a_full_checkpoint_keeps_every_vehicle_and_each_slow_report_and_counts_the_rest():
    """300 vehicles at 10 Hz on 3 km. In its last report, every tenth is braking hard."""
    segment, random = Segment(id="busy", length_m=3000, cell_m=25), np.random.default_rng(0)
    step, vehicle = np.divmod(np.arange(300 * 309), 300)
    time_s = step / 10 + random.uniform(0, 0.1, 300)[vehicle]
    position_m = vehicle * 8 + time_s * 18 + random.normal(5, 1, len(step))
    braking = (step == step[-1]) & (vehicle % 10 == 1)
    speed_kmh = np.where(braking, 35, random.normal(65, 1, len(step)))
    estimator = Estimator(segment)
    estimator.push(Probes.of(time_s, position_m, speed_kmh, vehicle))
    data = estimator.checkpoint()
    kept = Probes(**checkpoint.unpack(data)["pending"])
    restored = Estimator.restore(data, segment)
    restored.flush()
    assert len(data) <= checkpoint.MAX_BYTES
    assert restored.counts["rejected:checkpoint_full"] > 0
    counts = estimator.counts + restored.counts
    assert counts["used"] + counts["rejected:checkpoint_full"] == len(step)
    assert len(set(kept.vehicle_id)) == 300
    assert np.count_nonzero(kept.speed_kmh == 35) == 30
    assert not restored.counts["downsampled_checkpoints"]


@pytest.mark.parametrize(
    ("segment", "settings", "cause"),
    [
        (ROAD.model_copy(update={"length_m": 900}), None, "length_m = 1000.0, not 900"),
        (ROAD, EstimatorSettings(tick_s=2), "tick_s"),
        (ROAD, EstimatorSettings(wave_speed_kmh=-15), "wave_speed_kmh"),
    ],
)
def test_a_checkpoint_for_another_grid_is_refused(segment, settings, cause):
    with pytest.raises(CheckpointError, match=cause):
        Estimator.restore(Estimator(ROAD).checkpoint(), segment, settings)


def test_formats_2_and_3_open():
    """They differ only in their compression."""
    data = (RELEASED / "checkpoint_format_1.bin").read_bytes()
    older = data[:4] + b"\2" + data[5:]
    data = data[:4] + b"\3" + data[5:10] + zstandard.compress(zlib.decompress(data[10:]))
    assert Estimator.restore(older, ROAD).checkpoint() == Estimator.restore(data, ROAD).checkpoint()


def test_one_changed_byte_in_a_checkpoint_is_noticed():
    estimator = Estimator(ROAD)
    estimator.push(steady(60))
    data = bytearray(estimator.checkpoint())
    data[len(data) // 2] ^= 1
    with pytest.raises(CheckpointError, match="damaged"):
        Estimator.restore(bytes(data), ROAD)


def test_a_checkpoint_of_a_newer_format_is_refused():
    data = Estimator(ROAD).checkpoint()
    with pytest.raises(CheckpointError, match="format 99"):
        Estimator.restore(data[:4] + bytes([99]) + data[5:], ROAD)


@given(st.integers(0, 400), st.binary(max_size=20))
def test_a_damaged_checkpoint_is_refused(length, tail):
    data = Estimator(ROAD).checkpoint()
    for damaged in (data[:length] + tail, data[:10] + zstandard.compress(tail)):
        with pytest.raises(CheckpointError):
            Estimator.restore(damaged, ROAD)
