"""Flow and density, from counts and the speed map."""

import numpy as np
import pytest

from tests.helpers.maps import map_of, road
from wavegrid import Estimator, Probes, Segment
from wavegrid.estimator.traffic.flow.traffic_flow import TrafficFlow, counts_among
from wavegrid.intake.files.read import read_probes
from wavegrid.lab.evaluation.variant import outputs
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.messages.outputs import Queue, SpeedMap

SEGMENT = Segment(id="a", length_m=2000, cell_m=10)


def counts(end_s, flows_vph, speed_kmh=100.0, interval_s=30):
    """`flows_vph` is by position."""
    same = np.ones(len(flows_vph))
    return Probes.of(
        same * (end_s - interval_s / 2),
        list(flows_vph),
        same * speed_kmh,
        list(flows_vph),
        detector=True,
        interval_s=interval_s,
        flow_vph=list(flows_vph.values()),
    )


def play(until_s, reports, row=lambda time_s: road(), *, trusted=True, **fields):
    """The maps by time. `reports` is asked every 30 s."""
    flow, maps = TrafficFlow(SEGMENT, EstimatorSettings()), {}
    for time_s in range(30, until_s + 5, 5):
        new = (time_s % 30 == 0 and reports(time_s)) or Probes.empty()
        flow.count(counts_among(new), new if trusted else Probes.empty())
        maps[time_s], _ = flow.update(map_of(row(time_s), time_s, **fields), [])
    return maps


def maps_of(probes, segment):
    return [each for output in outputs(Estimator(segment), probes) for each in output.maps]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_steady_traffic_has_its_count_everywhere_and_is_more_certain_past_the_station():
    last = play(300, lambda time_s: counts(time_s, {500: 3000}))[300]
    assert last.flow_vph == pytest.approx(3000, rel=0.03)
    assert last.density_vpkm == pytest.approx(30, rel=0.03)
    assert last.flow_sigma_vph[90] < last.flow_sigma_vph[10]
    read = SpeedMap.from_json(last.live_only().to_json())
    assert read.density_sigma_vpkm.tolist() == last.density_sigma_vpkm.tolist()


def test_a_rise_in_demand_travels_with_the_vehicles():
    maps = play(420, lambda time_s: counts(time_s, {200: 1200 if time_s <= 300 else 3600}))
    assert maps[330].flow_vph[60] > maps[330].flow_vph[-1] + 500
    assert maps[420].flow_vph[-1] > 3000


def test_a_ramp_between_two_stations_is_estimated():
    last = play(900, lambda time_s: counts(time_s, {300: 3000, 1700: 4000}))[900]
    assert last.flow_vph[[30, 170]] == pytest.approx([3000, 4000], rel=0.07)


def test_a_standstill_that_no_station_sees_holds_the_vehicles_that_went_in():
    # 3,600 an hour at 100 km/h run into 400 a kilometre, whose back moves at 2.75 m/s.
    def row(time_s):
        return road((1500 - 2.75 * max(time_s - 300, 0), 1500, 0))

    def reports(time_s):
        return counts(time_s, {200: 3600, 1800: 3600 * (time_s <= 300)})

    queue = Queue(id="q", back_m=840, front_m=1500, speed_kmh=0)
    last = play(540, reports, row, queues=[queue])[540]
    assert last.flow_vph[100] == 0
    assert last.queues[0].vehicles == pytest.approx(0.66 * 400, rel=0.3)


@pytest.mark.parametrize("flow_vph", [np.nan, -1, 1e9, np.inf])
def test_with_no_valid_count_there_is_no_flow(flow_vph):
    assert play(60, lambda time_s: counts(time_s, {500: flow_vph}))[60].flow_vph is None


def test_an_untrusted_station_or_a_count_with_no_interval_gives_no_flow():
    assert play(60, lambda t: counts(t, {500: 900}), trusted=False)[60].flow_vph is None
    assert play(60, lambda t: counts(t, {500: 900}, interval_s=0))[60].flow_vph is None


def test_when_the_counts_stop_sigma_grows_and_then_there_is_no_flow():
    maps = play(800, lambda time_s: time_s <= 120 and counts(time_s, {500: 3000}))
    assert (np.diff([maps[time_s].flow_sigma_vph[60] for time_s in (120, 400, 700)]) > 0).all()
    assert maps[800].flow_vph is maps[800].density_sigma_vpkm is None


def test_flow_goes_on_unchanged_from_a_checkpoint():
    segment = Segment(id="a", length_m=500, cell_m=50)
    first = Estimator(segment)
    first.push(Probes.join([counts(t, {100: 20 * t, 400: 900}, 80 + t / 30) for t in (30, 60, 90)]))
    second = Estimator.restore(first.checkpoint(), segment)
    one, other = (each.push(counts(120, {100: 700, 400: 900})).maps[-1] for each in (first, second))
    assert one.flow_vph == pytest.approx(other.flow_vph, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [{}, {"lanes": 3, "bottleneck": "blockage"}], ids=str)
def test_density_is_nearer_the_truth_than_interpolated_flow_over_speed(lanes):
    road = {"length_m": 3000, "cell_m": 25, "duration_s": 900, "interval_s": 3}
    run = simulate(Scenario(**road, **lanes, share=0.05, detector_spacing_m=1000))
    stations, middles_m = run.probes[run.probes.detector], run.raster.centres_m
    ours, plain, sigma = [], [], []
    for each in maps_of(run.probes, run.scenario.segment()):
        if 120 < each.time_s <= 900:
            known = stations[stations.end_s < each.time_s]
            newest = dict(sorted(dict(zip(known.position_m, known.flow_vph, strict=True)).items()))
            flow_vph = np.interp(middles_m, list(newest), list(newest.values()))
            truth = run.counted.density_vpkm[:, round(each.time_s / 5) - 1]
            ours.append(each.density_vpkm - truth)
            plain.append(flow_vph / np.maximum(each.live_speed_kmh, 5) - truth)
            sigma.append(each.density_sigma_vpkm)
    inside = np.mean(np.abs(ours) < 1.645 * np.array(sigma))
    print(f"density RMSE {rms(ours):.1f}, interpolated {rms(plain):.1f}, inside {inside:.0%}")
    assert rms(ours) < rms(plain)
    assert 0.75 < inside < 0.98


def test_on_i24_flow_at_stations_left_out_beats_interpolation(data):
    probes = read_probes(data / "i24_feeds" / "radar_thin.csv").probes
    places_m = np.unique(probes.position_m[probes.detector])
    left_out_m, kept_m = places_m[[1, 4, 7]], np.delete(places_m, [1, 4, 7])
    given = probes[~(probes.detector & np.isin(probes.position_m, left_out_m))]
    maps = maps_of(given, Segment(id="i24", length_m=6440, cell_m=32.2))
    ours, plain = [], []
    for start_s in range(300, 7200, 300):
        now = probes[probes.detector & (probes.time_s // 300 == start_s // 300)]
        counted = {at_m: now.flow_vph[now.position_m == at_m].mean() for at_m in places_m}
        truth = np.array([counted[at_m] for at_m in left_out_m])
        live = [each.flow_vph for each in maps if 0 < each.time_s - start_s <= 300]
        ours.append(np.mean(live, axis=0)[(left_out_m // 32.2).astype(int)] - truth)
        plain.append(np.interp(left_out_m, kept_m, [counted[at_m] for at_m in kept_m]) - truth)
    print(f"flow RMSE {rms(ours):.0f}, interpolated {rms(plain):.0f}")
    assert rms(ours) < rms(plain)
