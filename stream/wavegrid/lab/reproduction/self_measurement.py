"""Compares the accuracy that a segment measures for itself with the true one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wavegrid.estimator.estimator import Estimator
from wavegrid.estimator.traffic.accuracy.scoring import Z_90
from wavegrid.lab.evaluation.case import WARM_UP_S, Case
from wavegrid.lab.evaluation.variant import outputs

_PERIOD_S = 1800.0  # The published accuracy covers this long, just before each period ends.


class Comparison(NamedTuple):
    true_kmh: float
    measured_kmh: float
    true_inside_90: float
    measured_inside_90: float


def half_hours(case: Case) -> Iterator[Comparison]:
    """The live row's error over all cells. A half hour with too few vehicles is left out."""
    tick_s, errors, sigmas = case.raster.tick_s, [], []
    for output in outputs(Estimator(case.segment), case.probes.by_arrival()):
        for speed_map in output.maps:
            tick, speed_kmh = round(speed_map.time_s / tick_s) - 1, speed_map.live_speed_kmh
            if speed_kmh is not None and WARM_UP_S / tick_s <= tick < case.raster.ticks:
                errors.append(speed_kmh - case.truth[:, tick])
                sigmas.append(speed_map.live_sigma_kmh)
            if (speed_map.time_s + tick_s) % _PERIOD_S:
                continue
            own, error_kmh, sigma_kmh = speed_map.accuracy, np.array(errors), np.array(sigmas)
            errors, sigmas = [], []
            if own and own.error_kmh is not None and own.inside_90 is not None:
                inside = (np.abs(error_kmh) <= Z_90 * sigma_kmh)[~np.isnan(error_kmh)]
                true_kmh = float(np.sqrt(np.nanmean(error_kmh**2)))
                yield Comparison(true_kmh, own.error_kmh, float(inside.mean()), own.inside_90)
