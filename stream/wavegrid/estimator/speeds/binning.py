"""Puts a tick's samples into the cells of the oblique grid."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.screening.results import CONFIRMED, POSITION, SOURCE, SPEED, TIME, WEIGHT
from wavegrid_solver.compiled import Float32Matrix, Indices, Table, jit
from wavegrid_solver.grid import Lattice, locate

Samples = Table
"""Speeds of the road, as `[quantity, sample]`. The first six quantities are those of `Reports`."""
KIND, QUANTITIES = SOURCE + 1, SOURCE + 2
REPORT, PATH, DETECTOR, _KINDS = range(4)
NO_SAMPLES = np.empty((QUANTITIES, 0))
_OLDEST_COLUMN = -1024  # Far before the window. It bounds the work after a long silence.
_SOURCES = 2**15 - 1  # A cell keeps a short number for its source. A clash costs next to nothing.


class Binned(NamedTuple):
    """One entry for each kind of sample in each cell, the oldest column first."""

    row: Indices
    column: Indices
    sums: Float32Matrix
    """`[3, entry]`: the weight, and the weight times the speed and times being confirmed."""
    kind: NDArray[np.int8]
    source: NDArray[np.int16]
    """Of the cell's newest sample with an id, so it does not depend on what ids are hashed to."""


@jit
def binned(samples: Samples, lattice: Lattice, start_s: float) -> Binned:
    """`start_s` is the time at which column 0 begins. Samples with no weight share one pass."""
    cell, lowest, highest = np.empty(samples.shape[1], np.intp), 0, -1
    for index in range(len(cell)):
        row, column = locate(lattice, samples[TIME, index] - start_s, samples[POSITION, index])
        at = cell[index] = max(column, _OLDEST_COLUMN) * lattice.rows + row
        lowest, highest = (min(lowest, at), max(highest, at)) if index else (at, at)

    slots, used = np.zeros(highest - lowest + 1, np.int32), 0  # By cell, from 1
    for index in range(len(cell)):
        if not slots[cell[index] - lowest]:
            used += 1
            slots[cell[index] - lowest] = used
    sums, newest = np.zeros((used + 1, _KINDS + 1, 3)), np.full(used + 1, -1)
    for index in range(len(cell)):
        slot, weight = slots[cell[index] - lowest], samples[WEIGHT, index]
        kind = int(samples[KIND, index])
        if math.isnan(weight):
            weight, kind = 1.0, _KINDS
        sums[slot, kind, 0] += weight
        sums[slot, kind, 1] += weight * samples[SPEED, index]
        sums[slot, kind, 2] += weight * samples[CONFIRMED, index]
        last = newest[slot]
        later_s = samples[TIME, index] - samples[TIME, last]
        newer = (later_s or samples[POSITION, index] - samples[POSITION, last]) >= 0
        if last < 0 or not samples[SOURCE, last] or (samples[SOURCE, index] and newer):
            newest[slot] = index

    count = 0
    for slot in range(1, used + 1):
        for part in range(3):
            sums[slot, REPORT, part] += sums[slot, _KINDS, part] / max(sums[slot, _KINDS, 0], 1)
        for kind in range(_KINDS):
            count += sums[slot, kind, 0] > 0
    rows, columns = np.empty(count, np.intp), np.empty(count, np.intp)
    kinds, sources = np.empty(count, np.int8), np.empty(count, np.int16)
    totals, entry = np.empty((3, count), np.float32), 0
    for at, slot in enumerate(slots):
        for kind in range(_KINDS if slot else 0):
            if sums[slot, kind, 0] > 0:
                columns[entry], rows[entry] = divmod(at + lowest, lattice.rows)
                source = int(samples[SOURCE, newest[slot]])
                kinds[entry], sources[entry] = kind, source % _SOURCES + (source > 0)
                for part in range(3):
                    totals[part, entry] = sums[slot, kind, part]
                entry += 1
    return Binned(rows, columns, totals, kinds, sources)
