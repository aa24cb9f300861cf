import math

import pytest

from wavegrid.lab.bench import BenchOptions, sizing
from wavegrid.lab.bench.broker import run


@pytest.mark.broker
def test_the_broker_benchmark_measures_every_figure(broker):
    figures = run(BenchOptions(quick=True, kafka=broker))
    assert sum(figure.met is not None for figure in figures) == 1
    for figure in figures:
        if figure.unit in ("probes/s", ""):
            assert 0 < figure.value < math.inf, figure


@pytest.mark.broker
def test_the_sizing_finds_the_maps_on_the_brokers_disk(broker):
    value = {each.name: each.value for each in sizing.run(BenchOptions(quick=True, kafka=broker))}
    assert 0 < value["written to the broker's disk, maps"] < value["a map, before compression"]
    assert 0 < value["a backlog, two workers / one"] < math.inf
    assert 0 < value["kilometres that would fill a worker"] < math.inf
