"""A road on which every vehicle reports ten times a second, downsampled and whole."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.trips import anonymous, run, together, trip
from wavegrid import Estimator
from wavegrid.estimator.timing import downsampling
from wavegrid.estimator.timing.deduplicator import Deduplicator
from wavegrid.lab.simulator import Scenario, simulate
from wavegrid.lab.simulator.scenario import Faults
from wavegrid_solver.grid import ObliqueGrid

BUSY = Scenario(1000, 25, 360, lanes=3, share=1.0, interval_s=0.1, seed=7)
CROWD = together(*(trip(f"v{n}", n / 100, 36, every_s=0.1, length_m=45) for n in range(50)))


def kept(probes):
    return Deduplicator(5.0, ObliqueGrid(0, 1000, 10, 5.0, -18.0, True).lattice).drop(probes, 0)[0]


def downsampled_and_whole(simulation, monkeypatch):
    segment = simulation.scenario.segment()
    downsampled = run(simulation.probes, segment=segment)
    monkeypatch.setattr(downsampling, "BUSY_ROWS", np.inf)
    return downsampled, run(simulation.probes, segment=segment)


def test_a_busy_tick_keeps_a_few_reports_of_every_vehicle():
    each = Counter(kept(CROWD).vehicle_id)
    assert len(each) == 50
    assert 4 <= min(each.values()) <= max(each.values()) <= 9


@pytest.mark.parametrize(
    "probes", [CROWD[:2000], anonymous(CROWD), replace(CROWD, detector=CROWD.time_s >= 0)]
)
def test_a_quieter_tick_reports_with_no_id_and_detectors_are_kept_whole(probes):
    assert len(kept(probes)) == len(probes)


def test_a_report_that_differs_is_kept():
    rows = np.arange(700, 1500, 101)
    probes = replace(CROWD, speed_kmh=CROWD.speed_kmh.copy(), origin=np.arange(len(CROWD)))
    probes.speed_kmh[rows] = 20
    assert set(rows) <= set(kept(probes).origin)


def test_what_is_passed_over_counts_as_used_and_not_as_repeated():
    estimator = Estimator(BUSY.segment())
    estimator.push(together(CROWD, CROWD[:7]))
    estimator.flush()
    assert (estimator.counts["used"], estimator.counts["repeated"]) == (len(CROWD), 7)


def test_the_live_map_is_about_as_good_and_leans_no_way(monkeypatch):
    simulation = simulate(BUSY)
    downsampled, whole = (
        np.array([each.live_speed_kmh for each in output.maps[4:70]]) - simulation.truth.T[4:70]
        for output in downsampled_and_whole(simulation, monkeypatch)
    )
    assert np.sqrt(np.mean(downsampled**2)) < 1.05 * np.sqrt(np.mean(whole**2))
    assert 0 < abs(downsampled.mean() - whole.mean()) < 0.15


def test_every_kind_of_fault_is_still_named(monkeypatch):
    faults = Faults(spikes=20, stuck=2, scaled=2, replayed=4, cloned=12)
    downsampled, whole = (
        Counter(each.cause or each.kind for each in output.anomalies)
        for output in downsampled_and_whole(simulate(replace(BUSY, faults=faults)), monkeypatch)
    )
    for kind in ("too_slow", "too_fast", "inconsistent", "replayed", "lockstep"):
        assert downsampled[kind] >= 0.9 * whole[kind] > 0, kind
