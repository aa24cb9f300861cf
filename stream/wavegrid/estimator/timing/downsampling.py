"""On a very busy road, drops the reports that add nothing to their vehicle's last one.

A cell is 25 m by 5 s, so ten reports a second add little more than two, and cost five times as much
to check. A report that differs is always checked. The choice goes by place before it goes by the
clock, so that a trip which is played again keeps the same reports, and is still known.
"""

import numpy as np

from wavegrid.estimator.sorting import by_source_and_time, marked
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, Mask, jit
from wavegrid_solver.grid import Lattice

BUSY_ROWS = 2_000  # In a tick: 40 vehicles at 10 Hz
EVERY_S = 0.99
DIFFERS_KMH = 5.0  # A quarter of the least spike
# In halves of a row. Reports from a slanted cell's edge would lean to one tick, and bias the map.
_PHASE = 0.6


def downsampled(probes: Probes, source: Indices, rows: Indices, lattice: Lattice) -> Indices:
    """Returns the rows to keep, in order. Detectors and reports with no id are always kept."""
    if len(rows) <= BUSY_ROWS:
        return rows
    halves = (probes.position_m - lattice.start_m) * (2 / lattice.row_m) + _PHASE
    return _informative(rows, source, probes.detector, probes.time_s, halves, probes.speed_kmh)


@jit
def _informative(
    rows: Indices, source: Indices, fixed: Mask, time_s: Floats, halves: Floats, kmh: Floats
) -> Indices:
    kept, last = np.zeros(len(source), np.bool_), -1
    for row in rows:
        kept[row] = True
    for row in by_source_and_time(source, time_s):
        if kept[row] and source[row] and not fixed[row]:
            kept[row] = (
                last < 0
                or source[row] != source[last]
                or time_s[row] - time_s[last] >= EVERY_S
                or np.floor(halves[row]) > np.floor(halves[last])
                or halves[row] < halves[last] - 1
                or abs(kmh[row] - kmh[last]) >= DIFFERS_KMH
            )
            last = row if kept[row] else last
    return marked(kept)
