"""Each lane's speeds over a stretch of road, simulated or measured."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from wavegrid.lab.simulator.following import JAM_SPACING_M
from wavegrid.model.errors import WavegridError
from wavegrid.model.plausibility import MAX_SPEED_KMH
from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.raster import Raster

TICK_S = 5.0
MAX_VALUES = 50_000_000
LANES_FILE = "lanes.npz"
_SPEED_RANGE = f"every speed must be from 0 to {MAX_SPEED_KMH:g} km/h"

# The growth of a lane's spacing with speed, for 2,100 vehicles an hour at 100 km/h.
_TIME_GAP_S = 1.44


class FlowAndDensity(NamedTuple):
    """The vehicles of all lanes as `[cell, tick]`: distance driven, and time spent, per area."""

    flow_vph: Floats
    density_vpkm: Floats


@dataclass(frozen=True, slots=True)
class LaneSpeeds:
    speed_kmh: NDArray[np.floating[Any]]
    """`[lane, cell, tick]` with no gaps: the speed at which a vehicle there would drive."""
    cell_m: float
    start_s: float = 0.0
    counted: FlowAndDensity | None = None
    """None for measured speeds."""

    @property
    def raster(self) -> Raster:
        _, cells, ticks = self.speed_kmh.shape
        return Raster(cells, self.cell_m, self.start_s, ticks, TICK_S)

    def mean_kmh(self) -> Floats:
        """Over the carriageway's vehicles, as `[cell, tick]`. A slow lane holds more of them."""
        return np.average(self.speed_kmh, axis=0, weights=density_per_m(self.speed_kmh))


def density_per_m(speed_kmh: NDArray[Any]) -> Floats:
    return 1 / (JAM_SPACING_M + _TIME_GAP_S / KMH_PER_MPS * speed_kmh.astype(np.float64))


def read_lane_speeds(path: Path, cell_m: float) -> LaneSpeeds:
    speed_kmh = read_lane_array(path)
    if np.isnan(speed_kmh).any():
        raise WavegridError(f"{path}: {_SPEED_RANGE}: fill the gaps")
    return LaneSpeeds(speed_kmh, cell_m)


def read_lane_array(path: Path) -> NDArray[np.float32]:
    """The array `speed_kmh` of an .npz file, with NaN where a lane is empty."""
    remedy = "write it with numpy.savez(FILE, speed_kmh=ARRAY), as [lane, cell, tick]"
    try:
        with path.open("rb") as raw, np.lib.npyio.NpzFile(raw) as file:
            if file.zip is None or file.zip.getinfo("speed_kmh.npy").file_size > 8 * MAX_VALUES:
                raise WavegridError(f"{path}: over {8 * MAX_VALUES:,} bytes unpacked: split it")
            speed_kmh = file["speed_kmh"]
    except (ValueError, KeyError, EOFError, MemoryError, BadZipFile):
        raise WavegridError(f"{path}: it has no array speed_kmh: {remedy}") from None
    shape, dtype = speed_kmh.shape, speed_kmh.dtype
    if len(shape) != 3 or dtype.kind not in "fiu" or not 0 < speed_kmh.size <= MAX_VALUES:
        raise WavegridError(
            f"{path}: holds {dtype} of shape {shape}: {remedy}, of at most {MAX_VALUES:,} numbers"
        )
    if ((speed_kmh < 0) | (speed_kmh > MAX_SPEED_KMH)).any():
        raise WavegridError(f"{path}: {_SPEED_RANGE}")
    return np.asarray(speed_kmh, np.float32)
