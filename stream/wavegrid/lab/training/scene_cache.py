"""The SUMO scenes to train on, and the folder that keeps them between runs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.lab.simulator.scenes import SCENE_KINDS, simulate_scene
from wavegrid.model.probes import Floats

FIRST_SEED = 100  # Scenes of lower seeds are kept for testing.


class TrainingScene(NamedTuple):
    reports: Floats
    """`[5, report]`: time, position, speed, the vehicle's number, and arrival time."""
    speed_kmh: NDArray[np.float16]
    """`[lane, cell, tick]`, NaN where a lane is empty."""
    mean_kmh: NDArray[np.float16]


def training_scene(number: int, cache: Path | None) -> TrainingScene:
    """The kinds take turns."""
    kind, seed = SCENE_KINDS[number % len(SCENE_KINDS)], FIRST_SEED + number // len(SCENE_KINDS)
    file = cache and cache / f"{kind}_{seed}.npz"
    if file and file.exists():
        with np.load(file) as saved:
            if set(saved) == set(TrainingScene._fields):
                return TrainingScene(**saved)
    run = simulate_scene(kind, seed)
    columns = run.probes.time_s, run.probes.position_m, run.probes.speed_kmh
    scene = TrainingScene(
        np.array([*columns, run.probes.vehicle_id, run.probes.arrival_s], float),
        run.lanes_kmh.round().astype(np.float16),
        run.mean_kmh.astype(np.float16),
    )
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(file, allow_pickle=False, **scene._asdict())
    return scene
