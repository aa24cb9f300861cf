"""The replay's space-time picture, gathered from the maps in bounded memory."""

import math
from pathlib import Path

import numpy as np

from wavegrid.estimator.output import Output
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import Anomaly, SpeedMap
from wavegrid.model.plausibility import keep_plausible
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver.raster import Raster

MAX_COLUMNS = 3000
MAX_ROWS = 1000
MAX_MARKS = 2000
LONGEST_GAP_S = 3600.0
"""Where the data has a longer gap, the picture shows the stretch with the most probes."""


class Picture:
    """Collects each tick's speeds from the last map that covered it."""

    def __init__(
        self, probes: Probes, road: Segment | Corridor, settings: EstimatorSettings
    ) -> None:
        road = road if isinstance(road, Corridor) else Corridor(road.id, (road,))
        segment = road.as_segment()
        self._starts_m = dict(zip((each.id for each in road.segments), road.edges_m, strict=False))
        probes = keep_plausible(probes, segment)[0]
        self._probes = probes[_busiest_stretch(probes.time_s)]
        self.whole = len(self._probes) == len(probes)
        self._tick_s = settings.tick_s
        times_s = self._probes.time_s if len(probes) else np.zeros(1)
        self._first = int(times_s[0] // self._tick_s)
        self._ticks = int(times_s[-1] // self._tick_s) + 1 - self._first
        self._tick_step = math.ceil(self._ticks / MAX_COLUMNS)
        self._cell_step = math.ceil(segment.cells / MAX_ROWS)
        self.raster = Raster(
            cells=math.ceil(segment.cells / self._cell_step),
            cell_m=segment.cell_m * self._cell_step,
            start_s=self._first * self._tick_s,
            ticks=math.ceil(self._ticks / self._tick_step),
            tick_s=self._tick_s * self._tick_step,
        )
        self.speed_kmh = np.full((self.raster.cells, self.raster.ticks), np.nan, np.float32)
        self._sampled_m = (np.arange(0, segment.cells, self._cell_step) + 0.5) * segment.cell_m
        self._sampled_m = np.minimum(self._sampled_m, segment.length_m - 1e-6)
        self._anomalies: list[Anomaly] = []

    def add(self, output: Output) -> None:
        for speed_map in output.maps:
            self._paint(speed_map)
        for anomaly in output.anomalies[: MAX_MARKS - len(self._anomalies)]:
            position_m = self._starts_m[anomaly.segment] + anomaly.position_m
            self._anomalies.append(anomaly.model_copy(update={"position_m": position_m}))

    def _paint(self, speed_map: SpeedMap) -> None:
        if speed_map.speed_kmh is None:
            return
        oldest = round(speed_map.start_s / self._tick_s) - self._first
        ticks = oldest + np.arange(speed_map.live_row + 1)
        rows = np.flatnonzero((ticks >= 0) & (ticks < self._ticks) & (ticks % self._tick_step == 0))
        along_m = self._sampled_m - self._starts_m[speed_map.segment]
        own = np.flatnonzero((along_m >= 0) & (along_m < speed_map.length_m))
        cells = (along_m[own] // speed_map.cell_m).astype(np.intp)
        painted = speed_map.speed_kmh[rows].take(cells, axis=1, mode="clip")
        self.speed_kmh[np.ix_(own, ticks[rows] // self._tick_step)] = painted.T

    def save(self, path: Path) -> None:
        from wavegrid.lab.pictures import space_time_picture

        space_time_picture(
            path,
            self.raster,
            estimate=self.speed_kmh,
            probes=self._probes,
            anomalies=self._anomalies,
            probes_title="Probes" if self.whole else "Probes (the busiest stretch of the file)",
        )


def _busiest_stretch(time_s: Floats) -> slice:
    edges = np.concatenate(
        [[0], np.flatnonzero(np.diff(time_s) > LONGEST_GAP_S) + 1, [len(time_s)]]
    )
    busiest = int(np.argmax(np.diff(edges)))
    return slice(int(edges[busiest]), int(edges[busiest + 1]))
