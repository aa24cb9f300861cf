"""A road drawn by hand, with no traffic model: two queues with standing fronts and slow backs."""

import numpy as np

from wavegrid import Segment
from wavegrid.lab.simulator import Feed, LaneSpeeds, drive

SEGMENT = Segment(id="drawn", length_m=4000, cell_m=50)
TICKS = 360


def drawn_lanes():
    position_m = (np.arange(SEGMENT.cells)[:, None] + 0.5) * SEGMENT.cell_m
    time_s = (np.arange(TICKS) + 0.5) * 5

    def queue(backs_m, front_m):
        """1 inside it. The back moves through these positions at 2 to 5 km/h."""
        back_m = np.interp(time_s, np.linspace(0, 1800, len(backs_m)), backs_m)
        behind, ahead = np.tanh((position_m - back_m) / 60), np.tanh((front_m - position_m) / 100)
        return (1 + behind) * (1 + ahead) / 4

    waves = np.sin(2 * np.pi * (time_s + position_m / 4.5) / 170)
    speed_kmh = 92 + queue([1300, 300, 1100], 1600) * (22 + 6 * waves - 92)
    speed_kmh += queue([2300, 3100, 2300, 3000], 3500) * (40 + 8 * waves - 92)
    return LaneSpeeds(np.multiply.outer([0.92, 1.0, 1.08], speed_kmh), SEGMENT.cell_m)


def drawn_probes(headway_s, seed=0):
    return drive(drawn_lanes(), Feed(headway_s, 3.0, lag_s=2, gps_m=3), seed)
