"""The trained correction may improve a map, and may never make it unsafe."""

from dataclasses import replace

import numpy as np
import onnx
import pytest

from tests.helpers.surroundings import checkout_of_release
from tests.helpers.trips import ROAD, encoded, map_at, run, steady, stopping, together
from tests.helpers.unfamiliar_roads import UNFAMILIAR_ROADS
from wavegrid import Estimator, EstimatorSettings, WavegridError
from wavegrid.estimator.speeds import corrected_rows
from wavegrid.estimator.speeds.correction_calibrator import CorrectionCalibrator
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid_solver import correction

PLAIN = EstimatorSettings(correction=False)


def live_kmh(road, settings=None):
    maps = run(road.probes, segment=road.scenario.segment(), settings=settings).maps
    maps = [m for m in maps[:-1] if m.time_s > 120 and m.speed_kmh is not None]
    errors = [m.live_speed_kmh - road.truth[:, round(m.time_s / 5) - 1] for m in maps]
    return np.sqrt(np.nanmean(np.square(errors)))


def two_lanes(until_s):
    return together(steady(until_s, speed_kmh=115), steady(until_s, from_s=10, speed_kmh=95))


@pytest.fixture
def rogue(monkeypatch):
    """Puts in a network that adds so many km/h everywhere, and is sure of it."""

    def install(change_kmh):
        def network(layers, _):
            answer = np.ones((2, layers.shape[2], correction.SHOWN), np.float32)
            answer[0] = change_kmh
            return answer

        monkeypatch.setattr(corrected_rows, "open_network", lambda _: network)

    return install


def test_it_improves_on_the_plain_estimate():
    road = simulate(Scenario(1500, 25, 900, lanes=3, share=0.02, interval_s=3, seed=77))
    assert live_kmh(road) < 0.97 * live_kmh(road, PLAIN)


@pytest.mark.slow
@pytest.mark.parametrize("name", UNFAMILIAR_ROADS)
def test_an_unfamiliar_road_is_no_worse_for_it(name):
    road = simulate(UNFAMILIAR_ROADS[name])
    corrected_kmh, plain_kmh = live_kmh(road), live_kmh(road, PLAIN)
    print(f"{name}: {corrected_kmh:.2f} over {plain_kmh:.2f} is {corrected_kmh / plain_kmh:.3f}")
    assert corrected_kmh <= 1.02 * plain_kmh


@pytest.mark.parametrize("speed_kmh", [8, 15, 25])
def test_a_uniform_jam_stays_a_jam(speed_kmh):
    """The network is given uniform traffic at a higher speed, which must not reach the map."""
    probes = steady(700, speed_kmh=speed_kmh, headway_s=60, every_s=3)
    probes = probes[probes.time_s < 700]
    noise_kmh = np.random.default_rng(0).normal(0, 1.5, len(probes))
    maps = run(replace(probes, speed_kmh=probes.speed_kmh + noise_kmh)).maps[-40:]
    assert max(each.speed_kmh.max() for each in maps) < speed_kmh + 3
    assert min(each.slow_ahead.min() for each in maps) > 0.8
    assert {(q.back_m, q.front_m) for each in maps for q in each.queues} == {(0, 1000)}


def test_no_network_can_invent_a_queue_in_free_flow(rogue, monkeypatch):
    monkeypatch.setattr(CorrectionCalibrator, "share", 1.0)
    rogue(-80)
    maps = run(two_lanes(120)).maps
    assert min(m.speed_kmh.min() for m in maps) > 90


def test_no_network_can_smooth_away_a_standstill(rogue, monkeypatch):
    monkeypatch.setattr(CorrectionCalibrator, "share", 1.0)
    rogue(60)
    output = run(together(two_lanes(180), stopping("first", 200, 600, 260)))
    assert map_at(output, 235).live_speed_kmh[59] < 30


def test_a_segment_leans_away_from_a_network_that_later_vehicles_contradict(rogue, monkeypatch):
    road = simulate(Scenario(1000, 25, 900, seed=5))
    rogue(20)
    leaning_kmh = live_kmh(road)
    monkeypatch.setattr(CorrectionCalibrator, "share", 1.0)
    assert leaning_kmh < 0.7 * live_kmh(road)


