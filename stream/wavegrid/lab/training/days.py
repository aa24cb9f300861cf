"""Measured days to train on: I-24 MOTION as github.com/trafficwaves/ASMx has it, or your own."""

import csv
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read import read_probes
from wavegrid.lab.simulator.lanes import TICK_S, LaneSpeeds, read_lane_speeds
from wavegrid.model.errors import WavegridError
from wavegrid.model.plausibility import with_speeds
from wavegrid.model.probes import Probes
from wavegrid.model.units import KMH

CELL_M = 32.2
# The source's other days are kept for testing.
ASMX_DAYS = ("2024-07-08", "2024-07-09", "2024-07-11")
# From its data/README.md: cells of 0.02 miles by 4 s from 06:00, and traffic towards mile 58.7
_LANES, _STEP_S, _CELL_MILES, _FIRST_MILE, _LAST_MILE = (1, 2, 3, 4), 4, 0.02, 58.7, 62.7
_RADAR_S, _RADAR_DELAY_S = 30.0, 2.0
# The middle of a radar interval is this long before its time stamp, by comparison with the cameras.
_RADAR_STAMP_LAG_S = 45.0


class Day(NamedTuple):
    name: str
    lanes: LaneSpeeds
    radar: Probes


def read_days(folder: Path) -> list[Day]:
    """From a clone of ASMx, or from files NAME.npz, each with an optional NAME_radar.csv."""
    if (folder / "data" / "processed_data").is_dir():
        return [_from_asmx(folder / "data", name) for name in ASMX_DAYS]
    if not (files := sorted(folder.glob("*.npz"))):
        raise WavegridError(f"{folder} is no clone of trafficwaves/ASMx, and has no .npz files")
    days = []
    for file in files:
        radar = file.with_name(f"{file.stem}_radar.csv")
        stations = read_probes(radar, ReadOptions()).probes if radar.exists() else Probes.empty()
        stations = with_speeds(stations)
        days.append(Day(file.stem, read_lane_speeds(file, CELL_M), stations))
    return days


def _from_asmx(data: Path, name: str) -> Day:
    try:
        motion = data / "processed_data" / "motion"
        mph = np.array([np.load(motion / f"lane{lane}" / f"{name}.npy") for lane in _LANES])
        seconds = np.repeat(mph[:, ::-1], _STEP_S, axis=2)
        ticks = seconds[..., : int(seconds.shape[2] // TICK_S * TICK_S)]
        speed_kmh = KMH["mph"] * ticks.reshape(*mph.shape[:2], -1, int(TICK_S)).mean(axis=3)
        radar = _radar(data / "raw_data" / "rds" / f"{name}.csv", name)
    except (ValueError, KeyError, IndexError) as error:
        raise WavegridError(f"{data}: {name} is not as ASMx describes it: {error}") from None
    if not np.isfinite(speed_kmh).all():
        raise WavegridError(f"{data}: the speeds of {name} have gaps")
    return Day(name, LaneSpeeds(speed_kmh.astype(np.float32), CELL_M), radar)


def _radar(file: Path, name: str) -> Probes:
    """A station's speed is the space-mean speed: its lanes' harmonic mean, weighted by counts."""
    with file.open(newline="") as text:
        rows = list(csv.DictReader(text))

    def column(key: str) -> np.ndarray:
        return np.array([float(row[key] or "nan") for row in rows])

    mph, count = (
        np.array([column(f"lane{lane}_{what}") for lane in _LANES]) for what in ("speed", "volume")
    )
    count = np.nan_to_num(count) * (mph > 0)
    hours_per_mile = (count / np.where(mph > 0, mph, 1)).sum(axis=0)
    start = datetime.fromisoformat(f"{name}T06:00").replace(tzinfo=ZoneInfo("America/Chicago"))
    mile = column("milemarker")
    time_s = column("time_unix_fix") - start.timestamp() - _RADAR_STAMP_LAG_S
    stations = Probes.of(
        time_s,
        (_LAST_MILE - mile) / _CELL_MILES * CELL_M,
        KMH["mph"] * count.sum(axis=0) / np.maximum(hours_per_mile, 1e-9),
        [f"mm{each:.2f}" for each in mile],
        detector=True,
        arrival_s=time_s + _RADAR_S / 2 + _RADAR_DELAY_S,
        interval_s=_RADAR_S,
    )
    return stations[(count.sum(axis=0) > 0) & (mile >= _FIRST_MILE) & (mile <= _LAST_MILE)]
