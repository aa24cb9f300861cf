from itertools import count
from types import SimpleNamespace

import pytest

from wavegrid.estimator import steps


@pytest.fixture
def slow_ticks(monkeypatch):
    """Every step seems to take a second, so a task works one segment at a time."""
    monkeypatch.setattr(steps, "time", SimpleNamespace(perf_counter=count().__next__))


@pytest.fixture
def instant_ticks(monkeypatch):
    monkeypatch.setattr(steps, "time", SimpleNamespace(perf_counter=lambda: 0.0))
