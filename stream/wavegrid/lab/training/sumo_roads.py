"""Lane speeds from SUMO, whose driver models are independent of our simulator's."""

import re

import numpy as np
from scipy.ndimage import gaussian_filter1d

from wavegrid.lab.simulator.lanes import TICK_S, LaneSpeeds
from wavegrid.lab.simulator.sumo import floating_car_data
from wavegrid.model.units import KMH_PER_MPS

CELL_M = 25.0
_APPROACH_M, _WARM_UP_S = 200, 300
_SAMPLE = re.compile(
    rb'<timestep time="([\d.]+)"| x="([\d.]+)" y="(-?[\d.]+)"[^>]* speed="([\d.]+)"'
)
_LANE_M = 3.2


def sumo_lanes(length_m: float, duration_s: float, random: np.random.Generator) -> LaneSpeeds:
    """A straight road that ends in a lane drop or a slow stretch, under a demand that varies."""
    lanes, free_mps = int(random.integers(2, 5)), random.uniform(70, 135) / KMH_PER_MPS
    drops, end_m, end_s = random.random() < 0.5, length_m + _APPROACH_M, duration_s + _WARM_UP_S
    model = random.choice(["Krauss", "IDM", "W99"])
    flows = "".join(
        f'<flow id="f{begin}" type="cars" from="a" to="b" begin="{begin}" end="{begin + 300}" '
        f'vehsPerHour="{lanes * random.uniform(1400, 2300):.0f}" departLane="free" '
        'departSpeed="avg"/>'
        for begin in range(0, int(end_s), 300)
    )
    network = {
        "node": f'<nodes><node id="0" x="0" y="0"/><node id="1" x="{end_m}" y="0"/>'
        f'<node id="2" x="{end_m + 300}" y="0"/></nodes>',
        "edge": f'<edges><edge id="a" from="0" to="1" numLanes="{lanes}" speed="{free_mps}"/>'
        f'<edge id="b" from="1" to="2" numLanes="{lanes - drops}" '
        f'speed="{random.uniform(9, 20) if drops else random.uniform(4, 9)}"/></edges>',
    }
    routes = (
        f'<routes><vType id="cars" carFollowModel="{model}" sigma="0.8" accel="1.3" '
        f'tau="{random.uniform(1, 1.4)}" speedDev="0.08"/>{flows}</routes>'
    )
    options = f"--end {end_s} --seed {random.integers(2**31)} --max-depart-delay 5"
    found = np.array(_SAMPLE.findall(floating_car_data(network, routes, options)))
    stamp, x_m, y_m, speed_mps = np.where(found == b"", b"nan", found).astype(float).T
    tick = (np.fmax.accumulate(stamp) - _WARM_UP_S) // TICK_S
    place = np.array([-y_m // _LANE_M, (x_m - _APPROACH_M) // CELL_M, tick])
    shape = lanes, int(length_m / CELL_M), int(duration_s / TICK_S)
    inside = ((place >= 0) & (place < np.array(shape)[:, None])).all(axis=0)
    index = np.ravel_multi_index(tuple(place[:, inside].astype(int)), shape)
    driven, spent = (
        gaussian_filter1d(np.bincount(index, part, np.prod(shape)).reshape(shape), 0.7, axis=1)
        for part in (speed_mps[inside], np.ones(len(index)))
    )
    return LaneSpeeds(KMH_PER_MPS * (driven + 0.01 * free_mps) / (spent + 0.01), CELL_M)
