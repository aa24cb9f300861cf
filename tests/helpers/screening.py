"""Drives the screen alone, which is quick, since nothing is solved."""

from typing import NamedTuple

import numpy as np

from wavegrid import Probes
from wavegrid.estimator import checkpoint
from wavegrid.estimator.columns import concatenate
from wavegrid.estimator.screening.results import Finding, Reports
from wavegrid.estimator.screening.screen import Screen, ScreenState
from wavegrid.estimator.serializer import from_plain, to_plain
from wavegrid.estimator.timing.deduplicator import source_key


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
    screen, results = Screen(5), []
    for tick in range(int(ticks.min()), int(ticks.max()) + 16):
        results.append(screen.take(probes[ticks == tick], 5.0 * tick + 5, surroundings))
        if restoring and tick % 7 == 0:
            state, screen = (
                checkpoint.unpack(checkpoint.pack(to_plain(screen.snapshot(1)))),
                Screen(5),
            )
            screen.restore(from_plain(ScreenState, state))
    assert not results[-1].provisional.source.size
    return Outcome(
        sorted((found.kind, found.vehicle_id) for each in results for found in each.findings),
        concatenate(*(each.accepted for each in results)),
        Probes.join([each.trusted for each in results]),
        [found for each in results for found in each.findings],
    )


def driving(name, start_s, every_s, slow_kmh=100, *, leaves=False):
    """At 100 km/h, but for `slow_kmh` from 1,600 to 1,900 m."""
    position_m = np.arange(0.0, 1900 if leaves else 3000)
    speed_kmh = np.interp(position_m, [1450, 1600, 1900, 2100], [100, slow_kmh, slow_kmh, 100])
    passed_s = np.cumsum(3.6 / speed_kmh)
    time_s = np.arange(start_s * 7 % every_s, passed_s[-1], every_s)
    columns = (np.interp(time_s, passed_s, column) for column in (position_m, speed_kmh))
    return Probes.of(start_s + time_s, *columns, name)
