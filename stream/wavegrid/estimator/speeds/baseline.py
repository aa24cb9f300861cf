"""The methods that wavegrid is compared with, run cold on each window of unscreened reports."""

import numpy as np

from wavegrid.estimator.screening.results import Finding, Screened
from wavegrid.estimator.speeds.method import Estimate
from wavegrid.estimator.steps import Steps
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver.raster import Raster

MAX_REPORTS = 500_000


def baseline_speeds(probes: Probes, raster: Raster, settings: EstimatorSettings) -> Floats:
    """`[cell, tick]` by the paper's method or by one of the smoothing methods."""
    from wavegrid_solver.baselines.asm import asm_speeds
    from wavegrid_solver.baselines.paper import paper_speeds
    from wavegrid_solver.baselines.psm import psm_speeds
    from wavegrid_solver.baselines.sd_asm import sd_asm_speeds

    columns = (probes.time_s, probes.position_m, probes.speed_kmh)
    if settings.method == "paper":
        speed_kmh = paper_speeds(*columns, raster, wave_speed_kmh=settings.wave_speed_kmh)
    elif settings.method == "psm":
        speed_kmh = psm_speeds(*columns, raster, wave_speed_kmh=settings.wave_speed_kmh)
    else:
        speed_kmh = (sd_asm_speeds if settings.method == "sd-asm" else asm_speeds)(
            *columns,
            raster,
            space_m=settings.asm_space_m,
            time_width_s=settings.asm_time_s,
            wave_speed_kmh=settings.wave_speed_kmh,
        )
    return np.maximum(speed_kmh, 0.0, dtype=np.float64)


class Baseline:
    """None of them names false reports or has a sigma: the spread of the window stands in."""

    def __init__(self, segment: Segment, settings: EstimatorSettings) -> None:
        self._segment, self._settings = segment, settings
        self._window = Probes.empty()

    @property
    def newest_probe_s(self) -> float | None:
        return float(self._window.time_s.max()) if len(self._window) else None

    @property
    def suspected_unit(self) -> str | None:
        return None  # It screens nothing.

    def take(self, tick: int, probes: Probes) -> Screened:
        oldest_s = (tick + 1) * self._settings.tick_s - self._settings.window_s
        window = Probes.join([self._window, probes])
        self._window = window[window.time_s >= oldest_s][-MAX_REPORTS:]
        return Screened(probes)

    def estimate(self, tick: int, *, solve: bool) -> Steps[Estimate]:
        segment, settings = self._segment, self._settings
        start_s = (tick - settings.history_rows) * settings.tick_s
        raster = Raster(segment.cells, segment.cell_m, start_s, settings.rows, settings.tick_s)
        speed_kmh = np.ascontiguousarray(baseline_speeds(self._window, raster, settings).T)
        if not np.isfinite(speed_kmh).all():
            raise FloatingPointError("a map is not finite")
        yield
        sigma_kmh = max(float(self._window.speed_kmh.std()), 1.0)
        spread_kmh = np.full(speed_kmh.shape, round(sigma_kmh, 1))
        return Estimate(speed_kmh.round(1), spread_kmh, settings.wave_speed_kmh)

    def finish(self) -> list[Finding]:
        return []

    def restart(self) -> None:
        """Every solve is cold already."""

    def snapshot(self, stride: int) -> Probes:
        return self._window[::stride]

    def restore(self, state: Probes) -> None:
        self._window = state
