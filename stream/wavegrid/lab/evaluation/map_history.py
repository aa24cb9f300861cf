"""The speeds that a method published for each tick of a case, at each age."""

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.output import Output
from wavegrid.lab.evaluation.warnings import Drives, Signs
from wavegrid.model.messages.outputs import Anomaly
from wavegrid.model.probes import Floats
from wavegrid_solver.raster import Raster

AGES_S = {"live": 0, "after_30s": 30, "settled": 120, "ahead_30s": -30, "ahead_60s": -60}
"""How long after a tick's end the map was published. A forecast has a negative age."""


class MapHistory:
    """Arrays are `[cell, tick]` on the raster, and NaN where nothing was published."""

    def __init__(self, raster: Raster, ticks: range, drives: Drives | None = None) -> None:
        self.raster = raster
        self.ticks = ticks
        """The ticks whose maps are kept."""
        shape = raster.cells, raster.ticks
        self.speed_kmh = {age: np.full(shape, np.nan, np.float32) for age in AGES_S}
        self.sigma_kmh = np.full(shape, np.nan, np.float32)
        self.travel_time_s = np.full((3, raster.ticks), np.nan)
        """Its value and the two ends of its interval."""
        self.anomalies: list[Anomaly] = []
        self.iterations: list[int] = []
        self.signs = Signs(drives.during(ticks), raster.tick_s, raster.start_s) if drives else None
        """None for a method that gives speeds alone."""

    def add_rows(self, tick: int, rows: Floats, live_row: int) -> None:
        """The map published at the end of this tick, as `[row, cell]`."""
        for age, age_s in AGES_S.items():
            back = round(age_s / self.raster.tick_s)
            if 0 <= tick - back < self.raster.ticks and 0 <= live_row - back < len(rows):
                self.speed_kmh[age][:, tick - back] = rows[live_row - back]

    def add_output(self, output: Output) -> None:
        self.anomalies += output.anomalies
        self.iterations += [solve.iterations for solve in output.solves]
        for speed_map in output.maps:
            tick = round((speed_map.time_s - self.raster.start_s) / self.raster.tick_s) - 1
            if self.signs:
                self.signs.add(speed_map)
            if speed_map.speed_kmh is None or tick not in self.ticks:
                continue
            self.add_rows(tick, speed_map.speed_kmh, speed_map.live_row)
            self.sigma_kmh[:, tick] = speed_map.live_sigma_kmh
            if speed_map.travel_time_s is not None:
                interval_s = speed_map.travel_time_interval_s or (np.nan, np.nan)
                self.travel_time_s[:, tick] = speed_map.travel_time_s, *interval_s

    def live_picture(self) -> NDArray[np.float32]:
        """The live rows, each held until the next that was kept."""
        tick = np.arange(self.raster.ticks)
        kept = tick - (tick - self.ticks.start) % self.ticks.step
        return self.speed_kmh["live"][:, np.where(kept < 0, tick, kept)]
