"""Builds the published cases. docs/explanation/accuracy.md describes them and credits the data."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wavegrid.lab.evaluation.case import Case
from wavegrid.lab.evaluation.trips import find_trips
from wavegrid.lab.evaluation.warnings import drives
from wavegrid.lab.simulator import Feed, drive
from wavegrid.lab.simulator.lanes import TICK_S, LaneSpeeds
from wavegrid.lab.simulator.scenes import CELL_M, simulate_scene
from wavegrid.lab.training.days import _from_asmx
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Floats, Probes
from wavegrid.model.units import KMH_PER_MPS
from wavegrid_solver.raster import Raster

ASMX, TW_LSMC, FREE_TSE = "trafficwaves/ASMx", "heyang49/TW-LSMC", "toruseo/FreeTSE"
KMD = "Allan-Avila/Highway-Traffic-Dynamics-KMD-Code"

_SCENE_SEEDS = (1, 2, 3)  # Training uses seeds from 100 up.
_I24_DAY, _I24_TICKS = "2024-07-10", 1440  # 06:00 to 08:00, on a day that training does not use
_FOOT_M = 0.3048
# The trips and the field of all lanes have different origins. These offsets fit them best.
_FIELD_CELLS, _FIELD_TICKS, _TRIPS_LATER_S, _TRIPS_FURTHER_M = (
    slice(13, 104),
    slice(192, 360),
    2,
    3.75,
)
_NEW_TRIP_BACK_M = 5.0


def clone(clones: Path, repository: str) -> Path:
    folder = clones / repository.partition("/")[2]
    if not folder.is_dir():
        raise WavegridError(f"{folder} is missing: git clone https://github.com/{repository} there")
    return folder


@cache
def scenes(kind: str) -> list[Case]:
    runs = (simulate_scene(kind, seed) for seed in _SCENE_SEEDS)
    return [_case(run.probes, run.mean_kmh, CELL_M, run.lanes_kmh) for run in runs]


def i24(clones: Path, headway_s: float, delay_s: float = 0.0) -> list[Case]:
    """Synthetic vehicles, driven through the measured speeds of four lanes."""
    day = _from_asmx(clone(clones, ASMX) / "data", _I24_DAY).lanes
    lanes = LaneSpeeds(day.speed_kmh[..., :_I24_TICKS], day.cell_m)
    feed = Feed(headway_s=headway_s, interval_s=3, lag_s=2, gps_m=3, delay_s=delay_s)
    return [_case(drive(lanes, feed), lanes.mean_kmh(), lanes.cell_m, lanes.speed_kmh)]


def us101_one_lane(clones: Path) -> list[Case]:
    """The paper's own sample of 5% of the vehicles."""
    data = clone(clones, TW_LSMC) / "data"
    vehicle, time_s, position_m, speed_kmh = _read(data / "5%_trajectory.csv", 4).T
    truth_kmh = _read(data / "rec_GT_mat.npy", 207).T
    return [_case(Probes.of(time_s, position_m, speed_kmh, vehicle), truth_kmh, 3.0)]


def us101_all_lanes(clones: Path) -> list[Case]:
    """The source has the trips of about 10% of the vehicles. Each case has half of them."""
    trips = _read(clone(clones, FREE_TSE) / "dat" / "ngsim_sampled_trajectories.csv", 3)
    field_fps = _read(clone(clones, KMD) / "NGSIM_US101_Velocity_Data.txt", 540)
    truth_kmh = field_fps[_FIELD_CELLS, _FIELD_TICKS] * _FOOT_M * KMH_PER_MPS
    time_s, position_m, speed_mps = trips.T
    # The file has no ids: it lists one trip after another, at 1 Hz.
    starts = ~np.isclose(np.diff(time_s), 1) | (np.diff(position_m) < -_NEW_TRIP_BACK_M)
    trip = np.concatenate([[0], starts.cumsum()])
    probes = Probes.of(
        time_s + _TRIPS_LATER_S, position_m + _TRIPS_FURTHER_M, speed_mps * KMH_PER_MPS, trip
    )
    return [_case(probes[trip % 2 == half], truth_kmh, 20 * _FOOT_M) for half in (0, 1)]


def _read(file: Path, columns: int) -> Floats:
    try:
        if file.suffix == ".npy":
            table = np.load(file)
        else:
            is_csv = file.suffix == ".csv"
            table = np.loadtxt(file, delimiter="," if is_csv else None, skiprows=int(is_csv))
        if table.ndim != 2 or table.shape[1] != columns:
            raise ValueError(f"it does not have {columns} columns")
    except (ValueError, EOFError) as error:
        raise WavegridError(f"{file}: {error}: check out the commit in the manual") from None
    return np.asarray(table, np.float64)


def _case(
    probes: Probes, truth_kmh: Floats, cell_m: float, lanes_kmh: NDArray[Any] | None = None
) -> Case:
    cells, ticks = truth_kmh.shape
    segment = Segment(id="road", length_m=round(cells * cell_m, 3), cell_m=cell_m)
    probes = probes[(probes.position_m < segment.length_m) & (probes.time_s < ticks * TICK_S)]
    return Case(
        segment,
        Raster(cells, cell_m, 0.0, ticks, TICK_S),
        probes.by_time(),
        truth_kmh,
        find_trips(probes, segment.length_m),
        own_drives=None if lanes_kmh is None else drives(lanes_kmh, cell_m),
    )