@pytest.mark.parametrize("setting", [{"tick_s": 2}, {"wave_speed_kmh": -10}, {"window_s": 200}])
def test_it_is_off_outside_what_it_was_trained_for(setting):
    probes = together(steady(60), steady(60, from_s=10, speed_kmh=50))

    def messages(**settings):
        return encoded(run(probes, settings=EstimatorSettings(**settings)))

    assert messages(**setting) == messages(correction=False, **setting)
    assert messages() != messages(correction=False)


def test_it_may_be_switched_on_and_off_across_a_checkpoint():
    probes, estimator = steady(120), Estimator(ROAD)
    for settings, part in zip((PLAIN, None), (probes[:100], probes[100:]), strict=True):
        estimator.push(part)
        estimator = Estimator.restore(estimator.checkpoint(), ROAD, settings)
    assert estimator.flush().maps[-1].live_speed_kmh == pytest.approx(72, abs=1)


def test_a_model_of_format_2_is_given_its_nine_layers(tmp_path):
    """This one has a sigma of 9 km/h everywhere, which a new segment widens by a seventh."""
    weights = np.zeros((2, 9, correction.COLUMNS - correction.SHOWN + 1, 1), np.float32)
    weights[:, correction.ON_ROAD, 0, 0] = 0, 9
    model = onnx.parser.parse_model("""
        <ir_version: 8, opset_import: ["" : 17], metadata_props: ["wavegrid_correction" : "2"]>
        old (float[1, 9, 56, rows] layers, float[1, 3] traits) => (float[1, 2, rows, 40] answer) {
            by_column = Conv(layers, weights)
            answer = Transpose<perm = [0, 1, 3, 2]>(by_column)
        }
    """)
    model.graph.initializer.append(onnx.numpy_helper.from_array(weights, "weights"))
    onnx.save(model, tmp_path / "old.onnx")
    settings = EstimatorSettings(correction_model=tmp_path / "old.onnx")
    speed_map = map_at(run(steady(120), settings=settings), 100)
    assert speed_map.live_speed_kmh == pytest.approx(72, abs=1)
    assert speed_map.live_sigma_kmh == pytest.approx(10, abs=0.5)


def test_the_model_of_the_second_release_still_corrects(tmp_path):
    model = checkout_of_release("4250eec", tmp_path) / "solver/wavegrid_solver/correction.onnx"
    road = simulate(Scenario(1500, 25, 900, lanes=3, share=0.02, interval_s=3, seed=77))
    assert live_kmh(road, EstimatorSettings(correction_model=model)) < 0.97 * live_kmh(road, PLAIN)


def test_scaled_layers_are_those_of_a_road_with_scaled_speeds():
    random = np.random.default_rng(0)
    shapes = (13, 60), 13, (6, 13, 60), (2, 13)
    low_rank, background, sums, recent = (random.uniform(1, 90, n).astype("f4") for n in shapes)
    scaled = correction.scaled(correction.layers(low_rank, background, sums, recent, 44), 0.5)
    for speeds in (low_rank, background, sums[1::2], recent[0]):
        speeds *= 0.5
    wanted = correction.layers(low_rank, background, sums, recent, 44)
    np.testing.assert_allclose(scaled, wanted, atol=1e-4)


def spoiled(change):
    model = onnx.load(correction.SHIPPED)
    change(model)
    return model.SerializeToString()


def with_a_wild_head(model):
    bias = next(each for each in model.graph.initializer if each.name == "half.head.bias")
    bias.raw_data = np.full(bias.dims, 50, np.float16).tobytes()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (lambda: correction.SHIPPED.read_bytes()[:9000], "damaged"),
        (lambda: spoiled(lambda model: model.ClearField("metadata_props")), "not a correction"),
        (lambda: spoiled(with_a_wild_head), "absurd"),
    ],
)
def test_a_model_that_cannot_be_used_is_an_error_at_the_start(tmp_path, content, cause):
    model = tmp_path / "road.onnx"
    if content:
        model.write_bytes(content())
    with pytest.raises(WavegridError, match=rf"road\.onnx.*{cause}.*correction_model"):
        Estimator(ROAD, EstimatorSettings(correction_model=model))
