"""Drives the screen alone, which is quick, since nothing is solved."""

from collections import namedtuple
from typing import NamedTuple

import numpy as np

from wavegrid import Probes
from wavegrid.estimator import checkpoint
from wavegrid.estimator.screening.results import Finding
from wavegrid.estimator.screening.screen import Screen
from wavegrid.estimator.timing.deduplicator import source_key

Reports = namedtuple(
    "Reports", "time_s position_m speed_kmh weight confirmed source fixed interval_s"
)


class Outcome(NamedTuple):
    named: list[tuple[str, str]]
    accepted: Reports
    trusted: Probes
    """What the map and the queues were given on arrival."""
    findings: list[Finding]

    def of(self, name):
        return self.accepted.time_s[self.accepted.source == source_key(name)]


def screened(probes, arrival_s=None, *, restoring=False, surroundings=lambda *_: None):
    ticks = (probes.time_s if arrival_s is None else arrival_s) // 5
    screen, verdicts = Screen(5), []
    for tick in range(int(ticks.min()), int(ticks.max()) + 16):
        verdicts.append(screen.take(probes[ticks == tick], 5.0 * tick + 5, surroundings))
        if restoring and tick % 7 == 0:
            state, screen = checkpoint.unpack(checkpoint.pack(screen.state(1))), Screen(5)
            screen.load(state)
    assert not verdicts[-1].provisional.size
    return Outcome(
        sorted((found.kind, found.vehicle_id) for each in verdicts for found in each.findings),
        Reports(*np.hstack([each.accepted for each in verdicts])),
        Probes.join([each.trusted for each in verdicts]),
        [found for each in verdicts for found in each.findings],
    )


def driving(name, start_s, every_s, slow_kmh=100, *, leaves=False):
    """At 100 km/h, but for `slow_kmh` from 1,600 to 1,900 m."""
    position_m = np.arange(0.0, 1900 if leaves else 3000)
    speed_kmh = np.interp(position_m, [1450, 1600, 1900, 2100], [100, slow_kmh, slow_kmh, 100])
    passed_s = np.cumsum(3.6 / speed_kmh)
    time_s = np.arange(start_s * 7 % every_s, passed_s[-1], every_s)
    columns = (np.interp(time_s, passed_s, column) for column in (position_m, speed_kmh))
    return Probes.of(start_s + time_s, *columns, name)
